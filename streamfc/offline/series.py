"""A whole series in memory."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Ints, Records
from streamfc.engine.batch import Batch, Rejection
from streamfc.engine.engine import Engine, Outcome
from streamfc.engine.rules import Rule
from streamfc.errors import UserError
from streamfc.wire.collector import Collector


class Series(NamedTuple):
    name: str
    observations: Records
    positions: Ints  # of each observation in its source

    @classmethod
    def of(cls, name: str, values: Any, times: Iterable[Any] | None = None) -> "Series":
        """Take values from Python. A pandas series brings its times, if its index holds any."""
        if (
            times is None
            and getattr(getattr(getattr(values, "index", None), "dtype", None), "kind", "") == "M"
        ):
            times = values.index
        values, collected = list(values), Collector()
        times = [None] * len(values) if times is None else list(times)
        if len(times) != len(values) or not values:
            raise UserError(
                f"{name} has {len(values)} values" + (f" and {len(times)} times" if times else "")
            )
        for position, (time, value) in enumerate(zip(times, values, strict=True)):
            collected.add(position, name, time, value)
        if collected.faults:
            raise UserError(f"{name}[{collected.faults[0].position}]: {collected.faults[0].reason}")
        return gather([collected])[0]

    def feed(self, engine: Engine, rejections: list[Rejection]) -> Iterator[Outcome]:
        """Run the series through an engine, and add what it rejects to the list."""
        for outcome in chain(engine.process(Batch([self.name], self.observations)), engine.finish()):
            rejections += (rejection.at(self.positions) for rejection in outcome.rejections)
            yield outcome


Task = tuple[Series, Rule]


def gather(pieces: Iterable[Collector]) -> list[Series]:
    """Split batches by series, each in order of time."""
    numbers: dict[str, int] = {}
    parts, positions = [], []
    for collected in pieces:
        names, observations = collected.batch()
        known = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
        observations["series"] = known[observations["series"]]
        parts.append(observations)
        positions.append(np.array(collected.positions, np.int64))
    if not numbers:
        return []
    everything, lines = np.concatenate(parts), np.concatenate(positions)
    order = np.argsort(everything["series"], kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(everything["series"]))[:-1])
    everything["series"] = 0
    for group in groups:
        group[:] = group[_time_order(everything[group])]
    return [
        Series(name, everything[group], lines[group]) for name, group in zip(numbers, groups, strict=True)
    ]


def _time_order(observations: Records) -> Ints:
    """Sort by time, unless some have none, or local times go back only as a clock does in autumn."""
    spacing = np.diff(observations["time"])
    backwards = spacing[spacing < 0]
    autumn = observations["local"].all() and len(backwards) <= len(spacing) / 100 and all(backwards >= -3600)
    if autumn or np.isnan(spacing).any():
        return np.arange(len(observations))
    return np.argsort(observations["time"], kind="stable")
