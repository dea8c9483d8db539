"""The store's table of published forecasts. It is not journalled, since no series' state depends on it."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path

from streamfc.store import schema
from streamfc.store.published import Entry, Wanted

# An entry takes about this many bytes besides its body, and its series' name twice.
OVERHEAD = 100
EXPIRED_AT_ONCE = 5000
# An entry's place is the count of bytes up to its end, so the oldest are found without adding any up.
_TABLE = """
CREATE TABLE IF NOT EXISTS record (
    place INTEGER PRIMARY KEY, series TEXT, origin REAL, expires REAL, body BLOB
);
CREATE UNIQUE INDEX IF NOT EXISTS record_by_series ON record (series, origin);
CREATE INDEX IF NOT EXISTS record_by_expiry ON record (expires);
"""
_ADD = """
INSERT INTO record VALUES ((SELECT coalesce(max(place), 0) FROM record) + ?, ?, ?, ?, ?)
ON CONFLICT (series, origin) DO UPDATE SET body = excluded.body
"""
_EXPIRED = "SELECT place FROM record WHERE expires < ? LIMIT ?"
_READ = "SELECT body FROM record WHERE series = ? AND origin BETWEEN ? AND ? AND expires >= ? ORDER BY origin"


class RecordTable:
    def __init__(self, db: sqlite3.Connection, writing: Callable[[], AbstractContextManager[None]]) -> None:
        self._db, self._writing = db, writing
        db.executescript(_TABLE)

    def add(self, entries: Sequence[Entry], most_bytes: int) -> None:
        rows = ((OVERHEAD + 2 * len(each.series.encode()) + len(each.body), *each) for each in entries)
        with self._writing():
            self._db.executemany(_ADD, rows)
            self._db.execute(
                "DELETE FROM record WHERE place <= (SELECT max(place) FROM record) - ?", [most_bytes]
            )
        self.expire(2 * len(entries))

    def entries(self) -> Iterator[Entry]:
        return map(Entry._make, self._db.execute("SELECT series, origin, expires, body FROM record"))

    def forget(self, names: Sequence[str]) -> None:
        with self._writing():
            self._db.executemany("DELETE FROM record WHERE series = ?", [(name,) for name in names])

    def expire(self, most: int = EXPIRED_AT_ONCE) -> None:
        if places := self._db.execute(_EXPIRED, [time.time(), most]).fetchall():
            with self._writing():
                self._db.executemany("DELETE FROM record WHERE place = ?", places)


def read(path: Path, wanted: Sequence[Wanted]) -> Iterator[tuple[Wanted, list[bytes]]]:
    with closing(schema.read_only(path)) as db:
        for each in wanted:
            yield (
                each,
                [body for (body,) in db.execute(_READ, [each.series, each.earliest, each.end, time.time()])],
            )
