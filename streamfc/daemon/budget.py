"""Keeping series within `limits.memory`. What would not fit is refused before it is journalled."""

import time
from collections import defaultdict
from collections.abc import Sequence

from streamfc._schema import size_in_words
from streamfc.engine import Engine, Scope
from streamfc.errors import UserError
from streamfc.quotas import Quotas
from streamfc.rules import Rule, RuleBook
from streamfc.wire.collector import Collector

# New series may fill this share of the room. The rest is for the seasons and rollups of those held.
NEW_SHARE = 0.9
# Histories grow beyond their first length only while less than this share is taken.
HISTORY_SHARE = 0.75
# A count looks at every series, so with more than this many it is made less often than once a second.
SERIES_A_SECOND = 100_000


class MemoryBudget:
    """What the series take. It is counted now and then, and whatever is granted in between is added on."""

    def __init__(self, engine: Engine, quotas: Quotas) -> None:
        self._engine, self._quotas = engine, quotas
        self._charged, self._due = 0, 0.0
        self.refused = 0  # plans and outlooks that did not fit

    @property
    def charged(self) -> int:
        """What the series take, or are sure to."""
        if time.monotonic() >= self._due:
            self._charged = self._engine.costs.total()
            self._due = time.monotonic() + max(self._engine.places / SERIES_A_SECOND, 1)
        return self._charged

    @property
    def room(self) -> int:
        return self._quotas.series_bytes - self.charged

    @property
    def room_for_new(self) -> int:
        return int(NEW_SHARE * self._quotas.series_bytes) - self.charged

    @property
    def room_for_history(self) -> int:
        return int(HISTORY_SHARE * self._quotas.series_bytes) - self.charged

    def count_again(self) -> None:
        self._due = 0.0

    def charge(self, size: int) -> None:
        self._charged += size

    def grant(self, size: int) -> bool:
        """Charge for something that a series can do without, if it fits."""
        if size > max(self.room, 0):
            self.refused += 1
            return False
        self.charge(max(size, 0))
        return True

    def admit(self, collected: Collector, scope: Scope) -> None:
        """Turn away the observations of the names whose new series, or members, do not fit."""
        engine, quotas, refused = self._engine, self._quotas, defaultdict[str, set[str]](set)
        taken, room, costs = set[str](), self.room_for_new, engine.costs
        first = room
        for name, (series, cost) in engine.derived.additions(collected.batch().names, scope).items():
            new = [each for each in series if each not in taken]
            cost += sum(costs.of_next(engine.book.rule_for(x), k) for k, x in enumerate(new, len(taken)))
            if new and len(engine.names) + len(taken) + len(new) > quotas.series:
                refused[f"limits.series is {quotas.series:,}"].add(name)
            elif cost > max(room, 0):
                refused[f"limits.memory, {size_in_words(quotas.memory)}, is spoken for"].add(name)
            else:
                room -= cost
                taken.update(new)
        self.charge(first - room)
        for why, names in refused.items():
            collected.turn_away(names, f"no new series is taken: {why}", "limit")

    def check(self, rules: Sequence[Rule]) -> None:
        """Refuse rules under which the series that are held would not fit."""
        engine, book = self._engine, RuleBook(rules)
        if len(engine.names) * max(map(engine.costs.of_new, rules)) <= self.room:
            return
        names = list(engine.names)
        growth = engine.costs.of_retuning(names, [book.rule_for(name) for name in names])
        if growth > max(self.room, 0):
            what = f"holding {len(names):,} series under these rules"
            raise UserError(self._quotas.explain_memory(what, self.charged + growth))

    def figures(self) -> dict[str, int]:
        quotas = self._quotas
        counted = quotas.memory - quotas.series_bytes + self.charged
        return {"limit": quotas.memory, "counted": counted, "series": self.charged, "refusals": self.refused}
