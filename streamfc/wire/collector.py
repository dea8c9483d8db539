"""Observations from any source, gathered into one batch."""

import math
from collections.abc import Collection
from time import perf_counter

import numpy as np

from streamfc.engine.batch import OBSERVATION, Batch, Rejection
from streamfc.errors import UserError
from streamfc.wire.fields import check_name, parse_time, parse_value


class Collector:
    def __init__(self, longest: float = math.inf) -> None:
        self._longest = longest  # the most observations in one frame or request
        self.began = perf_counter()
        self.faults: list[Rejection] = []
        self.positions: list[int] = []  # of the observations in the batch
        self._names: dict[str, int] = {}
        self._rows: list[tuple[float, float, int, bool]] = []

    def __len__(self) -> int:
        return len(self._rows) + len(self.faults)

    def add(
        self, position: int, series: object, time: object, value: object, per_second: float = 0.0
    ) -> None:
        """Take one observation's raw fields, or record why they will not do."""
        name = None
        try:
            name = series if type(series) is str and series in self._names else check_name(series)
            number, (seconds, local) = parse_value(value), parse_time(time, per_second)
        except UserError as error:
            self.faults.append(Rejection(position, str(error), name))
        else:
            self._rows.append((seconds, number, self._names.setdefault(name, len(self._names)), local))
            self.positions.append(position)

    def refuse(self, position: int, reason: str, kind: str = "malformed") -> None:
        self.faults.append(Rejection(position, reason, None, kind))

    def explain_length(self, count: int) -> str | None:
        """Return why a frame of this many observations is refused, if it is."""
        return (
            f"{count:,} observations are over limits.batch, {self._longest:,}"
            if count > self._longest
            else None
        )

    def admit(self, known: Collection[str], most: int) -> None:
        """Turn away the observations of new series beyond `most` in all."""
        if len(known) + len(self._names) <= most:
            return
        refused = set([name for name in self._names if name not in known][max(0, most - len(known)) :])
        names, gathered = list(self._names), zip(self.positions, self._rows, strict=True)
        self._names, self.positions, self._rows = {}, [], []
        for position, (time, value, series, local) in gathered:
            if names[series] in refused:
                reason = f"no new series is taken: limits.series is {most:,}"
                self.faults.append(Rejection(position, reason, names[series], "limit"))
            else:
                self._rows.append(
                    (time, value, self._names.setdefault(names[series], len(self._names)), local)
                )
                self.positions.append(position)

    def backwards(self) -> "Collector":
        self._rows.reverse()
        self.positions.reverse()
        return self

    def batch(self) -> Batch:
        return Batch(list(self._names), np.array(self._rows, OBSERVATION))
