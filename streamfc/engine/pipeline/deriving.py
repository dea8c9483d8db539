"""The stage before the series: a batch's members feed the derived series, whose values join the batch."""

import math
from collections.abc import Container
from datetime import UTC, datetime
from itertools import compress
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamfc._types import Ints, Records
from streamfc.derived.routing import IS_DERIVED
from streamfc.engine.batch import ENDED, LOCAL, OBSERVATION, Batch, Rejection, Scope
from streamfc.engine.derived.feeding import Feeding, Refusal
from streamfc.engine.derived.state import NONE, TICKS
from streamfc.engine.pipeline.outcome import Outcome
from streamfc.engine.pipeline.routes import DERIVED, UNKNOWN, Routed, Routes
from streamfc.engine.series.registry import Registry


class Staged(NamedTuple):
    batch: Batch  # for the series
    positions: Ints | None  # of its observations in the batch that came, or -1; None if it is that batch
    rejections: list[Rejection]
    held: list[int]

    def as_sent(self, outcome: Outcome) -> Outcome:
        if (positions := self.positions) is None or not (outcome.rejections or outcome.held):
            return outcome
        held = [position for position in positions[outcome.held].tolist() if position >= 0]
        return outcome._replace(rejections=[each.at(positions) for each in outcome.rejections], held=held)


class Deriving:
    def __init__(self, registry: Registry) -> None:
        self._table, self._forest, self.routes = registry.table, registry.forest, Routes(registry)
        self.taken = 0  # observations of series that are not forecast
        self._checked: tuple[Routed, int] | None = None  # a batch whose series all existed, and when

    def knows_all(self, names: list[str], partition: int) -> bool:
        routed = self.routes.known(names, partition)
        if self._checked and self._checked[0] is routed and self._checked[1] == self._table.removals:
            return True
        own = compress(names, routed.is_forecast.tolist())
        if UNKNOWN in routed.firsts or not all(map(self._table.index.__contains__, own)):
            return False
        self._checked = routed, self._table.removals
        return True

    def take(self, batch: Batch, now: float, skip: Container[str], scope: Scope, is_past: bool) -> Staged:
        """Only the past may be sent to a derived series itself."""
        names, observations = batch.names, np.ascontiguousarray(batch.observations)
        _, firsts, is_forecast = self.routes.of(names, scope, skip)
        is_own = (is_forecast | (is_past & (firsts == DERIVED))) & (scope.outputs is None)
        first_of, feeding = firsts[observations["series"]], Feeding(self._forest, now)
        places, members = self._items(first_of, scope, skip)
        places, members = self._feed(feeding, observations, places, members, now)
        kept = np.zeros(0, np.int64)
        if is_own.any():
            kept = np.flatnonzero(is_own[observations["series"]] & (observations["local"] & ENDED == 0))
        rejections = self._rejections(feeding.refusals, places, kept)
        if not is_past and DERIVED in firsts:
            refused = np.flatnonzero(first_of == DERIVED).tolist()
            rejections += (
                Rejection(k, IS_DERIVED, names[observations["series"][k]], "value") for k in refused
            )
        ended = int(np.count_nonzero(observations["local"] & ENDED))
        self.taken += len(observations) - len(kept) - ended - sum(each.position >= 0 for each in rejections)
        given, held = feeding.given, np.setdiff1d(places[feeding.held], kept).tolist() if feeding.held else []
        self._tidy(members)
        if len(kept) == len(observations) and not len(given) and is_own.all():
            return Staged(batch, None, rejections, held)
        own = observations[kept]
        own["series"] = (np.cumsum(is_own) - 1)[own["series"]]
        own_names = list(compress(names, is_own.tolist())) if is_own.any() else []
        derived = self._as_batch(given, len(own_names))
        for name, start, end in scope.unlearned:
            time, is_its = given["time"], given["row"] == self._table.index.get(name, -1)
            derived.observations["value"][is_its & (start <= time) & (time < end)] = math.nan
        after = np.append(places, len(observations))[np.minimum(given["item"], len(places))]
        at = np.searchsorted(kept, after, "right")
        merged = Batch(own_names + derived.names, np.insert(own, at, derived.observations))
        return Staged(merged, np.insert(kept, at, -1), rejections, held)

    def finish(self) -> Staged:
        """No more readings will come, so every step that has had one is published."""
        forest, feeding = self._forest, Feeding(self._forest, math.nan)
        one_each = [
            x for tree in forest.by_row.values() for x in forest.members_of(forest.listing(tree)[0])[:1]
        ]
        feeding.finish(np.array(one_each, np.int64))
        given, nowhere = feeding.given, np.zeros(0, np.int64)
        rejections = self._rejections(feeding.refusals, nowhere, nowhere)
        return Staged(self._as_batch(given, 0), np.full(len(given), -1), rejections, [])

    def _as_batch(self, given: Records, first: int) -> Batch:
        observations = np.zeros(len(given), OBSERVATION)
        rows, numbers = np.unique(given["row"], return_inverse=True)
        observations["time"], observations["value"] = given["time"], given["value"]
        observations["series"] = first + numbers
        return Batch([self._table.names[row] for row in rows.tolist()], observations)

    def _items(self, first_of: Ints, scope: Scope, skip: Container[str]) -> tuple[Ints, Ints]:
        """Return the place of an observation, and a member, for each member that each observation has."""
        places, same_name = np.flatnonzero(first_of >= 0), self._forest.arrays.members["same_name"]
        layers = [(places, first_of[places])]
        while (more := (others := same_name[layers[-1][1]]) != NONE).any():
            layers.append((layers[-1][0][more], others[more].astype(np.int64)))
        places, members = layers[0]
        if len(layers) > 1:
            places, members = (np.concatenate(each) for each in zip(*layers, strict=True))
            t = self._forest.arrays
            order = np.lexsort((t.outputs["row"][t.members["output"][members]], places))
            places, members = places[order], members[order]
        if skip != () or scope.outputs is not None:
            _, some, which = np.unique(self._forest.arrays.members["output"][members], True, True)
            outputs = self.routes.outputs_of(members[some])
            is_fed = [x not in skip and (scope.outputs is None or x in scope.outputs) for x in outputs]
            places, members = places[chosen := np.array(is_fed, bool)[which]], members[chosen]
        return places, members

    def _feed(
        self, feeding: Feeding, observations: Records, places: Ints, members: Ints, now: float
    ) -> tuple[Ints, Ints]:
        """Return the items that there were, with those that the trees have taken first."""
        rules, rule_of = self.routes.routing.book.combined, self._forest.arrays.members["rule"]
        is_plain = not (observations["local"] & LOCAL).any() and not any(rule.valid for rule in rules)
        if not len(members) or (
            is_plain and not np.isnan(observations["time"] + observations["value"]).any()
        ):
            feeding.take(observations, places, members)
            return places, members
        own = observations[places]
        own["time"][np.isnan(own["time"])] = now
        last = dict[int, float]()
        for k in np.flatnonzero(own["local"] & LOCAL).tolist():
            zone, member = ZoneInfo(rules[rule_of[members[k]]].timezone), int(members[k])
            local = datetime.fromtimestamp(own["time"][k], UTC).replace(tzinfo=zone)
            early, late = (
                local.timestamp(),
                local.replace(fold=1).timestamp(),
            )  # They differ as clocks go back.
            is_late = late > early and last.get(member, self._last_time(member)) > (early + late) / 2
            own["time"][k] = last[member] = late if is_late else early
        low, high = np.array([rule.valid or (-math.inf, math.inf) for rule in rules])[rule_of[members]].T
        has_value, is_end = (low <= own["value"]) & (own["value"] <= high), own["local"] & ENDED > 0
        is_usable = (has_value & ~np.isnan(own["time"])) | is_end
        order, count = np.argsort(~is_usable, kind="stable"), int(is_usable.sum())
        feeding.take(own, order[:count], members[order[:count]])
        for item in count + np.flatnonzero(~np.isnan(own["value"][order[count:]])):
            k = order[item]
            fault = (
                ("time", "a member needs a time")
                if has_value[k]
                else ("invalid", f"value {own['value'][k]:g} is outside valid")
            )
            feeding.refusals.append(Refusal(int(item), int(members[k]), *fault))
        return places[order], members[order]

    def _last_time(self, member: int) -> float:
        t = self._forest.arrays
        return float(t.members["latest"][member] / TICKS * t.outputs["step"][t.members["output"][member]])

    def _rejections(self, refusals: list[Refusal], places: Ints, kept: Ints) -> list[Rejection]:
        """An observation that its own series has is no rejected one. Any other is rejected once."""
        found, taken = list[Rejection](), set(kept.tolist()) if refusals else set()
        for item, member, kind, reason in refusals:
            name, (output,) = self._forest.names[member], self.routes.outputs_of(np.array([member]))
            position = -1 if item < 0 or places[item] in taken else int(places[item])
            found.append(Rejection(position, f"{reason}, so {output} does without it", name, kind))
            taken.add(position)
        return found

    def _tidy(self, members: Ints) -> None:
        t = self._forest.arrays
        fed = np.flatnonzero(np.bincount(t.members["output"][members]))
        self._table.columns["changed"][rows := t.outputs["row"][fed]] = True
        for row in rows[t.outputs["has_expired"][fed]].tolist():
            self._forest.drop_expired(self._forest.by_row[row])
