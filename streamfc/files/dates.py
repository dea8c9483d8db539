"""Dates and times as people write them."""

import re
from datetime import UTC, datetime, timedelta, timezone

from streamfc.errors import AmbiguousError, UserError
from streamfc.wire.fields import shown

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:^|[ ,]++(?:at )?|(?<=\d)[t_])(\d\d?)"
    r"(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])\.?m\.?)?| ?([ap])\.?m\.?)"
    r" ?(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?(?: utc)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.m年] ?(\d\d?)月?(?:[-/.]? ?(\d\d?)日?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)(([01]\d|2[0-3])[0-5]\d([0-5]\d)?)?")
_NUMERIC = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d+)?")
EXCEL_EPOCH = datetime(1899, 12, 30)


def is_date(cell: str) -> bool:
    return not _NUMERIC.fullmatch(cell) and any(_parse(cell, day_first) for day_first in (True, False))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(cell.lower()))


class Dates:
    """Learns from a file's cells whether the day or the month comes first, and then reads them."""

    def __init__(self, day_first: bool | None, unit: str) -> None:
        """`unit` is that of bare numbers: auto, s, ms, us, ns, year or excel."""
        self.day_first, self._unit = day_first, unit
        self._unclear: str | None = None

    def learn(self, cell: str) -> None:
        match = _YEAR_LAST.search(cell) if self.day_first is None else None
        if match and not cell[: match.start()][-1:].isdigit():
            readings = [day_first for day_first in (True, False) if _parse(cell, day_first)]
            if len(readings) == 1 or (readings and match[2] == "."):  # Nobody puts the month first with dots.
                self.day_first = readings[0]
            elif readings and int(match[1]) != int(match[3]):
                self._unclear = self._unclear or cell

    @property
    def is_settled(self) -> bool:
        return self.day_first is not None or not self._unclear

    def settle(self) -> None:
        if not self.is_settled:
            raise AmbiguousError(
                f"the date {shown(self._unclear)} can be read two ways: give --day-first or --month-first"
            )

    def read(self, cell: str) -> datetime | str:
        """Return the time, or a Unix time's digits."""
        if _NUMERIC.fullmatch(cell):
            return self._read_number(cell.replace(",", "."))
        if self.day_first is None and not cell[:4].isdigit():
            self.learn(cell)
            self.settle()
        moment = _parse(cell, self.day_first is not False)
        if moment is None:
            hint = "; earlier rows put the day and month the other way" if is_date(cell) else ""
            raise UserError(
                f"time {shown(cell)} is not a date that can be read{hint}" if cell else "the time is blank"
            )
        return moment

    def _read_number(self, cell: str) -> datetime | str:
        try:
            if self._unit == "excel":
                return EXCEL_EPOCH + timedelta(seconds=round(float(cell) * 86400))
            if self._unit == "year":
                return datetime(int(float(cell)), 1, 1) + timedelta(days=round(float(cell) % 1 * 365.25))
            if self._unit == "auto" and _COMPACT.fullmatch(cell):
                return datetime.strptime(cell.ljust(14, "0"), "%Y%m%d%H%M%S")
        except (ValueError, OverflowError):
            raise UserError(f"time {shown(cell)} is not a date") from None
        return cell


def _parse(cell: str, day_first: bool) -> datetime | None:
    try:
        return datetime.fromisoformat(cell) if cell[4:5] == "-" else _spelled(cell, day_first)
    except (ValueError, OverflowError):
        try:
            return _spelled(cell, day_first)
        except (ValueError, OverflowError):
            return None


def _spelled(cell: str, day_first: bool) -> datetime | None:
    text = _WEEKDAY.sub("", " ".join(cell[:80].lower().split()))
    clock = _CLOCK.search(text)
    day = _day(text[: clock.start()] if clock else text, day_first)
    if day is None or clock is None:
        return day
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


def _day(text: str, day_first: bool) -> datetime | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return datetime(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        return datetime(_year(match[4]), int(month), int(day))
    if match := _MONTH_YEAR.fullmatch(text):
        return datetime(int(match[2]), int(match[1]), 1)
    if match := _QUARTER.fullmatch(text):
        return datetime(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if _COMPACT.fullmatch(text) and len(text) == 8:
        return datetime.strptime(text, "%Y%m%d")
    return _named_month(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))


def _named_month(words: list[str]) -> datetime | None:
    numbers = [word for word in words if word.isdecimal()]
    months = [
        k for word in words for k, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)
    ]
    if len(months) != 1 or len(numbers) != len(words) - 1 or len(numbers) not in (1, 2):
        return None
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return datetime(_year(year), months[0], int(day[0]) if day else 1) if len(year) in (2, 4) else None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)
