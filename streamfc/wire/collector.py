"""Observations from any source, gathered into one batch."""

import numpy as np

from streamfc.engine.batch import OBSERVATION, Batch
from streamfc.engine.rejections import Rejection
from streamfc.errors import UserError
from streamfc.wire.fields import check_name, parse_time, parse_value


class Collector:
    def __init__(self) -> None:
        self.faults: list[Rejection] = []
        self.positions: list[int] = []  # of the observations in the batch
        self._names: dict[str, int] = {}
        self._rows: list[tuple[float, float, int, bool]] = []

    def __len__(self) -> int:
        return len(self._rows) + len(self.faults)

    def add(self, position: int, series: object, time: object, value: object) -> None:
        """Take one observation's raw fields, or record why they will not do."""
        name = None
        try:
            name = series if type(series) is str and series in self._names else check_name(series)
            number, (seconds, local) = parse_value(value), parse_time(time)
        except UserError as error:
            self.faults.append(Rejection(position, str(error), name))
        else:
            self._rows.append((seconds, number, self._names.setdefault(name, len(self._names)), local))
            self.positions.append(position)

    def refuse(self, position: int, reason: str) -> None:
        self.faults.append(Rejection(position, reason))

    def batch(self) -> Batch:
        return Batch(list(self._names), np.array(self._rows, OBSERVATION))
