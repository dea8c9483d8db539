"""Storing the series that have changed, a few at a time, and trimming the journal behind them.

Series do not depend on the order in which others are observed, so they need not be stored at one
moment. Each is stored with the journal position it had reached, and recovery skips it until there.
Those that rules link do depend on each other, and are always stored together.
"""

import sqlite3
from zlib import crc32

import numpy as np

from streamfc._types import Ints
from streamfc.engine.table import SeriesTable
from streamfc.store import records
from streamfc.store.changes import Ruled
from streamfc.store.schema import SLOTS

# A sweep starts once replaying the journal would cost this many observations, plus so many a series.
LEAST_WORK, WORK_A_SERIES = 100_000, 500
# But no more than this, which bounds the time of a restart.
MOST_WORK = 12_000_000
# One step of a sweep writes about this many series, or deletes this many entries.
SERIES_A_STEP, ENTRIES_A_STEP = 32, 1000


class Sweep:
    """Once it is through, every series in the store shows all the entries up to `position`."""

    def __init__(self, table: SeriesTable, position: int) -> None:
        self.position, self._table = position, table
        self._book = Ruled(list(table.book.rules)).encode()
        self._waiting = np.flatnonzero(table.rows["changed"])
        self._written = self._waiting[:0]
        self.finished = False

    def write(self, db: sqlite3.Connection, position: int, count: int) -> None:
        """Do one step inside a transaction. `confirm` follows once that has committed."""
        table = self._table
        for number in table.removed:
            db.execute("DELETE FROM series WHERE number = ?", [number])
            _delete_pages(db, number)
        indices = self._waiting[:count]
        self._written = indices[table.rows["changed"][indices]]
        self._count, self.finished = count, False
        if table.coupling.users and (
            table.removed or any(map(table.coupling.involves, self._written.tolist()))
        ):
            self._written = np.union1d(self._written, table.coupling.rows())
        if len(indices) or len(self._written):
            self._write_series(db, self._written, position)
            return
        (trimmed,) = db.execute("SELECT min(position) - 1 FROM journal").fetchone()
        end = min(
            self.position,
            (self.position if trimmed is None else trimmed) + ENTRIES_A_STEP * count // SERIES_A_STEP,
        )
        db.execute("DELETE FROM journal WHERE position <= ?", [end])
        db.executemany("REPLACE INTO meta VALUES (?, ?)", [("trimmed", self.position), ("book", self._book)])
        self.finished = end == self.position

    def confirm(self) -> None:
        rows = self._table.rows
        self._table.removed.clear()
        rows["changed"][self._written] = False
        rows["unsaved"][self._written] = rows["n"][self._written] + 1
        self._waiting = self._waiting[self._count :]

    def _write_series(self, db: sqlite3.Connection, indices: Ints, position: int) -> None:
        table, rows = self._table, self._table.rows
        fresh = indices[rows["stored"][indices] == 0]
        rows["stored"][fresh] = table.last_stored + 1 + np.arange(len(fresh))
        table.last_stored += len(fresh)
        shape = _number_of(db, "shape", records.SHAPE)
        rules = {n: _number_of(db, "rule", table.rules[n].key) for n in set(rows["rule"][indices].tolist())}
        series, pages, cleared = [], [], []
        places = rows[["stored", "unsaved"]][indices].tolist()
        for (number, unsaved), p in zip(places, records.pack(table, indices), strict=True):
            crc = records.series_checksum(position, p)
            series.append(
                (number, p.name, position, rules[p.rule], shape, p.label, p.plan, p.row, p.block, crc)
            )
            if not unsaved:
                _delete_pages(db, number)
            for slot, page in p.pages:
                if page:
                    pages.append((number * SLOTS + slot, page, crc32(page)))
                elif unsaved:
                    cleared.append([number * SLOTS + slot])
        db.executemany("REPLACE INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", series)
        db.executemany("REPLACE INTO pages VALUES (?, ?, ?)", pages)
        db.executemany("DELETE FROM pages WHERE key = ?", cleared)


def _delete_pages(db: sqlite3.Connection, number: int) -> None:
    db.execute("DELETE FROM pages WHERE key >= ? AND key < ?", [number * SLOTS, (number + 1) * SLOTS])


def _number_of(db: sqlite3.Connection, kind: str, text: str) -> int:
    db.execute(f"INSERT OR IGNORE INTO {kind}s ({kind}) VALUES (?)", [text])
    return int(db.execute(f"SELECT number FROM {kind}s WHERE {kind} = ?", [text]).fetchone()[0])
