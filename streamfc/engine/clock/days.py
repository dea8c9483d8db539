"""Counting business days and months. A day is a count of local days from 1 January 1970."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY, MONDAY, MONTH
from streamfc._types import Floats
from streamfc.engine.clock.state import ClockSettings


@inlined
def is_weekend(local: float) -> bool:
    return (math.floor(local / DAY) - MONDAY) % 7 >= 5


@kernel
def business_day(calendars: Floats, rule: ClockSettings, day: int) -> tuple[int, bool]:
    """Return the number of the last business day up to this day, and whether it is this day."""
    if not rule.day_count:
        weeks, weekday = divmod(day - MONDAY, 7)
        return weeks * 5 + min(weekday, 4), weekday < 5
    return _look_up(calendars[rule.days : rule.days + rule.day_count], day)


@inlined
def is_holiday(calendars: Floats, rule: ClockSettings, day: int) -> bool:
    return rule.holiday_count > 0 and _look_up(calendars[rule.holidays :][: rule.holiday_count], day)[1]


@kernel
def _look_up(days: Floats, day: int) -> tuple[int, bool]:
    """Return the place of the last of these days up to `day`, and whether it is that day."""
    low, high = 0, len(days)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if days[middle] <= day else (low, middle)
    return low, bool(days[low] == day)


@kernel
def day_of(calendars: Floats, rule: ClockSettings, number: int) -> int:
    """Return the business day of that number. Beyond the calendar's ends, every day is one."""
    if not rule.day_count:
        return number // 5 * 7 + number % 5 + MONDAY
    known = min(max(number, 0), rule.day_count - 1)
    return int(calendars[rule.days + known]) + number - known


@inlined
def first_day(month: int) -> int:
    """Return the day on which a month starts; months count from January of the year 0."""
    year, from_march = (month - 2) // 12, (month - 2) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * from_march + 2) // 5 - 719468


@inlined
def month_of(day: int) -> int:
    month = 1970 * 12 + math.floor(day * DAY / MONTH) + 1
    while first_day(month) > day:
        month -= 1
    return month
