"""Where a step lies in the day, the week and the year, and which earlier steps lie at the same place."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY, WEEK, YEAR
from streamfc.engine.clock.grid import after_origin, locate, time_after
from streamfc.engine.clock.state import (
    ARRIVALS,
    BUSINESS_DAYS,
    OPEN_HOURS,
    SECONDS,
    ClockRow,
    ClockSettings,
)
from streamfc.engine.clock.zones import offset, to_utc
from streamfc.engine.memory.state import Tables

# Stands for a step that there is not, such as one on a day when the feed was closed.
NO_STEP = 0
# A step's `leeway` is this share of its length, up to so many seconds. Neither is round, because the edge of
# an hour must lie somewhere, and feeds keep to round times: a minute would put one at :59 on that edge.
LEEWAY_SHARE, MOST_LEEWAY = 0.09, 47.0


@inlined
def leeway(step: float) -> float:
    """Return how early a step of this length may begin, and still count towards the next hour or day.

    The grid follows the feed's own times, so the step for midnight may begin just before it. A day has no
    leeway, since daily values are often stamped 23:59:59.
    """
    return min(LEEWAY_SHARE * step, MOST_LEEWAY) if step < DAY else 0.0


@kernel
def local_time(t: Tables, rule: ClockSettings, row: ClockRow, step: int) -> float:
    """Return a step's time with its `leeway`, in seconds from 1970 on the local clock; or NaN, for none."""
    time = time_of(t, rule, row, step) + leeway(row.clock.step)
    return time if math.isnan(time) else time + offset(t.calendars, rule, time)


@inlined
def time_of(t: Tables, rule: ClockSettings, row: ClockRow, step: int) -> float:
    """Return NaN if steps have no times."""
    clock = row.clock
    if clock.unit == ARRIVALS or math.isnan(clock.time + clock.step):
        return math.nan
    return time_after(t.calendars, rule, clock.unit, clock.step, clock.time, after_origin(row, step))


@kernel
def days_before(t: Tables, rule: ClockSettings, row: ClockRow, step: int, days: int) -> int:
    """Return the step at the same time of day, so many days earlier."""
    clock, time = row.clock, time_of(t, rule, row, step)
    if math.isnan(time):
        return NO_STEP
    earlier = time - days * DAY
    if rule.zone_size > 1:
        earlier = to_utc(t.calendars, rule, earlier + offset(t.calendars, rule, time), -math.inf)
    steps, is_open = locate(t.calendars, rule, clock.unit, clock.step, time, earlier)
    return step + int(steps) if is_open else NO_STEP


@inlined
def days_in(rule: ClockSettings, row: ClockRow, period: int, cycles: int) -> int:
    """Return how many days so many cycles take, or 0 if it is enough to count their steps.

    Steps are not enough where the clock changes or holidays are closed. And a year is no whole number of
    weeks, so it goes back by the nearest, which keeps the weekday and does not drift.
    """
    clock = row.clock
    seconds = period * clock.step
    if clock.unit in (OPEN_HOURS, BUSINESS_DAYS):
        week = rule.open_seconds / clock.step if clock.unit == OPEN_HOURS else float(rule.open_days)
        if rule.has_holidays and (
            period == week or (clock.unit == OPEN_HOURS and abs(period / week - 1) < 0.25)
        ):
            return 7 * cycles
        seconds = period / week * WEEK
    if clock.unit == ARRIVALS or math.isnan(clock.time):
        return 0
    if DAY <= clock.step <= WEEK and abs(seconds - YEAR) < WEEK / 2:
        return 7 * round(cycles * YEAR / WEEK)
    days = cycles * seconds / DAY
    return (
        round(days) if clock.unit == SECONDS and rule.zone_size > 1 and abs(days - round(days)) < 1e-9 else 0
    )


@inlined
def cycles_before(t: Tables, rule: ClockSettings, row: ClockRow, step: int, period: int, cycles: int) -> int:
    """Return the step at the same point of an earlier cycle."""
    days = days_in(rule, row, period, cycles)
    return days_before(t, rule, row, step, days) if days else step - period * cycles
