"""Time zones that a file names, in a header or after each time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from streamfc._types import Floats, Ints

# Hours east of Greenwich. Names with several meanings, such as IST and CST, are left out.
OFFSETS = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7},
    **{"MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
# In a header, these stand for a clock that changes in summer.
_CHANGING = {
    r"CES?T|MESZ": "Europe/Brussels",
    r"EES?T": "Europe/Athens",
    r"WES?T": "Europe/Lisbon",
    r"BST": "Europe/London",
    r"EDT|EPT|ET": "America/New_York",
    r"CDT|CPT": "America/Chicago",
    r"MDT": "America/Denver",
    r"PDT|PPT": "America/Los_Angeles",
    r"AEDT": "Australia/Sydney",
    r"NZDT": "Pacific/Auckland",
}
# Beside an offset, as in Windows' "(UTC-05:00) Eastern Time", these mean such a clock too, as does a city.
_AREAS = {"Eastern": "New_York", "Central": "Chicago", "Mountain": "Denver", "Pacific": "Los_Angeles"}
_AREAS |= {"Europe": "Brussels", "European": "Brussels"}
_OFFSET = re.compile(
    r"(?i)(?:(?:UTC|GMT) ?|(?<![\d:])(?=[-+−]\d\d:?[034][05]\b))([-+−]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?(?!\d)"
)
_REGION = re.compile(r"(?=([A-Z][A-Za-z]+(?:/[A-Z][A-Za-z]+(?:[_-](?!UTC|GMT)[A-Za-z]+)*){1,2}))")


def zone_in(text: str) -> tzinfo | None:
    """
    >>> [str(zone_in(title)) for title in ("Date Time, GMT+02:00", "MTU (CET/CEST)", "time_utc", "Date/Time")]
    ['UTC+02:00', 'Europe/Brussels', 'UTC', 'None']
    """
    for region in _REGION.findall(text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(region)
    if (found := _OFFSET.search(text)) and int(found[2]) < 15:
        offset = timedelta(hours=float(found[2] + (found[4] or "")), minutes=int(found[3] or 0))
        offset = offset if found[1] == "+" else -offset
        return _zone_of_place(text, offset) or timezone(offset)
    words = [
        word.upper() if word.lower() in ("utc", "gmt", "cet") else word
        for word in re.findall("[A-Za-z]+", text)
    ]
    for pattern, name in _CHANGING.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return ZoneInfo(name)
    return next((fixed_zone(word) for word in words if word in OFFSETS), None)


def _zone_of_place(text: str, offset: timedelta) -> tzinfo | None:
    """Return the zone of a city or an area that the text names, if it has this offset in winter or summer."""
    cities = {_AREAS.get(word, word) for word in re.findall("[A-Z][a-z]{3,}", text)} - {"Time", "Date"}
    named = (
        sorted(name for name in available_timezones() if name.rpartition("/")[2] in cities) if cities else []
    )
    seasons = [datetime(2025, month, 1) for month in (1, 7)]
    return next((zone for zone in map(ZoneInfo, named) if offset in map(zone.utcoffset, seasons)), None)


def zone_of_table(caption: str, titles: list[str], above: Sequence[str]) -> tzinfo | None:
    """Look in the title of its times; then in any title, or line above it, that speaks of a time zone."""
    others = [text for text in (*titles, *above) if re.search(r"(?i)time ?zone|zeitzone|\btz\b", text)]
    others += [title for title in titles[:1] if _OFFSET.search(title)]
    return next(filter(None, map(zone_in, [caption, *others])), None)


def fixed_zone(name: str) -> tzinfo:
    return timezone(timedelta(hours=OFFSETS[name])) if OFFSETS[name] else UTC


class LocalClock:
    """Turns a zone's local times into Unix times. It remembers each series' way through an autumn night."""

    def __init__(self, zone: tzinfo, is_backwards: bool) -> None:
        self._zone, self._sign = zone, -1 if is_backwards else 1
        self._furthest: dict[tuple[int, float], float] = {}  # by series and day

    def to_unix(self, local: Floats, series: Ints) -> Floats:
        """In the hour that comes twice, a time that is not beyond its series' last is in the other pass."""
        quarters, places = np.unique(local // 900, return_inverse=True)
        offsets = np.array([[self._offset(900 * q, fold) for fold in (0, 1)] for q in quarters.tolist()])
        first, second = offsets.reshape(-1, 2)[places].T
        unix = local - first
        for k in np.flatnonzero(first > second).tolist():
            key, time = (int(series[k]), (local[k] + 43200) // 86400), self._sign * local[k]
            is_again = time <= self._furthest.get(key, -np.inf)
            self._furthest[key] = max(time, self._furthest.get(key, time))
            unix[k] = local[k] - (second[k] if is_again == (self._sign > 0) else first[k])
        return np.asarray(unix)

    def _offset(self, local: float, fold: int) -> float:
        moment = (datetime(1970, 1, 1) + timedelta(seconds=local)).replace(tzinfo=self._zone, fold=fold)
        return (moment.utcoffset() or timedelta()).total_seconds()
