"""Where each name of a batch goes: to its own series, to members of derived series, to both or to neither."""

from collections.abc import Container, Iterator, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Ints
from streamfc.derived.routing import Route, Routing
from streamfc.engine.batch import Scope
from streamfc.engine.derived.forest import Join, Tree, member_bytes
from streamfc.engine.derived.state import NONE
from streamfc.engine.series.labels import Labels
from streamfc.engine.series.registry import Registry
from streamfc.labels import METRIC, encode_labels, is_cut_short

# In place of a first member: its name is forecast, is not, is that of a derived series, or is not yet known.
FORECAST, UNUSED, DERIVED, UNKNOWN = -2, -3, -4, -5
# Names that feed nothing are remembered, up to twice as many as there are series, and this many more.
MORE_STRANGERS = 100_000
# With more new names at once, the garbage collector would take most of the time.
ROUTED_AT_ONCE = 500


class Routed(NamedTuple):
    names: list[str]
    firsts: Ints  # each one's first member, or one of the codes above
    is_forecast: NDArray[np.bool_]


class Additions(NamedTuple):
    """What a name's first observation would add."""

    series: list[str]
    member_bytes: int


class Routes:
    def __init__(self, registry: Registry) -> None:
        self._registry, self._forest, self._table = registry, registry.forest, registry.table
        self._routing, self._strangers = Routing(registry.book), dict[str, int]()
        self._marks, self._last_mark = dict[int, int](), 0  # `Member.routed` under these rules, by partition
        self._last: tuple[tuple[int, int], Routed] | None = None

    @property
    def routing(self) -> Routing:
        if self._routing.book is not self._registry.book:
            self._routing, self._strangers, self._marks = Routing(self._registry.book), {}, {}
        return self._routing

    def known(self, names: list[str], partition: int = 0) -> Routed:
        """Look the names up, and change nothing."""
        members, version = self._forest.arrays.members, (self._mark(partition), self._forest.removals)
        if self._last and self._last[0] == version and self._last[1].names == names:
            return self._last[1]
        firsts = np.fromiter(map(self._forest.first.get, names, repeat(UNKNOWN)), np.int64, len(names))
        places, is_routed = np.flatnonzero(firsts >= 0), np.zeros(len(names), bool)
        own = firsts[places]
        while len(places):
            is_routed[places] |= members["routed"][own] == version[0]
            own = members["same_name"][own]
            places, own = places[own != NONE], own[own != NONE]
        others = np.flatnonzero(~is_routed).tolist()
        firsts[others] = [self._strangers.get(names[place], UNKNOWN) for place in others]
        is_forecast = np.where(is_routed, members["is_forecast"][firsts * is_routed], firsts == FORECAST)
        routed = Routed(names.copy(), firsts, is_forecast)
        self._last = None if UNKNOWN in firsts else (version, routed)
        return routed

    def _mark(self, partition: int) -> int:
        if self.routing and (partition not in self._marks or partition < 0):
            self._marks[partition] = self._last_mark = self._last_mark + 1
        return self._marks[partition]

    def of(self, names: list[str], scope: Scope, skip: Container[str]) -> Routed:
        """Look the names up, and give each the members that it lacks, other than in series to `skip`."""
        routed = self.known(names, scope.partition)
        if self._last:
            return routed
        places = np.flatnonzero(routed.firsts == UNKNOWN).tolist()
        new, is_forecast = list(dict.fromkeys(names[place] for place in places)), dict[str, bool]()
        for start in range(0, len(new), ROUTED_AT_ONCE):
            is_forecast |= self._route(new[start : start + ROUTED_AT_ONCE], scope, skip)
        for place in places:
            code = self._strangers.get(name := names[place])
            routed.firsts[place] = code or self._forest.first.get(name, UNUSED)
            routed.is_forecast[place] = is_forecast[name]
        return routed

    def _route(self, names: list[str], scope: Scope, skip: Container[str]) -> dict[str, bool]:
        """Return whether each is forecast."""
        joins, facts = list[Join](), dict[str, tuple[int, bool, bool]]()
        for name in names:
            route, is_whole = self.routing.route(name, scope.labels.get(name)), True
            for output in self._lacking(name, route, scope):
                is_whole &= output not in skip
                joins += [] if output in skip else [Join(name, self._tree(output, route), route.ways[output])]
            facts[name] = route.rule, route.is_forecast and not route.is_derived, is_whole
            if route.is_derived or not (route.ways or is_cut_short(name)):
                self._note_stranger(
                    name, DERIVED if route.is_derived else FORECAST if route.is_forecast else UNUSED
                )
        if joins:
            self._forest.join(joins)
        self._note_facts(facts, scope)
        return {name: own[1] for name, own in facts.items()}

    def _note_stranger(self, name: str, code: int) -> None:
        if len(self._strangers) > 2 * len(self._table.index) + MORE_STRANGERS:
            self._strangers = {}
        self._strangers[name] = code

    def _note_facts(self, facts: Mapping[str, tuple[int, bool, bool]], scope: Scope) -> None:
        members, rules = self._forest.arrays.members, self.routing.book.combined
        listed = [(member, *own) for name, own in facts.items() for member in self._forest.named(name)]
        numbers, indices, is_forecast, is_whole = np.array(listed, np.int64).reshape(-1, 4).T
        members["rule"][numbers], members["is_forecast"][numbers] = indices, is_forecast
        members["is_counter"][numbers] = np.array([rule.counter for rule in rules])[indices]
        is_here = is_whole > 0
        if scope.outputs is not None:
            is_here &= np.array([name in scope.outputs for name in self.outputs_of(numbers)], bool)
        members["routed"][numbers[is_here]] = self._mark(scope.partition)

    def outputs_of(self, members: Ints) -> list[str]:
        t = self._forest.arrays
        return [self._table.names[row] for row in t.outputs["row"][t.members["output"][members]].tolist()]

    def _lacking(self, name: str, route: Route, scope: Scope) -> Iterator[str]:
        """Yield the derived series in which a name should have a member, and has none."""
        has = (
            self.outputs_of(np.fromiter(self._forest.named(name), np.int64))
            if name in self._forest.first
            else ()
        )
        return (x for x in route.ways if x not in has and (scope.outputs is None or x in scope.outputs))

    def _tree(self, name: str, route: Route) -> Tree:
        registry, table = self._registry, self._table
        if name not in table.index:
            registry.add(name)
            if is_cut_short(name):
                labels = {METRIC: name.partition("{")[0], **dict(route.ways[name][0][-1].labels)}
                Labels(table).keep(name, encode_labels(labels))
        row = table.index[name]
        return self._forest.by_row.get(row) or self._forest.plant(row, self.routing.book.rule_for(name))

    def additions(self, name: str, scope: Scope) -> Additions:
        route, book = self.routing.route(name, scope.labels.get(name)), self.routing.book
        outputs = list(self._lacking(name, route, scope))
        series = [*outputs, *[name] * (route.is_forecast and not route.is_derived and not scope.outputs)]
        size = sum(member_bytes(name, book.rule_for(output), route.ways[output]) for output in outputs)
        return Additions([each for each in series if each not in self._table.index], size)
