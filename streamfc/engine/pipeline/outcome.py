"""What comes out of the engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats, Records
from streamfc.engine.alerts.messages import Alert
from streamfc.engine.alerts.trail import Trace
from streamfc.engine.batch import Rejection
from streamfc.engine.clock.events import Event
from streamfc.engine.clock.grid import lead_times
from streamfc.engine.clock.state import DAYS, OPEN_HOURS
from streamfc.engine.forecast.state import DEGRADED, ERRATIC, READY
from streamfc.engine.jobs.fit_job import PlanChange
from streamfc.engine.plans.plan import FALLBACK
from streamfc.engine.series.registry import Registry
from streamfc.rules import Rule


class ForecastLookup:
    """What the numbers in a forecast's head refer to. It shows the engine as it is now."""

    def __init__(self, registry: Registry) -> None:
        self._table, self.names_of = registry.table, registry.last_batch.names_of
        self._labels: Sequence[str] = registry.models.labels  # of the plans, by `row`
        self.names: Sequence[str] = registry.table.names  # by `row`
        self.rules: Sequence[Rule] = registry.table.rules  # by `rule`

    def model(self, row: int, status: int, reason: int) -> str:
        """Return the label of what forecasts a series: its plan, or else that of plain smoothing."""
        return self._labels[row] if status == READY or (status, reason) == (DEGRADED, ERRATIC) else FALLBACK

    def models(self, heads: Records) -> list[str]:
        """Return the `model` of each head."""
        if (heads["status"] == READY).all():
            return list(map(self._labels.__getitem__, heads["row"].tolist()))
        return list(map(self.model, *(heads[field].tolist() for field in ("row", "status", "reason"))))

    def calendar(self, rule: int, unit: int, step: float, time: float) -> tuple[float, list[float]]:
        """Return the seconds in a step and each lead's time, for a head that is `by_calendar`."""
        times = np.empty(self.rules[rule].horizon)
        lead_times(self._table.arrays, rule, unit, step, time, 1, times)
        return step if unit in (DAYS, OPEN_HOURS) else float(times[0]) - time, times.tolist()


class Forecasts(NamedTuple):
    """Forecasts as columns. Read them before the engine is given anything else."""

    heads: Records  # the fields of `output.Head`
    numbers: Floats  # a row each: the leads, then each level's lower and upper limits, `Rule.width` in all
    lookup: ForecastLookup

    def names(self) -> list[str]:
        return self.lookup.names_of(self.heads["row"])

    def select(self, chosen: Any) -> "Forecasts":
        """Keep those that a mask or a slice picks."""
        return Forecasts(self.heads[chosen], self.numbers[chosen], self.lookup)


class Outcome(NamedTuple):
    forecasts: Forecasts
    rejections: list[Rejection]
    held: list[int]  # observations of the batch that wait for another to confirm their time
    swaps: list[PlanChange]
    alerts: list[Alert]
    events: list[Event]
    traces: list[Trace]  # of the series whose alerts have changed, and a few more times after one has fired
    # These forecasts and those of the outcomes just before, as one, for a reader that prefers many at once.
    # None if more of the same follows, with no series changed in between, so that they can wait to be read.
    stretch: Forecasts | None

    @classmethod
    def of(cls, forecasts: Forecasts) -> "Outcome":
        return cls(forecasts, [], [], [], [], [], [], forecasts)
