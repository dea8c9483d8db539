"""What `load` does for a daemon's derived series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress

from streamfc.client import Client
from streamfc.derived.routing import Route, Routing
from streamfc.engine import COUNTER
from streamfc.errors import UserError
from streamfc.labels import METRIC, hides_labels
from streamfc.prometheus.ranges import Samples
from streamfc.prometheus.spool import SampleSpool
from streamfc.rules import Rule, RuleBook
from streamfc.wire.dropped_labels import LabelDropper

Loaded = tuple[str, dict[str, str], Samples]


class DaemonRules:
    def __init__(self, client: Client) -> None:
        reply = {}
        with suppress(UserError):  # An earlier release derives nothing.
            reply = client.request("deriving")
        self._routing = Routing(RuleBook([*map(Rule.parse, reply.get("rules") or [{}])]))
        self._counters, self._drop = (
            set(reply.get("counters", ())),
            LabelDropper(reply.get("drop_labels", ())),
        )
        self.derives = self._routing.derives

    def series_from(self, names: Iterable[str]) -> list[str]:
        """Return those that are forecast, and the derived series that they feed."""
        routes = {name: self._routing.route(self._drop.from_name(name)) for name in names}
        own = (name for name, route in routes.items() if route.is_forecast)
        return list(dict.fromkeys([*own, *(output for route in routes.values() for output in route.ways)]))

    def with_derived(self, spool: SampleSpool) -> tuple[int, Iterator[Loaded]]:
        """Return how many series get a past from these samples, and each. Memory holds one's members."""
        own, members = list[str](), defaultdict[str, list[str]](list)
        for name, labels in spool.labels():
            route = self._route(name, labels)
            own += [name] * route.is_forecast
            for output in route.ways:
                members[output].append(name)

        def each() -> Iterator[Loaded]:
            yield from map(spool.read, own)
            yield from filter(
                None, (self._derive(output, map(spool.read, x)) for output, x in members.items())
            )

        return len(own) + len(members), each()

    def _kept(self, name: str, labels: dict[str, str]) -> tuple[str, dict[str, str] | None]:
        if not hides_labels(name, labels):
            return self._drop.from_name(name), None
        name, left = self._drop.from_labels(name, labels)
        return name, left or None

    def _route(self, name: str, labels: dict[str, str]) -> Route:
        return self._routing.route(*self._kept(name, labels))

    def _derive(self, output: str, members: Iterable[Loaded]) -> Loaded | None:
        from streamfc.engine import Past, derive_past

        pasts = (
            Past(*self._kept(name, labels), *samples, COUNTER * (labels.get(METRIC) in self._counters))
            for name, labels, samples in members
        )
        values = derive_past(self._routing.book.rules, output, pasts).observations
        return (output, {}, Samples(values["time"], values["value"])) if len(values) else None
