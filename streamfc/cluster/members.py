"""Members' observations, which go to the partition of each derived series that they feed, once to each."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from streamfc.cluster.sending import Message
from streamfc.cluster.topics import Topics
from streamfc.derived.routing import IS_DERIVED, Routing
from streamfc.engine import ENDED, EXCLUDED_RISE, Batch, Scope, with_ends
from streamfc.errors import UserError
from streamfc.store.changes import Observed
from streamfc.wire.collector import Collector
from streamfc.wire.fields import are_usable, check_name

# A message with this header is a journal's entry of observations.
HEADER = "streamfc-members"
# The routes of this many names are remembered, in under 1 KB each.
MOST_NAMES = 200_000
MOST_OBSERVATIONS = 2000


class _Route(NamedTuple):
    is_forecast: bool
    is_derived: bool
    outputs: tuple[str, ...]


class MemberSender:
    """It holds for one set of rules. `home_of` gives a series' partition."""

    def __init__(self, routing: Routing, topics: Topics, home_of: Callable[[str], int]) -> None:
        self.routing, self._topics, self._home_of = routing, topics, home_of
        self._routes = dict[str, _Route]()

    def _route(self, name: str, collected: Collector) -> _Route:
        if name in collected.labels or name not in self._routes:
            self._routes = self._routes if len(self._routes) < MOST_NAMES else {}
            route = self.routing.route(name, collected.labels.get(name))
            self._routes[name] = _Route(route.is_forecast, route.is_derived, tuple(route.ways))
        return self._routes[name]

    def outputs_of(self, collected: Collector) -> set[str]:
        return {output for name in collected.batch().names for output in self._route(name, collected).outputs}

    def messages(self, collected: Collector) -> Iterator[Message]:
        if not self.routing.derives:
            return
        names, observations = with_ends(collected.batch(), list(collected.ended))
        homes = {
            x: self._home_of(x) for x in {x for name in names for x in self._route(name, collected).outputs}
        }
        by_partition = defaultdict[int, list[int]](list)
        for number, name in enumerate(names):
            for partition in {homes[output] for output in self._route(name, collected).outputs}:
                by_partition[partition].append(number)
        for partition, numbers in by_partition.items():
            own = observations[np.isin(observations["series"], numbers)]
            for start in range(0, len(own), MOST_OBSERVATIONS):
                for body in self._bodies(Batch(names, own[start : start + MOST_OBSERVATIONS]), collected):
                    yield Message(self._topics.observations, None, body, partition, {HEADER: b""})

    def _bodies(self, batch: Batch, collected: Collector) -> Iterator[bytes]:
        own = batch.observations.copy()
        numbers, own["series"] = np.unique(own["series"], return_inverse=True)
        names = [batch.names[number] for number in numbers.tolist()]
        scope = Scope({name: collected.labels[name] for name in names if name in collected.labels})
        body = Observed(Batch(names, own), math.nan, scope=scope).encode()
        if len(body) <= self._topics.largest(self._topics.observations):
            yield body
        elif len(own) > 1:
            for half in np.array_split(own, 2):
                yield from self._bodies(Batch(names, half), collected)

    def keep_forecast(self, collected: Collector) -> int:
        """Leave only the series that are forecast, and return how many other observations were sound."""
        if not self.routing.is_needed:
            return 0
        routes = {name: self._route(name, collected) for name in [*collected.batch().names, *collected.ended]}
        if derived := {name for name, route in routes.items() if route.is_derived}:
            collected.turn_away(derived, IS_DERIVED, "value")
        unused = {name for name, route in routes.items() if not route.is_forecast}
        return len(collected.leave_out(unused)) if unused else 0


def open_members(value: bytes, into: Collector) -> None:
    """Anyone may have written these bytes."""
    try:
        (names, own), _, _, _, scope = Observed.decode(value)
        labels = {name: {str(k): str(v) for k, v in each.items()} for name, each in scope.labels.items()}
        is_sound = are_usable(own["time"], own["value"]) & (own["series"] >= 0) & (own["series"] < len(names))
        if not (is_sound.all() and all(map(check_name, names))):
            raise UserError("it has a time, a value or a series out of range")
    except Exception as error:
        into.refuse(len(into), f"a message of members' observations cannot be read: {error}")
        return
    own["local"] &= (2 * ENDED - 1) & ~EXCLUDED_RISE
    into.extend(Batch(names, own), range(len(into), len(into) + len(own)))
    into.labels |= labels
