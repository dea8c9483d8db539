"""Whether a store fits in memory, found before it is too late."""

import sqlite3
from collections import Counter

from streamfc.engine import Engine
from streamfc.rules import Rule
from streamfc.store.changes import Change, Commanded, Merged, Observed


class TooLargeToLoadError(Exception):
    def __init__(self, needed: int) -> None:
        super().__init__(needed)
        self.needed = needed


class SizeEstimate:
    """What the stored series take, and those that the journal adds. It goes on once it is over."""

    def __init__(self, db: sqlite3.Connection, engine: Engine, most: float) -> None:
        by_rule, blocks = Counter[int](), 0
        for rule, size in db.execute("SELECT rule, length(block) FROM series"):  # GROUP BY would copy them.
            by_rule[rule] += 1
            blocks += size
        (pages,) = db.execute("SELECT count(*) * 512 FROM pages").fetchone()
        count, keys = by_rule.total(), dict(db.execute("SELECT number, rule FROM rules"))
        charged = sum(many * engine.costs.of_new(Rule.from_key(keys[rule])) for rule, many in by_rule.items())
        self._most, self._size = most, max(int(count * engine.costs.of_row + blocks + pages), charged)
        self._needed, self._mean, self._added = self._size, self._size // max(count, 1), dict[str, int]()
        self._unloaded = (
            {name for (name,) in db.execute("SELECT name FROM series")} if self.is_over else set()
        )

    @property
    def is_over(self) -> bool:
        return self._needed > self._most

    def add(self, change: Change, engine: Engine) -> None:
        change = change.observed if isinstance(change, Merged) else change
        if isinstance(change, Observed) and not engine.knows_all(change.batch.names, change.scope):
            for series, _ in engine.derived.additions(change.batch.names, change.scope).values():
                for name in (name for name in series if not (name in self._added or name in self._unloaded)):
                    self._added[name] = engine.costs.of_new(engine.book.rule_for(name))
                    self._size += self._added[name]
        elif isinstance(change, Commanded) and change.command == "delete":
            gone = (n for n in change.names if n in engine.names or n in self._added or n in self._unloaded)
            self._size -= sum(self._added.pop(name, self._mean) for name in gone)
        self._needed = max(self._needed, self._size)

    def check(self) -> None:
        if self.is_over:
            raise TooLargeToLoadError(self._needed)
