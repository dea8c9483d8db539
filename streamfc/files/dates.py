"""Dates and times as people write them, one cell at a time. `date_reader` settles what a cell leaves open."""

import re
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from streamfc.files.zones import OFFSETS, fixed_zone

# In English, German, French, Spanish, Italian, Dutch and Portuguese. Three letters of one will do.
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(
    r"(?:^|[ ,]++(?:at |- )?|(?<=\d)[t_]|(?<=/\d{4}):)(\d\d?)"
    r"(?:[:h](\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?: ?([ap])\.?m\.?)?| ?([ap])\.?m\.?)"
    r" ?(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?(?: utc| uhr)?$"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d )(\d\d?)([.-])(\d\d)\2(\d\d)$")
_COMPACT_CLOCK = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[ t_:-]?(\d\d)(?::?(\d\d)(\d\d)?)?(z?)$")
_YEAR_AFTER_CLOCK = re.compile(r"^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: utc)?) (\d{4})$")
_CLOCK_RANGE = re.compile(r"(\d\d?:\d\d(?::\d\d)?) ?(?:[-–]|to|bis) ?\d\d?:\d\d(?::\d\d)?")
_RANGE = re.compile(r" (?:[-–—]|to|bis) |–|/(?=\d{4}-\d\d-\d\d)")
_ZONE = re.compile(rf" ?\(?(?<![A-Za-z])({'|'.join(OFFSETS)})\)?$")
_REMARK = re.compile(r"(?<=[-+]\d{4}) \(.*\)$|(?<=[-+]\d\d:\d\d)\[.*\]$|(?<=[-+]\d{4}) [A-Z]{3,5}$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.m年]|-m) ?(\d\d?)月?(?:[-/.]? ?(\d\d?)日?)?\.?")
THREE_NUMBERS = re.compile(r"(?<!\d)(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_PART_OF_YEAR = re.compile(r"(\d{4})[- ]?([qhswd])(\d{1,3})|([qw])(\d\d?)[- /]?(\d{4})")
_DAY_AND_MONTH = re.compile(
    r"(?P<date>(?P<first>\d\d?|[^\W\d]{3,10})(?:[-/]|\.? +|\.)(?P<second>\d\d?|[^\W\d]{3,10})\.?)"
    r"(?:,? +(?P<clock>\d.*))?"
)
NUMERIC = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d+)?")
ORDERS = ("dmy", "mdy", "ymd")


class Style(NamedTuple):
    order: str = "dmy"  # of three numbers, if the first has no more than two digits
    pivot: int = 50  # a two-digit year from this on is in the 1900s


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    return 4 < len(cell) < 100 and not NUMERIC.fullmatch(cell) and any(parse(cell, Style(o)) for o in ORDERS)


def without_year(cell: str) -> re.Match[str] | None:
    """Match what may be a day and a month, such as 13 Mar, Mar 13 or 03/13; and then any time of day."""
    if not (found := _DAY_AND_MONTH.fullmatch(cell)) or (found["clock"] and not is_clock(found["clock"])):
        return None
    if words := [part for part in (found["first"], found["second"]) if not part.isdecimal()]:
        return found if len(words) == 1 and month_number(words[0]) else None
    low, high = sorted((int(found["first"]), int(found["second"])))
    is_marked = "/" in found["date"] or "-" in found["date"] or found["date"].endswith(".")
    return found if is_marked and 0 < low <= 12 and high <= 31 else None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(start_of(cell).lower()))


def start_of(clock: str) -> str:
    """Return the start of a range of times of day, or else the time itself."""
    return found[1] if (found := _CLOCK_RANGE.fullmatch(clock)) else clock


def clock_seconds(cell: str) -> int | None:
    moment = parse(f"1970-01-01 {start_of(cell)}", Style()) if is_clock(cell) else None
    return round((moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()) if moment else None


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    word = word.lower().removesuffix(".")
    found = {k for k, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"}
    return found.pop() if len(found) == 1 and word.isalpha() else None


def parse(cell: str, style: Style) -> datetime | None:
    """A range, such as 10:00 - 11:00 on some day, stands for its start."""
    try:
        if cell[4:5] == "-":
            return datetime.fromisoformat(cell)
    except ValueError:
        pass
    if (moment := _spelled(cell, style)) or len(parts := _RANGE.split(cell, 1)) == 1:
        return moment
    start, end = (_spelled(part.strip(), style) for part in parts)
    if start and end and end.tzinfo and not start.tzinfo:
        return start.replace(tzinfo=end.tzinfo)
    return start if end or is_clock(parts[1].strip()) else None


def _spelled(cell: str, style: Style) -> datetime | None:
    cell = _REMARK.sub("", cell[:100])
    named = _ZONE.search(cell) if cell[-1:].isalpha() or cell.endswith(")") else None
    text = _WEEKDAY.sub("", " ".join(cell[: named.start() if named else None].lower().split()))
    if compact := _COMPACT_CLOCK.match(text):
        text = f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5]}"
    text = _YEAR_AFTER_CLOCK.sub(r"\1 \3 \2", _DOTTED_CLOCK.sub(r"\1:\3:\4", text))
    clock = _CLOCK.search(text)
    try:
        day = _day(text[: clock.start()] if clock else text, style)
        moment = _at(day, clock) if day and clock else day
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=fixed_zone(named[1])) if moment and named and not moment.tzinfo else moment


def _at(day: datetime, clock: re.Match[str]) -> datetime | None:
    hour, minute, second, fraction, half, bare_half, zone, sign, offset_hours, offset_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * ((half or bare_half) == "p") if half or bare_half else int(hour)
    if int(hour) > (12 if half or bare_half else 24) or int(minute or 0) > 59 or int(second or 0) > 60:
        return None
    moment = day + timedelta(
        hours=hours, minutes=int(minute or 0), seconds=float(f"{second or 0}.{fraction or 0}")
    )
    if sign:
        offset = timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0))
        return moment.replace(tzinfo=timezone(-offset if sign == "-" else offset))
    return moment.replace(tzinfo=UTC) if zone else moment


@lru_cache(maxsize=4096)
def _day(text: str, style: Style) -> datetime | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return datetime(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := THREE_NUMBERS.fullmatch(text):
        parts = dict(zip(style.order, (match[1], match[3], match[4]), strict=True))
        is_year = len(parts["y"]) in (2, 4) and len(parts["d"]) < 3
        return datetime(_year(parts["y"], style), int(parts["m"]), int(parts["d"])) if is_year else None
    if match := _MONTH_YEAR.fullmatch(text):
        return datetime(int(match[2]), int(match[1]), 1)
    if match := _PART_OF_YEAR.fullmatch(text):
        return _part_of_year(int(match[1] or match[6]), match[2] or match[4], int(match[3] or match[5]))
    if re.fullmatch(r"(1[6-9]|2[01])\d{6}", text):
        return datetime(int(text[:4]), int(text[4:6]), int(text[6:]))
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de(?= )", "", text))
    return _named_month(words, style)


def _part_of_year(year: int, part: str, number: int) -> datetime | None:
    """The parts are a quarter, a half or semester, an ISO week, and a day."""
    if part == "w":
        return datetime.fromisocalendar(year, number, 1)
    if part == "d":
        return datetime(year, 1, 1) + timedelta(number - 1) if 0 < number <= 366 else None
    return datetime(year, (3 if part == "q" else 6) * (number - 1) + 1, 1)


def _named_month(words: list[str], style: Style) -> datetime | None:
    numbers = [word for word in words if word.isdecimal()]
    months = [month_number(word) for word in words if not word.isdecimal()]
    if len(months) != 1 or not months[0] or len(numbers) not in (1, 2):
        return None
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return datetime(_year(year, style), months[0], int(day[0]) if day else 1) if len(year) in (2, 4) else None


def _year(digits: str, style: Style) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= style.pivot else 2000)
