"""A series' grid of times: from a time to a step, and back."""

import math

import numpy as np

from streamfc._jit import inlined, kernel, kernel_entry
from streamfc._types import Floats, Record
from streamfc.engine.layout import BUSINESS_DAYS, DAYS, MONTHS, SECONDS, Tables, spans
from streamfc.engine.zones import DAY, offset, to_utc

MONTH = 365.2425 / 12 * DAY
# 1 January 1970 was a Thursday.
MONDAY = -3


@inlined
def steps_to(t: Tables, rule: Record, row: Record, time: float) -> float:
    """Return how many steps `time` lies after the origin; NaN on a day that is no step."""
    if row.unit != SECONDS:
        return _calendar_steps_to(t.zones, rule, row, time)
    return _whole((time - row.time) / row.step, rule.buckets)


@inlined
def _whole(steps: float, buckets: bool) -> float:
    return float(np.floor(steps + (1e-6 if buckets else 0.5)))


@kernel
def _calendar_steps_to(zones: Floats, rule: Record, row: Record, time: float) -> float:
    origin, local = row.time + offset(zones, rule, row.time), time + offset(zones, rule, time)
    if row.unit == BUSINESS_DAYS:
        return math.nan if is_weekend(local) else float(_business_day(local) - _business_day(origin))
    if row.unit == MONTHS and not math.isnan(rule.step):
        months = round(row.step / MONTH)
        return float(
            _month_of(math.floor(local / DAY)) // months - _month_of(math.floor(origin / DAY)) // months
        )
    return _whole((local - origin) / row.step, rule.buckets)


@kernel
def time_after(zones: Floats, rule: Record, unit: int, step: float, time: float, steps: int) -> float:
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
    tables: Tables, index: int, unit: int, step: float, time: float, first: int, out: Floats
) -> None:
    """Write the times of the steps from `first` after `time` on."""
    t = spans(tables)
    for lead in range(len(out)):
        out[lead] = time_after(t.zones, t.rules[t.rows[index].rule], unit, step, time, first + lead)


@kernel
def start_of_step(zones: Floats, rule: Record, row: Record, time: float) -> float:
    """Return the time of a series' first step: its observation's, or its bucket's on the local clock."""
    if not rule.buckets or (row.unit != SECONDS and row.unit != DAYS):
        return time
    local = time + offset(zones, rule, time) - MONDAY * DAY
    past = local - _whole(local / row.step, rule.buckets) * row.step
    return float(
        time - past if row.unit == SECONDS else to_utc(zones, rule, local + MONDAY * DAY - past, -math.inf)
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
