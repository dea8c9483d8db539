"""Storing the series that have changed, a few at a time, and trimming the journal behind them.

Series do not depend on the order in which others are observed, so they need not be stored at one
moment. Each is stored with the journal position it had reached, and recovery skips it until there.
Those that rules link do depend on each other, and are always stored together.
"""

import sqlite3

from streamfc.engine import Engine
from streamfc.store import records
from streamfc.store.changes import RulesSet

# A sweep starts once replaying the journal would cost this many observations, plus so many a series.
LEAST_WORK, WORK_A_SERIES = 100_000, 500
# But no more than this, which bounds the time of a restart; or in a large fleet so many a series, since
# otherwise each observation would have to pay for more of a sweep the more series there are.
MOST_WORK, LEAST_WORK_A_SERIES = 12_000_000, 120
# One step of a sweep writes about this many series, or deletes this many entries.
SERIES_A_STEP, ENTRIES_A_STEP = 32, 1000


def allowance(series: int) -> int:
    """Return the work that may be journalled between two sweeps."""
    return min(LEAST_WORK + WORK_A_SERIES * series, max(MOST_WORK, LEAST_WORK_A_SERIES * series))


class Snapshot:
    """Once it is through, every series in the store shows all the entries up to `position`."""

    def __init__(self, engine: Engine, position: int) -> None:
        self.position, self._archive = position, engine.archive
        self._book = RulesSet(list(engine.book.rules)).encode()
        self._waiting, self._written = self._archive.changed(), list[str]()
        self._done = self._count = 0
        self.finished = False

    def write(self, db: sqlite3.Connection, position: int, count: int) -> None:
        """Do one step inside a transaction. `confirm` follows once that has committed."""
        archive, names = self._archive, self._waiting[self._done : self._done + count]
        for number in archive.removed:
            records.delete(db, number)
        self._written = archive.with_linked(archive.still_changed(names))
        self._count, self.finished = len(names), False
        if names or self._written:
            archive.give_numbers(self._written)
            records.write(db, archive.export(self._written, whole=False), position)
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
        self._archive.mark_kept(self._written)
        self._done += self._count
