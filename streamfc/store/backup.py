"""A consistent copy of a store, whether or not a daemon is using it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from streamfc.errors import UserError
from streamfc.store.syncer import sync_folder


def back_up(source: Path, target: Path) -> None:
    if not source.is_file() or not source.stat().st_size:
        raise UserError(f"there is no store at {source}")
    if target.exists():
        raise UserError(f"{target} exists; a backup never overwrites")
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        with closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("VACUUM INTO ?", [str(partial)])
        with partial.open("rb") as copy:
            os.fsync(copy.fileno())
        partial.rename(target)
        sync_folder(target.parent)
    except (sqlite3.Error, OSError) as error:
        partial.unlink(missing_ok=True)
        raise UserError(f"cannot back up {source} to {target}: {error}") from None
