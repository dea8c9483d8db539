"""A series' grid of times: from a time to a step, and back."""

import math

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry
from streamfc._times import DAY, MONDAY, MONTH
from streamfc._types import Floats
from streamfc.engine.clock import days, sessions
from streamfc.engine.clock.state import (
    ARRIVALS,
    BUSINESS_DAYS,
    DAYS,
    MONTHS,
    OPEN_HOURS,
    SECONDS,
    Clock,
    ClockRow,
    ClockSettings,
)
from streamfc.engine.clock.zones import offset, to_utc
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans

# The grid moves when times have run this many steps from it, so a drifting clock skips no step.
PHASE_TOLERANCE = 0.1


@inlined
def begin(t: Tables, rule: ClockSettings, row: ClockRow, time: float) -> None:
    """Lay the grid from a first time, which is that of the step after the origin."""
    clock = row.clock
    clock.young = math.isnan(clock.step) or not row.history.n
    clock.time = start_of_step(t.calendars, rule, clock.unit, clock.step, time)
    clock.grid_start, clock.step_since = row.history.n + 1, time


@inlined
def move_on(t: Tables, rule: ClockSettings, clock: Clock, steps: int, time: float) -> float:
    """Set the origin's time, `steps` on, for an observation at `time`. The history has yet to follow.

    Return the time to which the origin should then `shift`, to follow the feed's own clock.
    """
    clock.ahead = steps
    if clock.unit == OPEN_HOURS:
        clock.time = time_after(t.calendars, rule, clock.unit, clock.step, clock.time, steps)
    elif clock.unit != SECONDS:
        clock.time = start_of_step(t.calendars, rule, clock.unit, clock.step, time)
    else:
        clock.time += steps * clock.step
        off = (time - clock.time) / clock.step
        if abs(off) < 1e-3 and not rule.buckets:  # Keeps rounding from building up in a step such as 0.1 s.
            return time
        if clock.alone and not rule.buckets:
            clock.phase += (off - clock.phase) / 8
            if abs(clock.phase) > PHASE_TOLERANCE:
                change, clock.phase = round(60 * clock.phase) * clock.step / 60, 0.0
                return clock.time + change
    return clock.time


@inlined
def shift(clock: Clock, time: float) -> None:
    clock.time = time


@inlined
def is_placed_by(clock: Clock, time: float) -> bool:
    """Whether an observation's time says which step it belongs to. If not, it is the next."""
    return not math.isnan(time) and clock.unit != ARRIVALS


@inlined
def count_on(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> None:
    """Move on one step, for an observation whose time places nothing."""
    if clock.unit != ARRIVALS:
        if not math.isnan(clock.time):
            time = time_after(t.calendars, rule, clock.unit, clock.step, clock.time, 1)
        clock.arrivals, clock.young = 0, False
    clock.time = time


@inlined
def oldest_timed(row: ClockRow) -> int:
    """Return the first step that the history holds and that has a time."""
    return max(history.oldest(row), row.clock.grid_start)


@inlined
def after_origin(row: ClockRow, step: int) -> int:
    """Return how many steps after the one at `Clock.time` this one lies."""
    return step - row.history.n - row.clock.ahead


@inlined
def steps_to(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> float:
    """Return how many steps `time` lies after the origin; NaN if the feed is closed then."""
    if clock.unit == SECONDS:
        return _whole((time - clock.time) / clock.step, rule.buckets)
    steps, is_open = locate(t.calendars, rule, clock.unit, clock.step, clock.time, time)
    return steps if is_open else math.nan


@inlined
def _whole(steps: float, buckets: bool) -> float:
    return float(np.floor(steps + (1e-6 if buckets else 0.5)))


@kernel
def locate(
    calendars: Floats, rule: ClockSettings, unit: int, step: float, origin: float, time: float
) -> tuple[float, bool]:
    """Return the steps from `origin` to `time`, and whether it is open. If not, count to the step before."""
    if unit == SECONDS:
        return _whole((time - origin) / step, rule.buckets), True
    if unit == OPEN_HOURS:
        return sessions.steps_to(sessions.of(calendars, rule, step, origin), origin, time, rule.buckets)
    start, local = origin + offset(calendars, rule, origin), time + offset(calendars, rule, time)
    first_day, day = math.floor(start / DAY), math.floor(local / DAY)
    if unit == BUSINESS_DAYS:
        number, is_open = days.business_day(calendars, rule, day)
        return float(number - days.business_day(calendars, rule, first_day)[0]), is_open
    if unit == MONTHS and not math.isnan(rule.step):
        months = round(step / MONTH)
        return float(days.month_of(day) // months - days.month_of(first_day) // months), True
    return _whole((local - start) / step, rule.buckets), True


@kernel
def is_open(calendars: Floats, rule: ClockSettings, unit: int, step: float, time: float) -> bool:
    """Whether a series that has no grid as yet may start at this time."""
    if math.isnan(step):
        local = time + offset(calendars, rule, time)
        is_open_date = local % DAY == 0 and days.business_day(calendars, rule, math.floor(local / DAY))[1]
        return not rule.has_hours or is_open_date or sessions.number_at(calendars, rule, time) >= 0
    return locate(calendars, rule, unit, step, start_of_step(calendars, rule, unit, step, time), time)[1]


@kernel
def time_after(
    calendars: Floats, rule: ClockSettings, unit: int, step: float, time: float, steps: int
) -> float:
    """Return the time `steps` steps after `time`. A month's last day leads to other months' last days."""
    if unit == SECONDS:
        return time + steps * step
    if unit == OPEN_HOURS:
        return sessions.time_after(sessions.of(calendars, rule, step, time), time, steps)
    local = time + offset(calendars, rule, time)
    today = math.floor(local / DAY)
    if unit == DAYS:
        day = today + steps * round(step / DAY)
    elif unit == BUSINESS_DAYS:
        day = days.day_of(calendars, rule, days.business_day(calendars, rule, today)[0] + steps)
    else:
        month = days.month_of(today)
        target = month + steps * round(step / MONTH)
        day = days.first_day(target + 1) - 1
        if today + 1 < days.first_day(month + 1):
            day = min(day, days.first_day(target) + today - days.first_day(month))
    return to_utc(calendars, rule, local + (day - today) * DAY, -math.inf)


@kernel
def start_of_step(calendars: Floats, rule: ClockSettings, unit: int, step: float, time: float) -> float:
    """Return the time of a series' first step: its observation's, or its bucket's on the local clock."""
    if unit == OPEN_HOURS:
        return sessions.first_step(calendars, rule, step, time)
    if not rule.buckets or (unit != SECONDS and unit != DAYS):
        return time
    local = time + offset(calendars, rule, time) - MONDAY * DAY
    past = local - _whole(local / step, rule.buckets) * step
    return float(
        time - past if unit == SECONDS else to_utc(calendars, rule, local + MONDAY * DAY - past, -math.inf)
    )


@kernel_entry
def lead_times(
    tables: Tables, number: int, unit: int, step: float, time: float, first: int, out: Floats
) -> None:
    """Write the times of the steps from `first` after `time` on, under the rule of that number."""
    t = spans(tables)
    for lead in range(len(out)):
        if lead and unit == OPEN_HOURS:  # From the last, so that no session is walked over twice.
            out[lead] = time_after(t.calendars, t.rules[number], unit, step, out[lead - 1], 1)
        else:
            out[lead] = time_after(t.calendars, t.rules[number], unit, step, time, first + lead)


@kernel_entry
def locate_all(
    tables: Tables,
    number: int,
    unit: int,
    step: float,
    origin: float,
    lay: bool,
    times: Floats,
    steps: Floats,
) -> float:
    """Write how many steps each of `times` lies after the origin, and half a step more where it is closed.

    With `lay`, `origin` is any time, from which a grid is laid. Return the time of the origin's step.
    """
    t = spans(tables)
    rule = t.rules[number]
    origin = start_of_step(t.calendars, rule, unit, step, origin) if lay else origin
    last, passed = origin, 0.0
    for k in range(len(times)):
        count, is_step = locate(t.calendars, rule, unit, step, last, times[k])
        steps[k] = passed + count + (0.0 if is_step else 0.5)
        if unit == OPEN_HOURS:  # Go on from here, so that no session is walked over twice.
            last, passed = time_after(t.calendars, rule, unit, step, last, int(count)), passed + count
    return origin
