"""A series' grid of times: from a time to a step, and back."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry
from streamfc._times import DAY, MONTH, WEEK
from streamfc._types import Floats
from streamfc.engine.clock.state import (
    ARRIVALS,
    BUSINESS_DAYS,
    DAYS,
    MONTHS,
    SECONDS,
    Clock,
    ClockRow,
    ClockSettings,
)
from streamfc.engine.clock.zones import offset, to_utc, zone_table
from streamfc.engine.memory.state import Tables, spans

# The grid moves when times have run this many steps from it, so a drifting clock skips no step.
PHASE_TOLERANCE = 0.1
# 1 January 1970 was a Thursday.
MONDAY = -3


class Grid(NamedTuple):
    """A series' grid, as plain data."""

    time: float  # of the origin; NaN without times
    step: float  # in seconds, nominal for calendar steps; NaN while it is unknown
    unit: int
    timezone: str

    def steps_in(self, seconds: float) -> int:
        """Return how many steps make up a length of time, or 0 while the step is unknown."""
        if math.isnan(self.step):
            return 0
        return round(seconds / self.step * (5 / 7 if self.unit == BUSINESS_DAYS and seconds >= WEEK else 1))

    @property
    def has_uneven_days(self) -> bool:
        """Whether a change of the clock gives some days more steps than others."""
        return self.unit == SECONDS and len(zone_table(self.timezone)) > 2


def adopt(row: ClockRow, grid: Grid) -> None:
    row.clock.time, row.clock.step, row.clock.unit = grid.time, grid.step, grid.unit


@inlined
def begin(t: Tables, rule: ClockSettings, row: ClockRow, time: float) -> None:
    """Lay the grid from a first time, which is that of the step after the origin."""
    clock = row.clock
    clock.young = math.isnan(clock.step) or not row.history.n
    clock.time, clock.grid_start = start_of_step(t.zones, rule, clock, time), row.history.n + 1


@inlined
def move_on(t: Tables, rule: ClockSettings, clock: Clock, steps: int, time: float) -> None:
    """Set the origin's time, `steps` on, for an observation at `time`."""
    if clock.unit != SECONDS:
        clock.time = start_of_step(t.zones, rule, clock, time)
        return
    clock.time += steps * clock.step
    off = (time - clock.time) / clock.step
    if abs(off) < 1e-3 and not rule.buckets:  # Keeps rounding from building up in a step such as 0.1 s.
        clock.time = time
    elif clock.alone and not rule.buckets:
        clock.phase += (off - clock.phase) / 8
        if abs(clock.phase) > PHASE_TOLERANCE:
            clock.time, clock.phase = clock.time + round(60 * clock.phase) * clock.step / 60, 0.0


@inlined
def is_placed_by(clock: Clock, time: float) -> bool:
    """Whether an observation's time says which step it belongs to. If not, it is the next."""
    return not math.isnan(time) and clock.unit != ARRIVALS


@inlined
def count_on(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> None:
    """Move on one step, for an observation whose time places nothing."""
    if clock.unit != ARRIVALS:
        if not math.isnan(clock.time):
            time = time_after(t.zones, rule, clock.unit, clock.step, clock.time, 1)
        clock.arrivals, clock.young = 0, False
    clock.time = time


@inlined
def steps_in_a_change(t: Tables, rule: ClockSettings, row: ClockRow, step: int, lag: int) -> int:
    """Return by how many steps the local clock was put forward in the `lag` steps before `step`.

    It is 0 unless the lag is whole days.
    """
    clock = row.clock
    if (
        rule.zone_size > 1
        and clock.unit == SECONDS
        and abs(lag * clock.step / DAY - round(lag * clock.step / DAY)) < 1e-9
    ):
        time = clock.time + (step - row.history.n) * clock.step
        return round(
            (offset(t.zones, rule, time) - offset(t.zones, rule, time - lag * clock.step)) / clock.step
        )
    return 0


@inlined
def steps_to(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> float:
    """Return how many steps `time` lies after the origin; NaN on a day that is no step."""
    if clock.unit != SECONDS:
        return _calendar_steps_to(t.zones, rule, clock, time)
    return _whole((time - clock.time) / clock.step, rule.buckets)


@inlined
def _whole(steps: float, buckets: bool) -> float:
    return float(np.floor(steps + (1e-6 if buckets else 0.5)))


@kernel
def _calendar_steps_to(zones: Floats, rule: ClockSettings, clock: Clock, time: float) -> float:
    origin, local = clock.time + offset(zones, rule, clock.time), time + offset(zones, rule, time)
    if clock.unit == BUSINESS_DAYS:
        return math.nan if is_weekend(local) else float(_business_day(local) - _business_day(origin))
    if clock.unit == MONTHS and not math.isnan(rule.step):
        months = round(clock.step / MONTH)
        return float(
            _month_of(math.floor(local / DAY)) // months - _month_of(math.floor(origin / DAY)) // months
        )
    return _whole((local - origin) / clock.step, rule.buckets)


@kernel
def time_after(zones: Floats, rule: ClockSettings, unit: int, step: float, time: float, steps: int) -> float:
    """Return the time `steps` steps after `time`. A month's last day leads to other months' last days."""
    if unit == SECONDS:
        return time + steps * step
    local = time + offset(zones, rule, time)
    today = math.floor(local / DAY)
    if unit == DAYS:
        day = today + steps * round(step / DAY)
    elif unit == BUSINESS_DAYS:
        count = _business_day(local) + steps
        day = count // 5 * 7 + count % 5 + MONDAY
    else:
        month = _month_of(today)
        target = month + steps * round(step / MONTH)
        day = _first_day(target + 1) - 1
        if today + 1 < _first_day(month + 1):
            day = min(day, _first_day(target) + today - _first_day(month))
    return to_utc(zones, rule, local + (day - today) * DAY, -math.inf)


@kernel_entry
def lead_times(
    tables: Tables, rule: int, unit: int, step: float, time: float, first: int, out: Floats
) -> None:
    """Write the times of the steps from `first` after `time` on, under the rule of that number."""
    t = spans(tables)
    for lead in range(len(out)):
        out[lead] = time_after(t.zones, t.rules[rule], unit, step, time, first + lead)


@kernel
def start_of_step(zones: Floats, rule: ClockSettings, clock: Clock, time: float) -> float:
    """Return the time of a series' first step: its observation's, or its bucket's on the local clock."""
    if not rule.buckets or (clock.unit != SECONDS and clock.unit != DAYS):
        return time
    local = time + offset(zones, rule, time) - MONDAY * DAY
    past = local - _whole(local / clock.step, rule.buckets) * clock.step
    return float(
        time - past if clock.unit == SECONDS else to_utc(zones, rule, local + MONDAY * DAY - past, -math.inf)
    )


@inlined
def is_weekend(local: float) -> bool:
    return (math.floor(local / DAY) - MONDAY) % 7 >= 5


@inlined
def _business_day(local: float) -> int:
    day = math.floor(local / DAY) - MONDAY
    return day // 7 * 5 + day % 7


@inlined
def _first_day(month: int) -> int:
    """Return the day, from 1970, on which a month starts; months count from January of the year 0."""
    year, from_march = (month - 2) // 12, (month - 2) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * from_march + 2) // 5 - 719468


@inlined
def _month_of(day: int) -> int:
    month = 1970 * 12 + math.floor(day * DAY / MONTH) + 1
    while _first_day(month) > day:
        month -= 1
    return month
