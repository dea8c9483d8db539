"""The open store."""

import fcntl
import math
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from streamfc._machine import available_memory
from streamfc.errors import PassingError, UserError, kind_for
from streamfc.quotas import Quotas
from streamfc.rules import Rule
from streamfc.store import receipts, schema, snapshots
from streamfc.store.alert_log import AlertLog
from streamfc.store.changes import KINDS, Change, Observed
from streamfc.store.receipts import Receipt
from streamfc.store.record_table import RecordTable
from streamfc.store.recovery import Recovered, recover, version_of
from streamfc.store.sizing import TooLargeToLoadError
from streamfc.store.syncer import Syncer

# The write-ahead log starts again from its beginning at about this size.
LOG_BYTES = 64 << 20
PAGE_SIZE = 8192
# Closing a store copies its log into the file without checking it, which must not follow a failed sync.
_NEVER_CLOSED: list[object] = []


class UnwritableError(Exception):
    """The store cannot take a change just now, most likely because the disk is full."""


class Store:
    def __init__(
        self,
        path: Path,
        rules: Sequence[Rule],
        wake: Callable[[], None] = lambda: None,
        quotas: Quotas | None = None,
    ) -> None:
        self.path, self._error = path.resolve(), ""
        self._lock = lock_store(self.path)
        try:
            self._db, (self.engine, self.position, self._work) = _open(self.path, rules, quotas)
            with _opening(self.path):
                self.alert_log = AlertLog(self._db, self._writing)
                self.record = RecordTable(self._db, self._writing)
                self.syncer = Syncer(self.path, self.position, wake)
        except BaseException:
            self._lock.close()
            raise
        with suppress(UnwritableError):
            if quotas:
                self.alert_log.keep("room", quotas.series_bytes)
        self.snapshots = 0
        self._last_names: list[str] = []
        self._snapshot: snapshots.Snapshot | None = None
        self._work_at_step = self._work

    @property
    def error(self) -> str:
        return self._error or self.syncer.error

    @property
    def size(self) -> int:
        return sum(path.stat().st_size for path in (self.path, Path(f"{self.path}-wal")) if path.exists())

    def append(
        self, change: Change, receipt: Receipt | None = None, reply: dict[str, Any] | None = None
    ) -> None:
        """Journal a change, so that it survives the process. `syncer` says when it survives power loss."""
        position, kind, body = (
            self.position + 1,
            KINDS.index(type(change)),
            change.encode(self._last_names) if isinstance(change, Observed) else change.encode(),
        )
        entry = position, kind, body, schema.checksum(position + kind, body)
        with self._writing(several=receipt is not None):
            self._db.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", entry)
            if receipt and reply:
                receipts.write(self._db, receipt, position, reply)
        self.position, self._work = position, self._work + change.cost
        self._last_names = change.batch.names.copy() if isinstance(change, Observed) else self._last_names
        self.syncer.wrote(position)

    def earlier_reply(self, receipt: Receipt) -> dict[str, Any] | None:
        return receipts.find(self._db, receipt)

    def amend_reply(self, receipt: Receipt, reply: dict[str, Any]) -> None:
        """Add what only applying the batch could show. The batch is safe whether or not this succeeds."""
        with suppress(UnwritableError), self._writing():
            receipts.write(self._db, receipt, self.position, reply)

    def probe(self) -> None:
        """Find out whether space has returned."""
        with suppress(UnwritableError), self._writing():
            self._db.execute("REPLACE INTO meta VALUES ('probe', randomblob(65536))")
            self._db.execute("DELETE FROM meta WHERE key = 'probe'")

    @property
    def is_snapshotting(self) -> bool:
        due = self._work > self._allowance
        return (due or self._snapshot is not None) and not self.error

    @property
    def _allowance(self) -> int:
        return snapshots.allowance(len(self.engine.names))

    def snapshot(self, count: int = snapshots.SERIES_A_STEP) -> None:
        """Do one step of a snapshot: a longer one the more has been journalled since the last."""
        if self._snapshot is None:
            self._last_names = []  # The entries so far will be trimmed.
            self._snapshot, self._work, self._work_at_step = (
                snapshots.Snapshot(self.engine, self.position),
                0,
                0,
            )
        count = max(count, (self._work - self._work_at_step) * 4 * len(self.engine.names) // self._allowance)
        self._work_at_step = self._work
        with self._writing():
            self._snapshot.write(self._db, self.position, count)
            if self._snapshot.finished:
                receipts.forget_oldest(self._db)
        self._snapshot.confirm()
        self.syncer.wrote(self.position)
        if self._snapshot.finished:
            self._snapshot, self.snapshots = None, self.snapshots + 1

    def close(self) -> None:
        """Store every series if there is room, so that the next start has no journal to replay."""
        with suppress(UnwritableError):
            while self._snapshot or self._work:
                self.snapshot(4096)
        self.abandon()

    def abandon(self) -> None:
        """Close, and trust nothing that is in memory."""
        self.syncer.close()
        if self.syncer.error:
            _NEVER_CLOSED.append(self)
        else:
            self._db.close()
        self._lock.close()

    @contextmanager
    def _writing(self, several: bool = True) -> Iterator[None]:
        if self.syncer.error:
            raise UnwritableError(self.syncer.error)
        try:
            if several:
                self._db.execute("BEGIN")
            yield
            if several:
                self._db.execute("COMMIT")
        except sqlite3.OperationalError as error:
            with suppress(sqlite3.Error):
                self._db.rollback()
            self._error = f"the store cannot be written: {error}"
            if error.sqlite_errorname == "SQLITE_IOERR_FSYNC":
                self.syncer.fail(str(error))
            raise UnwritableError(self._error) from None
        self._error = ""


def lock_store(path: Path) -> TextIO:
    try:
        lock = Path(f"{path}.lock").open("a")  # noqa: SIM115
    except OSError as error:
        raise kind_for(error.errno)(f"cannot open the store {path}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        lock.close()
        raise UserError(f"another daemon is using the store {path}") from None
    return lock


def _open(path: Path, rules: Sequence[Rule], quotas: Quotas | None) -> tuple[sqlite3.Connection, Recovered]:
    """Nothing is written until all of the file has been read and checked, or only to migrate it."""

    def recovered_from(db: sqlite3.Connection) -> Recovered:
        try:
            return recover(db, rules, quotas.series_bytes if quotas else math.inf)
        except TooLargeToLoadError as error:
            assert quotas
            raise UserError(quotas.explain_memory(f"the store {path}", error.needed)) from None

    if not path.exists():
        _create(path)
    if not path.stat().st_size:
        raise UserError(f"{path} is empty, as no store is: restore a backup, or remove it to start afresh")
    _read_through(path)
    with refusing_damage(path), closing(schema.read_only(path)) as reader:
        version = version_of(reader, path)
        recovered = recovered_from(reader) if schema.is_readable(version) else None
    with _opening(path):
        db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        db.executescript(
            f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            f"PRAGMA wal_autocheckpoint = {LOG_BYTES // PAGE_SIZE};"
            f"PRAGMA journal_size_limit = {2 * LOG_BYTES};"
            "PRAGMA secure_delete = OFF; SELECT count(*) FROM sqlite_master;"
        )
        if not version:
            db.executescript(f"BEGIN; {schema.TABLES} COMMIT;")
        elif version < schema.VERSION:
            schema.migrate(db, version)
        # After a failed sync, part of the log may be in the system's cache alone. This writes it all anew.
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with refusing_damage(path):
        return db, recovered or recovered_from(db)


def _read_through(path: Path) -> None:
    """Bring a store into the system's cache. SQLite reads it out of order, which a disk does far slower.

    No connection may be open yet, since closing the file would drop that connection's locks.
    """
    with suppress(OSError), path.open("rb", buffering=0) as file:  # SQLite will say what is wrong.
        if schema.starts_a_store(file.read(PAGE_SIZE)):
            piece, room = bytearray(1 << 20), available_memory()  # More would only push out the start.
            while file.tell() < room and file.readinto(piece):
                pass


def _create(path: Path) -> None:
    """A store appears whole, so an empty file is never one that a crash has left."""
    partial = Path(f"{path}.new")
    with _opening(path):
        for leftover in (
            partial,
            *(Path(f"{each}-{end}") for each in (path, partial) for end in ("wal", "journal")),
        ):
            leftover.unlink(missing_ok=True)
        with closing(sqlite3.connect(partial, isolation_level=None)) as db:
            db.executescript(f"PRAGMA page_size = {PAGE_SIZE}; BEGIN; {schema.TABLES} COMMIT;")
        partial.rename(path)


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise kind_for(error.errno)(f"cannot open the store {path}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise _kind_of(error)(f"cannot open the store {path}: {error}") from None


def _kind_of(error: Exception) -> type[UserError]:
    name = getattr(error, "sqlite_errorname", "")
    return PassingError if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY")) else UserError


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, schema.DamageError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, UserError):
            raise
        if getattr(error, "sqlite_errorname", "") == "SQLITE_CANTOPEN" or _kind_of(error) is PassingError:
            raise _kind_of(error)(f"cannot open the store {path}: {error}") from None
        raise UserError(f"{path} is damaged ({error}); it was left untouched: restore a backup") from None
