"""A series' grid as Python sees it."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._times import DAY, WEEK, how_often
from streamfc._types import Floats
from streamfc.engine.clock.grid import lead_times, locate_all
from streamfc.engine.clock.state import (
    BUSINESS_DAYS,
    DAYS,
    MONTHS,
    OPEN_HOURS,
    SECONDS,
    ClockRow,
    ClockSettings,
)
from streamfc.engine.memory.table import Table

# A usual week's steps are those of the fullest of this many, some of which may have holidays.
WEEKS_COUNTED = 6


class Grid(NamedTuple):
    time: float  # of the origin; NaN without times
    step: float  # in seconds, nominal for calendar steps; NaN while it is unknown
    unit: int
    has_uneven_days: bool  # a change of the clock gives some days more steps than others
    open_days: int  # in a usual week
    week_steps: int  # in a usual week, if steps skip closed time; otherwise 0

    @property
    def has_every_day(self) -> bool:
        """Whether its steps have times, and skip no day."""
        return self.unit in (SECONDS, DAYS) and self.step <= DAY and not math.isnan(self.time)

    def steps_in(self, seconds: float) -> int:
        """Return how many steps make up a season of this length, or 0 if that is unknown or uneven."""
        if math.isnan(self.step):
            return 0
        if self.week_steps and seconds >= WEEK:
            return round(seconds / WEEK * self.week_steps)
        if self.unit == OPEN_HOURS and seconds >= DAY:
            day_steps, uneven = divmod(self.week_steps, self.open_days)
            return 0 if uneven else round(seconds / DAY * day_steps)
        return round(seconds / self.step)

    def is_whole(self, seconds: float) -> bool:
        """Whether a length of time always has the same number of steps."""
        by_sessions = self.unit == OPEN_HOURS and seconds >= DAY
        return by_sessions or abs(seconds / self.step - round(seconds / self.step)) < 1e-6

    def in_words(self) -> str | None:
        if not self.step > 0:
            return None
        if self.unit == BUSINESS_DAYS:
            return "every business day"
        return how_often(self.step, self.unit == MONTHS) + " while open" * (self.unit == OPEN_HOURS)


def grid_of(table: Table[ClockRow, ClockSettings], index: int) -> Grid:
    clock, settings = table.row(index).clock, table.settings_of(index)
    week = settings.open_days if clock.unit == BUSINESS_DAYS else 0
    if clock.unit == OPEN_HOURS and not math.isnan(clock.time):
        week = int(
            np.diff(np.floor(steps_at(table, index, clock.time + WEEK * np.arange(WEEKS_COUNTED + 1)))).max()
        )
    uneven = clock.unit == SECONDS and settings.zone_size > 1
    return Grid(clock.time, clock.step, clock.unit, uneven, settings.open_days, week)


def adopt(row: ClockRow, grid: Grid) -> None:
    row.clock.time, row.clock.step, row.clock.unit = grid.time, grid.step, grid.unit


def times_of(table: Table[ClockRow, ClockSettings], index: int, first: int, count: int) -> Floats:
    """Return the times of a series' steps, from `first` after its origin on."""
    row, times = table.row(index), np.empty(count)
    lead_times(table.arrays, row.rule, row.clock.unit, row.clock.step, row.clock.time, first, times)
    return times


def steps_at(table: Table[ClockRow, ClockSettings], index: int, times: Floats) -> Floats:
    """Return how many steps after a series' origin these times lie, and half a step more for a closed one."""
    row, steps = table.row(index), np.empty(len(times))
    locate_all(table.arrays, row.rule, row.clock.unit, row.clock.step, row.clock.time, False, times, steps)
    return steps
