"""What can be asked about derived series, and how a new one gets the past that its members hold."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.derived.routing import Routing
from streamfc.engine.batch import (
    COUNTER,
    DECLARED_SHIFT,
    OBSERVATION,
    OWN_SERIES,
    PAST_RATE,
    PRIMES,
    Batch,
    Scope,
)
from streamfc.engine.derived.forest import are_leaves
from streamfc.engine.pipeline.deriving import Deriving
from streamfc.engine.pipeline.routes import UNKNOWN, Additions
from streamfc.engine.queries.views import SeriesView
from streamfc.engine.series.labels import Labels
from streamfc.engine.series.registry import Registry
from streamfc.labels import decode_labels
from streamfc.rules import Rule

# A new series starts from up to this many of its members' values in all, which are taken so many at a time.
MOST_PAST, AT_ONCE = 2_000_000, 200_000
MOST_LISTED = 10
# A batch of this partition routes no name for good, since its scope leaves out some derived series.
NO_PARTITION = -1


class Past(NamedTuple):
    """A member's readings."""

    name: str
    labels: Mapping[str, str] | None  # if its name cannot tell them
    times: Floats
    values: Floats
    declared: int = 0


class DerivedSeries:
    def __init__(self, registry: Registry, deriving: Deriving) -> None:
        self._registry, self._deriving = registry, deriving
        self._table, self._forest = registry.table, registry.forest

    @property
    def routing(self) -> Routing:
        return self._deriving.routes.routing

    def among(self, names: Iterable[str]) -> list[str]:
        """Return those of these series that are derived, under the present rules or under their own."""
        table = self._table
        entries = {rule.derived.name for rule in (*table.rules, *self.routing.book.rules) if rule.derived}
        return [name for name in names if name.partition("{")[0] in entries] if entries else []

    @property
    def with_members(self) -> list[str]:
        return [self._table.names[row] for row in self._forest.by_row]

    @property
    def members(self) -> int:
        """How many series feed them."""
        return len(self._forest.first)

    @property
    def taken(self) -> int:
        """How many observations have been taken of series that are not forecast."""
        return self._deriving.taken

    def has_member(self, name: str) -> bool:
        return name in self._forest.first

    def additions(self, names: list[str], scope: Scope) -> dict[str, Additions]:
        """Return what each of these names would add, if anything."""
        routes, index = self._deriving.routes, self._table.index
        if not self.routing.is_needed or scope.outputs == OWN_SERIES.outputs:
            return {name: Additions([name], 0) for name in names if name not in index}
        _, firsts, is_forecast = routes.known(names, scope.partition)
        pairs = zip(names, (firsts == UNKNOWN).tolist(), is_forecast.tolist(), strict=True)
        doubtful = dict.fromkeys(x for x, is_new, is_own in pairs if is_new or (is_own and x not in index))
        return {name: found for name in doubtful if any(found := routes.additions(name, scope))}

    def counters(self) -> list[str]:
        """Return the metrics of the members that their sources have declared to be counters."""
        members = self._forest.arrays.members[: self._forest.members.end]
        names = (self._forest.names[k] for k in np.flatnonzero(members["declared"] == COUNTER).tolist())
        return sorted({name.partition("{")[0] for name in names} - {""})

    def describe(self, name: str) -> dict[str, Any] | None:
        """Each member's `share` is of all that goes into the same sum, or whatever it goes into."""
        if not (entry := self._table.rule_of(row := self._table.index[name]).derived):
            return None
        listed, count, forest = list[dict[str, Any]](), 0, self._forest
        if tree := forest.by_row.get(row):
            numbers, values = forest.listing(tree)
            nodes = forest.arrays.nodes[numbers]
            is_live = are_leaves(nodes) & ~np.isnan(values)
            nodes, values = nodes[is_live], values[is_live]
            names, count = [forest.names[k] for k in nodes["at"].tolist()], len(np.unique(nodes["at"]))
            parents = np.unique(nodes["parent"], return_inverse=True)[1]
            shares = np.abs(values) / np.maximum(np.bincount(parents, np.abs(values)), 1e-300)[parents]
            order = np.lexsort(
                (-np.abs(values), -shares if "histogram_quantile" not in entry.expr else 0 * shares)
            )
            own = {names[k]: k for k in order[: 2 * MOST_LISTED].tolist()[::-1]}
            listed = [
                {"series": names[k], "value": float(values[k]), "share": round(float(shares[k]), 4)}
                for k in order[: 2 * MOST_LISTED].tolist()
                if own[names[k]] == k
            ]
        return {"expr": entry.expr, "members": count, "largest": listed[:MOST_LISTED]}

    def lacking_past(self) -> dict[str, list[str]]:
        """Return the derived series that have yet to start from their members' histories, with those."""
        found, index, forest = dict[str, list[str]](), self._table.index, self._forest
        names = list(index) if self.routing.derives else []
        labels = self._labels_of(names)
        for name in names:
            for output in self.routing.route(name, labels.get(name)).ways:
                found.setdefault(output, []).append(name)

        def lacks_past(row: int) -> bool:
            tree = forest.by_row.get(row)
            return forest.output(tree).lacks_past if tree else not self._table.row(row).alerts.retired

        return {x: members for x, members in found.items() if x not in index or lacks_past(index[x])}

    def last_readings(self, lacking: Mapping[str, list[str]]) -> tuple[Batch, Scope]:
        """Return what those that have no member yet need, for their next step to be a whole one."""
        table, forest = self._table, self._forest
        outputs = frozenset(x for x in lacking if table.index.get(x) not in forest.by_row)
        names = list(dict.fromkeys(name for output in sorted(outputs) for name in lacking[output]))
        rows = table.columns[np.array([table.index[name] for name in names], np.int64)]
        is_counter, observations = (
            table.arrays.rules["counter"][rows["rule"]],
            np.zeros(len(names), OBSERVATION),
        )
        observations["time"] = np.where(is_counter, rows["counter.time"], rows["clock.time"])
        observations["value"] = np.where(is_counter, rows["counter.reading"], rows["forecast.value"])
        observations["series"] = np.arange(len(names))
        observations["local"] = rows["declared"].astype(np.int32) << DECLARED_SHIFT | PRIMES
        observations = observations[~np.isnan(observations["time"] + observations["value"])]
        newest_first = observations[np.argsort(-observations["time"], kind="stable")]
        return Batch(names, newest_first), Scope(self._labels_of(names), outputs, NO_PARTITION)

    def past_of(self, output: str, members: Sequence[str]) -> Batch:
        """Return a derived series' values, as its members' histories give them."""
        members = [name for name in members if name in self._table.index]
        labels, pasts = self._labels_of(members), list[Past]()
        for name in members:
            series = SeriesView(self._registry, name)
            values = series.values(MOST_PAST // len(members))
            declared = PAST_RATE if series.rule.counter else self._table.row(series.place).declared
            if (times := series.times(len(values))) is not None and len(values):
                pasts.append(Past(name, labels.get(name), times, values, declared))
        # A sum would lack the members whose histories no longer reach back so far.
        cut = (x.times[0] for x in pasts if SeriesView(self._registry, x.name).n > len(x.times))
        start, batch = max(cut, default=-math.inf), derive_past(self.routing.book.rules, output, pasts)
        return Batch(batch.names, batch.observations[batch.observations["time"] >= start])

    def _labels_of(self, names: list[str]) -> dict[str, Mapping[str, str]]:
        return {name: decode_labels(text) for name, text in Labels(self._table).kept(names).items()}


def derive_past(rules: Sequence[Rule], output: str, pasts: Iterable[Past]) -> Batch:
    """Return one derived series' values from its members' readings, in order of time."""
    deriving, pieces = Deriving(Registry(rules)), [np.zeros(0, OBSERVATION)]
    names, labels = list[str](), dict[str, Mapping[str, str]]()
    entry = deriving.routes.routing.book.rule_for(output).derived
    assert entry
    for number, past in enumerate(pasts):
        times, values = past.times[known := ~np.isnan(past.values)], past.values[known]
        is_last = np.diff(np.ceil(np.round(times / entry.step, 5)), append=math.inf) > 0
        piece = np.zeros(int(is_last.sum()), OBSERVATION)
        piece["time"], piece["value"] = times[is_last], values[is_last]
        piece["series"], piece["local"] = number, past.declared << DECLARED_SHIFT
        names.append(past.name)
        pieces.append(piece)
        labels |= {past.name: past.labels} if past.labels else {}
    readings, scope = np.concatenate(pieces), Scope(labels, frozenset([output]))
    readings = readings[np.argsort(readings["time"], kind="stable")]
    batches = (Batch(names, readings[start : start + AT_ONCE]) for start in range(0, len(readings), AT_ONCE))
    staged = [*(deriving.take(batch, math.nan, (), scope, True) for batch in batches), deriving.finish()]
    given = np.concatenate([each.batch.observations for each in staged])[::-1]
    given = given[np.unique(given["time"], return_index=True)[1]]  # The last word on each step.
    return Batch([output], given[~np.isnan(given["value"])])
