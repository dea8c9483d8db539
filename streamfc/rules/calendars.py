"""The keys of a rule that say when a feed is open: `hours` and `holidays`."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from streamfc._schema import unknown
from streamfc._times import DAY
from streamfc.errors import UserError

# Open hours and holidays are worked out for these years.
YEARS = range(1950, 2100)
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HOURS = re.compile(r"(?P<days>[a-z,\- ]*?) ?(?:(\d\d?):([0-5]\d) ?- ?(\d\d?):([0-5]\d))?")
_EXAMPLE = 'hours are written like "Mon-Fri 09:30-16:00"'


class Opening(NamedTuple):
    """One stretch of a week in which a feed is open."""

    weekday: int  # on which it opens; Monday is 0
    start: float  # seconds after that day's midnight, on the local clock
    end: float  # over a day, if it closes on the next


def openings(hours: str) -> list[Opening]:
    """Days alone mean all day, and times alone every day. An end not after the start is the next day's.

    >>> openings("Fri,Sun 22:00-6:00")
    [Opening(weekday=4, start=79200, end=108000.0), Opening(weekday=6, start=79200, end=108000.0)]
    """
    text = " ".join(hours.lower().replace("–", "-").split())
    if not text or not (found := _HOURS.fullmatch(text)):
        raise UserError(f"{hours[:60]!r} cannot be read: {_EXAMPLE}")
    days, *clock = found.groups()
    start, end = (3600 * int(clock[k]) + 60 * int(clock[k + 1]) if clock[0] else 0 for k in (0, 2))
    if start >= DAY or end > DAY:
        raise UserError(f"{hours[:60]!r} has a time past the end of the day")
    return [Opening(day, start, end if end > start else end + DAY) for day in _weekdays(days)]


def _weekdays(text: str) -> list[int]:
    days: set[int] = set()
    for item in (text or "mon-sun").split(","):
        first, _, last = item.partition("-")
        start, end = _weekday(first), _weekday(last if "-" in item else first)
        days |= {(start + k) % 7 for k in range((end - start) % 7 + 1)}
    return sorted(days)


def _weekday(word: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word.strip()) >= 2 and name.startswith(word.strip()):
            return number
    raise UserError(f"{word.strip()[:20]!r} is no day of the week: {_EXAMPLE}")


@lru_cache(maxsize=256)
def holiday_dates(entry: str) -> frozenset[date]:
    """Return the dates that one entry of `holidays` stands for: a date, or a country, region or market."""
    if entry[:1].isdigit():
        try:
            return frozenset([date.fromisoformat(entry)])
        except ValueError:
            raise UserError(f"{entry[:40]!r} is not a date such as 2026-12-25") from None
    import holidays

    markets, countries = holidays.list_supported_financial(), holidays.list_supported_countries()
    country, _, region = entry.partition("-")
    if country in countries:
        if region and region not in countries[country]:
            raise UserError(unknown(f"region of {country}", region, countries[country]))
        return frozenset(holidays.country_holidays(country, subdiv=region or None, years=YEARS))
    if entry not in markets:
        raise UserError(unknown("country or market", entry, [*countries, *markets]))
    return frozenset(holidays.financial_holidays(entry, years=YEARS))


def _texts(given: Any, what: str) -> tuple[str, ...]:
    items = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | date) and not isinstance(item, datetime) for item in items):
        raise ValueError(what)
    return tuple(map(str, items))


def _hours(given: Any) -> tuple[str, ...]:
    texts = _texts(given, f"{_EXAMPLE}, or as a list of such")
    for text in texts:
        openings(text)
    return texts


def _holidays(given: Any) -> tuple[str, ...]:
    texts = _texts(
        given, 'holidays is a country, region or market, such as "DE-BY" or "NYSE", or a list of dates'
    )
    for text in texts:
        holiday_dates(text)
    return texts


Hours = Annotated[
    tuple[str, ...], BeforeValidator(_hours, json_schema_input_type=str | list[str]), Field(max_length=32)
]
Holidays = Annotated[
    tuple[str, ...],
    BeforeValidator(_holidays, json_schema_input_type=str | list[str]),
    Field(max_length=10_000),
]
