"""Reading one file's times. What a cell such as 03/04/25 leaves open is settled by all the others."""

import re
from calendar import isleap
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from streamfc.errors import AmbiguousError, UserError
from streamfc.files.dates import NUMERIC, ORDERS, THREE_NUMBERS, Style, is_date, parse
from streamfc.files.options import FileOptions
from streamfc.wire.fields import shown

EXCEL_EPOCH = datetime(1899, 12, 30)
# An order is ruled out if its longest gap, in its usual steps, is this many times another's.
MORE_BROKEN = 8
MOST_DAYS = 40_000
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)(([01]\d|2[0-3])[0-5]\d([0-5]\d)?)?")
_FORMATS = {"dmy": r"(dd|tt)\W+mm\W+(yy|jj)", "mdy": r"mm\W+dd\W+yy", "ymd": r"(?<!y)yy\W+mm\W+dd"}


class Dates:
    def __init__(self, options: FileOptions, unit: str, caption: str = "") -> None:
        """`unit` is that of bare numbers, as `timing.unit_of` gives it. `caption` may show the format."""
        stated = "ymd" if options.year_first else {True: "dmy", False: "mdy", None: None}[options.day_first]
        stated = stated or next((o for o, form in _FORMATS.items() if re.search(form, caption.lower())), None)
        self._orders, self._unit, self._style = (
            [stated] if stated else list(ORDERS),
            unit,
            Style(stated or "dmy"),
        )
        self._days: dict[
            str, str
        ] = {}  # those written as three numbers, each with the first cell that had it
        self._short_years, self._has_times_of_day = set[int](), False

    def learn(self, cell: str) -> None:
        if cell[:4].isdigit():
            return
        if found := THREE_NUMBERS.search(cell):
            self._has_times_of_day |= self._days.get(found[0], cell) != cell
            if found[0] not in self._days and len(self._days) < MOST_DAYS:
                self._days[found[0]] = cell
        elif not re.search(r"\d{4}", cell) and (moment := parse(cell, self._style)):
            self._short_years.add(moment.year % 100)

    @property
    def is_settled(self) -> bool:
        """Whether no later cell could change the reading of these."""
        return len({tuple(days) for days in self._readings().values()}) <= 1

    def settle(self) -> None:
        readings = self._most_continuous(self._readings())
        if "dmy" in readings and any("." in day for day in self._days):
            readings.pop("mdy", None)  # With dots, the month comes first only if nothing else is continuous.
        if len(readings) > 1:
            readings.pop("ymd", None)
        if len({tuple(days) for days in readings.values()}) > 1:
            cell = next(
                c for day, c in self._days.items() if parse(day, Style("dmy")) != parse(day, Style("mdy"))
            )
            flags = "--day-first or --month-first" + ", or --year-first" * (not re.search(r"\d{4}", cell))
            raise AmbiguousError(f"the date {shown(cell)} can be read two ways: give {flags}")
        self._orders, pivot = list(readings) if self._days else self._orders, Style().pivot
        short = (not re.search(r"\d{4}", day) for day in self._days)
        years = self._short_years | {
            d.year % 100 for d, s in zip(readings[self._orders[0]], short, strict=True) if d and s
        }
        while {pivot, pivot - 1} <= years:  # A run of years is not broken by a century.
            pivot -= 1
        self._style = Style(self._orders[0], pivot)

    def _readings(self) -> dict[str, list[datetime | None]]:
        """Return the days in each order that can read most of them."""
        readings = {order: [parse(day, Style(order)) for day in self._days] for order in self._orders}
        most = max(sum(map(bool, days)) for days in readings.values())
        return {order: days for order, days in readings.items() if sum(map(bool, days)) == most}

    def _most_continuous(
        self, readings: dict[str, list[datetime | None]]
    ) -> dict[str, list[datetime | None]]:
        brokenness = {
            order: self._brokenness(sorted(set(filter(None, days)))) for order, days in readings.items()
        }
        least = min(brokenness.values())
        return {order: days for order, days in readings.items() if brokenness[order] < MORE_BROKEN * least}

    def _brokenness(self, days: list[datetime]) -> float:
        """Return the longest gap in usual steps, which is large if day and month are the wrong way round.

        Dates a year apart that neither start nor end a month are taken for misread days, so their step counts
        as a day.
        """
        gaps = [(later - earlier).days for earlier, later in pairwise(days)] or [1]
        is_round = all(day.day == 1 or (day + timedelta(1)).day == 1 for day in days)
        is_daily = self._has_times_of_day or (median(gaps) > 360 and not is_round)
        return max(gaps) / (1 if is_daily else median(gaps))

    def read(self, cell: str) -> datetime | str:
        """Return the time, or a Unix time's digits."""
        if NUMERIC.fullmatch(cell):
            return self._read_number(cell.replace(",", "."))
        if len(self._orders) > 1 and (found := THREE_NUMBERS.search(cell)) and found[0] not in self._days:
            self.learn(cell)
            self.settle()
        if (moment := parse(cell, self._style)) is None:
            hint = "; the other rows put the day and month another way" if is_date(cell) else ""
            raise UserError(
                f"time {shown(cell)} is not a date that can be read{hint}" if cell else "the time is blank"
            )
        return moment

    def _read_number(self, cell: str) -> datetime | str:
        try:
            if self._unit == "excel":
                return EXCEL_EPOCH + timedelta(seconds=round(float(cell) * 86400))
            if self._unit in ("year", "month"):
                return _decimal_year(float(cell), self._unit == "month")
            if self._unit == "compact" or (self._unit == "auto" and _COMPACT.fullmatch(cell)):
                year, month, day, hour, minute, second = (int(part or 0) for part in _digits(cell))
                return datetime(year, month, day if cell[6:] else 1) + timedelta(
                    0, 3600 * hour + 60 * minute + second
                )
        except (ValueError, OverflowError):
            raise UserError(f"time {shown(cell)} is not a date") from None
        return cell


def _digits(cell: str) -> list[str]:
    return [cell[:4], *(cell[at : at + 2] for at in range(4, 14, 2))]


def _decimal_year(number: float, is_monthly: bool) -> datetime:
    """Both the start of a month and its middle stand for that month."""
    if is_monthly:
        year, month = divmod(int(12 * number + 0.25), 12)
        return datetime(year, month + 1, 1)
    return datetime(int(number), 1, 1) + timedelta(int(number % 1 * (365 + isleap(int(number))) + 0.25))
