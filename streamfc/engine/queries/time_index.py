"""The times of a grid's steps, apart from any engine."""

import math

import numpy as np

from streamfc._compiled import in_python
from streamfc._times import DAY, HOUR
from streamfc._types import Floats
from streamfc.engine.clock.calendars import calendar_of
from streamfc.engine.clock.cycles import leeway
from streamfc.engine.clock.plain_grid import Grid, adopt, steps_at, times_of
from streamfc.engine.clock.state import ARRIVALS, DAYS, SECONDS
from streamfc.engine.clock.zones import offsets_at
from streamfc.engine.rollups.state import UNTIMED_STEP
from streamfc.engine.series.registry import Registry
from streamfc.rules import Rule


class TimeIndex:
    """Steps that have no times are given those under which the rollups know them."""

    def __init__(self, rule: Rule, grid: Grid, n: int = 0) -> None:
        self.is_timed = grid.unit != ARRIVALS and grid.step > 0 and not math.isnan(grid.time)
        self.grid = grid if self.is_timed else Grid(n * UNTIMED_STEP, UNTIMED_STEP, SECONDS, False, 7, 0)
        self.is_even, self._zone = self.grid.unit == SECONDS, rule.timezone
        self._rule = rule
        if not self.is_even:
            registry = Registry([rule.model_copy(update={"match": "*"})])
            self._table, self._index = registry.table, registry.add_unplanned("", 0)
            adopt(self._table.row(self._index), grid)

    def times(self, first: int, count: int) -> Floats:
        """Return the times of the steps from `first` after the origin on."""
        if self.is_even:
            return self.grid.time + self.grid.step * np.arange(first, first + count)
        return times_of(self._table, self._index, first, count)

    def steps_until(self, time: float) -> int:
        """Return how many steps after the origin begin no later than this."""
        if self.is_even:
            return math.floor((time - self.grid.time) / self.grid.step + 1e-6)
        steps = int(steps_at(self._table, self._index, np.array([time]))[0])
        return steps - bool(steps and self.times(steps, 1)[0] > time + 1e-3)

    def local(self, times: Floats) -> Floats:
        """Return times in seconds from 1970 on the local clock."""
        return times + offsets_at(self._zone, times)

    def local_times(self, first: int, count: int) -> Floats:
        """Return those of the steps from `first` after the origin on, as `cycles.local_time` gives them."""
        if not self.is_timed:
            return np.full(count, np.nan)
        return self.local(self.times(first, count) + in_python(leeway)(self.grid.step))

    def holidays(self, first: int, count: int) -> Floats:
        """Return 1 for each of those steps that is on a holiday, and 0 for any other."""
        calendar = calendar_of(self._rule)
        return np.isin(self.local_times(first, count) // DAY, calendar.holidays if calendar else []).astype(
            float
        )

    def coarser(self, step: float, number: int) -> Grid:
        """Return a grid of hours or of days, whose origin is the one of that number from 1970."""
        is_utc, time = self._zone == "UTC", number * step
        if step == HOUR:
            return Grid(time, HOUR, SECONDS, not is_utc, 7, 0)
        noon = np.array([time + DAY / 2])  # No clock changes then.
        return Grid(float((2 * noon - self.local(noon))[0]), DAY, SECONDS if is_utc else DAYS, False, 7, 0)
