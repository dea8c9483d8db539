"""What comes out of the engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.alerts.messages import Alert
from streamfc.engine.alerts.trail import Trace
from streamfc.engine.batch import Rejection
from streamfc.engine.clock.grid import lead_times
from streamfc.engine.clock.state import DAYS, OPEN_HOURS
from streamfc.engine.events import Event
from streamfc.engine.forecast.models import Models
from streamfc.engine.refits.jobs import Swap
from streamfc.engine.rows import SeriesTable
from streamfc.rules import Rule


class Catalogue:
    """What the numbers in a forecast's head refer to. It shows the engine as it is now."""

    def __init__(self, table: SeriesTable, models: Models) -> None:
        self._table = table
        self.names: Sequence[str] = table.names  # by `row`
        self.labels: Sequence[str] = models.labels  # of the plans, by `row`
        self.rules: Sequence[Rule] = table.rules  # by `rule`
        self._last = 0, np.zeros(0, np.int64), list[str]()

    def names_of(self, rows: Ints) -> list[str]:
        """The list must not be changed. A heavy feed has the same series batch after batch."""
        removals, last_rows, names = self._last
        if removals != self._table.removals or len(rows) != len(last_rows) or (rows != last_rows).any():
            names = list(map(self.names.__getitem__, rows.tolist()))
            self._last = self._table.removals, rows.copy(), names
        return names

    def calendar(self, rule: int, unit: int, step: float, time: float) -> tuple[float, list[float]]:
        """Return the seconds in a step and each lead's time, for a head that is `by_calendar`."""
        times = np.empty(self.rules[rule].horizon)
        lead_times(self._table.arrays, rule, unit, step, time, 1, times)
        return step if unit in (DAYS, OPEN_HOURS) else float(times[0]) - time, times.tolist()


class Forecasts(NamedTuple):
    """Forecasts as columns. Read them before the engine is given anything else."""

    heads: Records  # the fields of `output.Head`
    numbers: Floats  # a row each: the leads, then each level's lower and upper limits, `Rule.width` in all
    catalogue: Catalogue

    def names(self) -> list[str]:
        return self.catalogue.names_of(self.heads["row"])

    def select(self, chosen: Any) -> "Forecasts":
        """Keep those that a mask or a slice picks."""
        return Forecasts(self.heads[chosen], self.numbers[chosen], self.catalogue)


class Outcome(NamedTuple):
    forecasts: Forecasts
    rejections: list[Rejection]
    held: list[int]  # observations of the batch that wait for another to bear out their time
    swaps: list[Swap]
    alerts: list[Alert]
    events: list[Event]
    traces: list[Trace]  # of the series whose alerts have changed, and a few more times after one has fired
    # These forecasts and those of the outcomes just before, as one, for a reader that prefers many at once.
    # None if more of the same follows, with no series changed in between, so that they can wait to be read.
    stretch: Forecasts | None

    @classmethod
    def of(cls, forecasts: Forecasts) -> "Outcome":
        return cls(forecasts, [], [], [], [], [], [], forecasts)
