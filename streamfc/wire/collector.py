"""Observations from any source, gathered into one batch."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import compress, count
from time import perf_counter

import numpy as np

from streamfc._types import Floats
from streamfc.engine import DECLARED_SHIFT, EVERYTHING, OBSERVATION, Batch, Rejection
from streamfc.errors import UserError
from streamfc.wire.fields import check_name, parse_time, parse_value


class Collector:
    def __init__(self, longest: float = math.inf) -> None:
        self._longest = longest  # the most observations in one frame or request
        self.began = perf_counter()
        self.faults: list[Rejection] = []
        self.positions: list[int] = []  # of the observations in the batch
        self.skipped: Counter[str] = Counter()  # what was passed over without being an error, by why
        self.ended: dict[str, None] = {}  # series whose source has said that no more will come
        self.labels: dict[str, dict[str, str]] = {}  # of the series whose names cannot tell them
        self.scope = EVERYTHING  # on Kafka, a batch is for its own series or for derived ones
        self._pieces: list[Batch] = []  # these come before the rows
        self._names: dict[str, int] = {}
        self._rows: list[tuple[float, float, int, int]] = []

    def __len__(self) -> int:
        return len(self.positions) + len(self.faults)

    def add(
        self,
        position: int,
        series: object,
        time: object,
        value: object,
        per_second: float = 0.0,
        declared: int = 0,
    ) -> None:
        """Take one observation's raw fields, or record why they will not do."""
        name = None
        try:
            name = series if type(series) is str and series in self._names else check_name(series)
            number, (seconds, local) = parse_value(value), parse_time(time, per_second)
        except UserError as error:
            self.faults.append(Rejection(position, str(error), name))
        else:
            flags = local | declared << DECLARED_SHIFT
            self._rows.append((seconds, number, self._names.setdefault(name, len(self._names)), flags))
            self.positions.append(position)

    def extend(self, batch: Batch, positions: Iterable[int]) -> None:
        """Take observations that have been checked."""
        self._close_rows()
        self._pieces.append(batch)
        self.positions += positions

    def add_columns(self, names: list[str], times: Floats | float, values: Floats) -> None:
        """Take the next observations, whose names, Unix times and values have been checked."""
        rows, distinct, first = np.zeros(len(names), OBSERVATION), list(dict.fromkeys(names)), len(self)
        rows["time"], rows["value"], rows["series"] = times, values, np.arange(len(names))
        if len(distinct) < len(names):
            rows["series"] = list(map(dict(zip(distinct, count())).__getitem__, names))
        self.extend(Batch(distinct, rows), range(first, first + len(names)))

    def refuse(self, position: int, reason: str, kind: str = "malformed", series: object = None) -> None:
        """`series` is what the input gave as its name, which counts only if it is sound."""
        try:
            name = check_name(series)
        except UserError:
            name = None
        self.faults.append(Rejection(position, reason, name, kind))

    def note_source(self, first: int, source: Mapping[str, str]) -> None:
        """Say how the input came that caused the faults from `first` on."""
        self.faults[first:] = [
            fault._replace(source={**source, **fault.source}) for fault in self.faults[first:]
        ]

    def explain_length(self, length: int) -> str | None:
        """Return why a frame of this many observations is refused, if it is."""
        return (
            f"{length:,} observations are over limits.batch, {self._longest:,}"
            if length > self._longest
            else None
        )

    def turn_away(self, refused: Collection[str], reason: str, kind: str) -> None:
        """Reject every observation of these series."""
        self.faults += [Rejection(position, reason, name, kind) for position, name in self.leave_out(refused)]

    def leave_out(self, refused: Collection[str]) -> list[tuple[int, str]]:
        """Take out these series. Return the position and the name of each of their observations."""
        names, observations = self.batch()
        self.ended = {name: None for name in self.ended if name not in refused}
        kept_names = np.array([name not in refused for name in names], bool)
        kept, positions = kept_names[observations["series"]], np.array(self.positions, np.int64)
        left = list(
            zip(positions[~kept].tolist(), map(names.__getitem__, observations["series"][~kept]), strict=True)
        )
        observations = observations[kept]
        observations["series"] = (np.cumsum(kept_names) - 1)[observations["series"]]
        self._pieces, self.positions = (
            [Batch(list(compress(names, kept_names)), observations)],
            positions[kept].tolist(),
        )
        return left

    def rename(self, names: list[str]) -> None:
        """Put these in the places of the batch's names."""
        self._pieces = [Batch(names, self.batch().observations)]

    def batch(self) -> Batch:
        """A name may stand in it more than once."""
        self._close_rows()
        if len(self._pieces) != 1:
            names, parts = list[str](), [np.zeros(0, OBSERVATION)]
            for piece in self._pieces:
                piece.observations["series"] += len(names)
                parts.append(piece.observations)
                names += piece.names
            self._pieces = [Batch(names, np.concatenate(parts))]
        return self._pieces[0]

    def _close_rows(self) -> None:
        if self._rows:
            self._pieces.append(Batch(list(self._names), np.array(self._rows, OBSERVATION)))
            self._names, self._rows = {}, []
