"""Lengths of time in seconds, and Unix times as text."""

import math
from datetime import UTC, datetime, timedelta

HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
MONTH = 365.2425 / 12 * DAY
# A Monday, in days from 1 January 1970, which was a Thursday.
MONDAY = -3
# How long to wait for the slowest of the operations, which is a trial of rules.
TRIAL_PATIENCE = 120.0
_CALENDAR_UNITS = ((YEAR, "year"), (3 * MONTH, "quarter"), (MONTH, "month"))
_CLOCK_UNITS = ((WEEK, "week"), (DAY, "day"), (HOUR, "hour"), (60.0, "minute"), (1.0, "second"))


def iso_time(time: float) -> str:
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    except OverflowError:  # A far lead can pass the year 9999.
        return f"{time:.0f}"
    return moment.isoformat().replace("+00:00", "Z")


def how_often(step: float, by_months: bool = False) -> str:
    """
    >>> [how_often(step) for step in (0.25, 60, 90, 1800, WEEK)]
    ['every 0.25 seconds', 'every minute', 'every 90 seconds', 'every 30 minutes', 'every week']
    >>> how_often(90 * DAY, by_months=True)
    'every quarter'
    """
    step, units = (round(step / MONTH) * MONTH, _CALENDAR_UNITS) if by_months else (step, _CLOCK_UNITS)
    size, unit = next((u for u in units if abs(math.remainder(step, u[0])) < step / 500), units[-1])
    count = f"{step / size:,.0f}" if step > 100 * size else f"{step / size:.3g}"
    return f"every {unit}" if count == "1" else f"every {count} {unit}s"
