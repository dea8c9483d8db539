"""Leaving some labels out of series' names, such as the one that tells two replicas of Prometheus apart."""

import re
from collections.abc import Collection
from functools import lru_cache

from streamfc.labels import METRIC, SURELY_KEPT, name_of, name_without, shortened
from streamfc.wire import remote_write
from streamfc.wire.collector import Collector

# This many names are remembered, in under 1 KB each.
MOST_NAMES = 50_000


class LabelDropper:
    """
    >>> drop = LabelDropper(["replica"])
    >>> drop.from_name('up{job="a",replica="1"}'), drop.from_name("cpu/replica=1/idle")
    ('up{job="a"}', 'cpu/idle')
    """

    def __init__(self, keys: Collection[str] = ()) -> None:
        self.keys = frozenset(keys)
        self.from_name = lru_cache(MOST_NAMES)(self._from_name)

    def __call__(self, collected: Collector) -> None:
        """Rename the series of these observations."""
        if not self.keys:
            return
        names, renamed, kept = collected.batch().names, dict[str, str](), dict[str, dict[str, str]]()
        for name, labels in collected.labels.items():
            renamed[name], left = self.from_labels(name, labels)
            kept |= {renamed[name]: left} if left else {}

        def new(name: str) -> str:
            return renamed.get(name) or self.from_name(name)

        collected.rename([*map(new, names)])
        collected.labels, collected.ended = kept, dict.fromkeys(map(new, collected.ended))

    def _from_name(self, name: str) -> str:
        return name_without(name, self.keys) if "=" in name else name

    def from_labels(self, name: str, labels: dict[str, str]) -> tuple[str, dict[str, str]]:
        """Return the name of a series whose old one could not tell its labels, and those still to be kept."""
        left = {key: value for key, value in labels.items() if key not in self.keys}
        if len(left) == len(labels):
            return name, labels
        if name.startswith(f"{labels.get(METRIC, '')}{{"[:SURELY_KEPT]):
            own = Collector()
            remote_write.note_labels(new := name_of(left), left, own)
            return new, own.labels.get(new, {})
        # Line protocol's name is made again, since the old one may end in a hash of the dropped tags too.
        measurement = name.partition("/")[0]
        field = left.get(METRIC, "")[len(measurement) + 1 :]
        tags = ",".join(f"{key}={_escaped(value)}" for key, value in sorted(left.items()) if key != METRIC)
        return shortened("/".join(filter(None, (measurement, tags, field)))), left


def _escaped(value: str) -> str:
    return re.sub("[,=]", r"\\\g<0>", value)
