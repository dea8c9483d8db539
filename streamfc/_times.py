"""Lengths of time in seconds, and Unix times as text."""

from datetime import UTC, datetime, timedelta

HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
MONTH = 365.2425 / 12 * DAY
# A Monday, in days from 1 January 1970, which was a Thursday.
MONDAY = -3


def iso_time(time: float) -> str:
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    except OverflowError:  # A far lead can pass the year 9999.
        return f"{time:.0f}"
    return moment.isoformat().replace("+00:00", "Z")
