"""Whether a store fits in memory, found before it is too late."""

import sqlite3

from streamfc.engine import SERIES_OVERHEAD, Engine
from streamfc.store.changes import Change, Commanded, Observed


class TooLargeToLoadError(Exception):
    def __init__(self, needed: int) -> None:
        super().__init__(needed)
        self.needed = needed


class Tally:
    """What the stored series take, and those that the journal adds. It goes on once it is over."""

    def __init__(self, db: sqlite3.Connection, most: float) -> None:
        count, blocks = db.execute("SELECT count(*), total(length(block)) FROM series").fetchone()
        (pages,) = db.execute("SELECT count(*) * 512 FROM pages").fetchone()
        self._most, self._size = most, int(count * SERIES_OVERHEAD + blocks + pages)
        self._needed, self._added = self._size, dict[str, int]()
        self._unloaded = (
            {name for (name,) in db.execute("SELECT name FROM series")} if self.is_over else set()
        )

    @property
    def is_over(self) -> bool:
        return self._needed > self._most

    def add(self, change: Change, engine: Engine) -> None:
        if isinstance(change, Observed) and not engine.knows_all(change.batch.names):
            for name in change.batch.names:
                if not (name in engine.names or name in self._added or name in self._unloaded):
                    self._added[name] = engine.costs.of_new(engine.book.rule_for(name))
                    self._size += self._added[name]
        elif isinstance(change, Commanded) and change.command == "delete":
            self._size -= sum(self._added.pop(name, 0) for name in change.names)
        self._needed = max(self._needed, self._size)

    def check(self) -> None:
        if self.is_over:
            raise TooLargeToLoadError(self._needed)
