"""A whole engine to a store and back, with no daemon."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from streamfc.engine import Engine
from streamfc.errors import UserError
from streamfc.rules import Rule
from streamfc.store import records, schema
from streamfc.store.changes import RulesSet
from streamfc.store.recovery import recover, version_of
from streamfc.store.store import PAGE_SIZE, lock_store, refusing_damage
from streamfc.store.syncer import sync_folder


def save(engine: Engine, path: Path) -> None:
    """The file appears whole or not at all. Only a store is overwritten, and only if no daemon has it."""
    path = path.resolve()
    partial, names = Path(f"{path}.new"), list(engine.names)
    with lock_store(path):
        try:
            if path.is_dir() or (path.exists() and path.stat().st_size):
                _close_down(path)
            partial.unlink(missing_ok=True)
            with closing(sqlite3.connect(partial, isolation_level=None)) as db:
                db.executescript(
                    f"PRAGMA page_size = {PAGE_SIZE}; PRAGMA journal_mode = OFF; BEGIN; {schema.TABLES}"
                )
                db.execute(
                    "INSERT INTO meta VALUES ('book', ?)", [RulesSet(list(engine.book.rules)).encode()]
                )
                engine.archive.give_numbers(names)
                records.write(db, engine.archive.export(names), 0)
                db.execute("COMMIT")
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            for leftover in ("wal", "shm"):
                Path(f"{path}-{leftover}").unlink(missing_ok=True)
            partial.rename(path)
            sync_folder(path.parent)
        except (OSError, sqlite3.Error) as error:
            partial.unlink(missing_ok=True)
            raise UserError(f"cannot save to {path}: {getattr(error, 'strerror', None) or error}") from None


def _close_down(path: Path) -> None:
    """Bring a killed daemon's log into its store, so that removing the log loses nothing."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise UserError(f"{path} is another program's database; it was left untouched")
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def load(path: Path) -> Engine:
    """A running daemon's store is read as it is at one moment."""
    if not path.is_file() or not path.stat().st_size:
        raise UserError(f"there is no store at {path}")
    with refusing_damage(path), closing(schema.read_only(path.resolve())) as db:
        db.execute("BEGIN")
        if not schema.is_readable(version_of(db, path)):
            raise UserError(f"{path} has an older format: run a daemon on it once, which migrates it")
        return recover(db, [Rule()]).engine
