"""Finding a table's header, and what each column is."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamfc._schema import unknown
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.dates import is_clock, is_date
from streamfc.files.delimited import Row
from streamfc.files.numbers import decimal_marks, is_missing
from streamfc.files.options import FileOptions

# Usual headers, most telling first, without case, spaces, underscores or a unit in brackets.
TIME = (
    *(
        "time",
        "timestamp",
        "datetime",
        "date",
        "ds",
        "ts",
        "epoch",
        "unixtime",
        "datum",
        "zeit",
        "zeitstempel",
    ),
    *("fecha", "period", "t", "year", "month", "quarter", "week", "day"),
)
SERIES = (
    *(
        "series",
        "seriesid",
        "seriesname",
        "uniqueid",
        "itemid",
        "name",
        "symbol",
        "ticker",
        "sensor",
        "sensorid",
    ),
    *("metric", "variable", "key", "id", "item", "tag", "device", "deviceid", "entityid"),
)
VALUE = ("value", "values", "y", "val", "reading", "target", "wert", "valeur", "valor")
ROW_NUMBER = ("", "index", "id", "no", "nr", "row", "unnamed0", "indexlevel0")


@dataclass(frozen=True)
class Columns:
    header: Row | None
    first_line: int  # of the data
    width: int
    series: list[int]
    time: list[int]  # two, where the date and the time of day stand apart
    values: dict[int, str]  # each with what it adds to the series' name
    time_unit: str


def find_columns(sample: list[Row], options: FileOptions) -> Columns:
    start = next((k for k in range(len(sample)) if _starts_data(sample, k)), len(sample))
    if start == len(sample):
        raise UserError("no row of numbers was found" + (" in its first rows" if sample else ": it is empty"))
    data, header = sample[start:], _header(sample[:start], sample[start])
    width = len(header.cells) if header else Counter(len(row.cells) for row in data).most_common(1)[0][0]
    table = _Table(header.cells if header else [""] * width, data, bool(header), options)
    first_line = header.line + 1 if header else data[0].line
    if skipped := [row.line for row in sample if row.line < first_line and row is not header]:
        options.note(f"skipped above the table: line {', '.join(map(str, skipped))}")
    time = table.time_columns()
    series = table.series_columns(time)
    values = table.value_columns(time + series, bool(series))
    return Columns(header, first_line, width, series, time, values, table.time_unit(time))


def _word(title: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", title.lower()) or title.lower())


def _is_datum(cell: str) -> bool:
    return bool(decimal_marks(cell)) or is_date(cell)


def _starts_data(sample: list[Row], k: int) -> bool:
    """A row of data has a number or a date, no header's word, and its dates where later rows do."""
    cells = sample[k].cells
    below = [row.cells for row in sample[k + 1 : k + 21]]
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return False
    if not any(map(_is_datum, cells)):
        return False
    if any(_word(cell) in TIME[:4] for cell in cells) and not any(map(is_date, cells)):
        return False
    dated = [
        j for j in range(len(cells)) if below and all(j < len(row) and is_date(row[j]) for row in below[-3:])
    ]
    return all(is_date(cells[j]) for j in dated) and len(cells) >= min(map(len, below), default=0)


def _header(above: list[Row], first: Row) -> Row | None:
    """Take the row above the data, or the one above that if only it has a usual header."""
    filled = len(first.cells) - next(k for k, cell in enumerate(reversed(first.cells)) if cell)
    wide = [row for row in above if len(row.cells) >= filled]
    usual = [row for row in wide[-3:] if any(_word(cell) in TIME + SERIES + VALUE for cell in row.cells)]
    return next(reversed(usual or wide), None)


class _Table:
    def __init__(self, titles: list[str], data: list[Row], has_header: bool, options: FileOptions) -> None:
        self._titles, self._has_header, self._options = titles, has_header, options
        self._words = [_word(title) for title in titles]
        rows = [row.cells for row in data]
        self._cells = [
            [row[j] for row in rows if j < len(row) and not is_missing(row[j])] for j in range(len(titles))
        ]
        self._flagged = [self._named(name) for name in (*options.series_columns, *options.value_columns)]

    def time_columns(self) -> list[int]:
        if self._options.time_column is not None:
            stated = self._options.time_column
            return (
                []
                if stated == "none"
                else [self._named(name) for name in self._options.time_column.split("+")]
            )
        free = [j for j in range(len(self._titles)) if j not in self._flagged and self._cells[j]]
        dated, clocks = ([j for j in free if self._mostly(j, test)] for test in (is_date, is_clock))
        if dated:
            day = (self._by_word(TIME, dated) or dated)[0]
            return [day, *clocks[:1]] if all(":" not in cell for cell in self._cells[day]) else [day]
        named = self._by_word(TIME, free) if len(self._titles) > 1 else []
        if clocks and not self._options.value_columns:
            raise UserError(f"column {self._label(clocks[0])} has no date: --time-column none ignores it")
        if "year" in self._words and len(
            {self._words[j] for j in named} & {"month", "quarter", "week", "day"}
        ):
            parts = [
                self._words.index(word) for word in ("year", "month", "day", "hour") if word in self._words
            ]
            if "month" not in self._words or not self._mostly(parts[0], decimal_marks):
                raise AmbiguousError(
                    "the time is split over columns: name a --value-column, and --time-column none"
                )
            return parts
        if not self._has_header and len(free) > 1:
            named = [j for j in free if self._mostly(j, re.compile(r"1\d{9,18}(\.\d+)?").fullmatch)]
        return [j for j in named[:1] if len(self._words[j]) > 1 or self._is_ordered(j)]

    def series_columns(self, taken: list[int]) -> list[int]:
        if self._options.series_columns or self._options.name:
            return [self._named(name) for name in self._options.series_columns]
        free = [j for j in range(len(self._titles)) if j not in taken + self._flagged and self._cells[j]]
        text = [
            j for j in free if not any(map(decimal_marks, self._cells[j])) and not self._mostly(j, is_date)
        ]
        text = [j for j in text if self._words[j] not in VALUE and not self._mostly(j, is_clock)]
        numbered = [j for j in free if self._words[j].endswith(("id", "series")) and not self._counts_rows(j)]
        if named := self._by_word(SERIES, text + numbered):
            return named[:1]
        varying = [j for j in text if len(set(self._cells[j])) > 1]
        if not taken and varying and self._has_header:
            raise AmbiguousError(
                f"column {self._label(varying[0])} may name series: give --series-column or --name"
            )
        if not self._has_header:
            return text
        # Where no time repeats, the text is a remark on one series.
        times = list(zip(*(self._cells[j] for j in taken), strict=False))
        if (
            varying
            and len(set(times)) >= 0.9 * len(times)
            and len(set(self._cells[varying[0]])) < len(times) / 2
        ):
            self._options.note(f"column {self._label(varying[0])} is no name unless --series-column says so")
        return varying if len(set(times)) < 0.9 * len(times) else []

    def value_columns(self, taken: list[int], named: bool) -> dict[int, str]:
        free = [j for j in range(len(self._titles)) if j not in taken and (self._titles[j] or self._cells[j])]
        numeric = [j for j in free if not self._cells[j] or self._mostly(j, decimal_marks)]
        numeric = [j for j in numeric if len(numeric) == 1 or not (self._has_header and self._counts_rows(j))]
        exact = [
            j for j in free if self._words[j] in VALUE and (self._words[j] != "y" or "x" not in self._words)
        ]
        chosen = [self._named(name) for name in self._options.value_columns] or (
            exact if len(exact) == 1 else numeric
        )
        if not chosen:
            raise UserError("no column holds numbers: --value-column names one")
        if (ignored := [j for j in free if j not in chosen]) and not self._options.value_columns:
            self._options.note(f"not used: column {', '.join(map(self._label, ignored))}")
        names = {j: self._titles[j] or f"column{j + 1}" for j in chosen}
        if len(set(names.values())) < len(names):
            raise AmbiguousError("two columns have the same header: --value-column picks one by its number")
        in_long_form = named or self._options.name or self._words[chosen[0]] in ("", *VALUE)
        return {chosen[0]: ""} if len(chosen) == 1 and in_long_form else names

    def time_unit(self, time: list[int]) -> str:
        """Small whole numbers may be years, and numbers near 45,000 a spreadsheet's days."""
        cells = self._cells[time[0]] if len(time) == 1 and self._options.time_unit == "auto" else []
        word = self._words[time[0]] if time else ""
        if cells and all(re.fullmatch(r"(1[6-9]|2[01])\d\d", cell) for cell in cells):
            return "year" if word in ("year", "date", "datum", "period", "ds") else "auto"
        if cells and all(re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell) for cell in cells):
            if word not in ("date", "datetime", "datum", "day") and all(map(str.isdecimal, cells)):
                raise AmbiguousError(
                    f"time {cells[0]} may be seconds or a spreadsheet's days: give --time-unit s or excel"
                )
            self._options.note("its times are read as a spreadsheet's days; --time-unit names another unit")
            return "excel"
        return self._options.time_unit

    def _named(self, name: str) -> int:
        for spelling in (str, str.lower):
            if spelling(name) in (titles := list(map(spelling, self._titles))):
                return titles.index(spelling(name))
        if name.isdecimal() and 0 < int(name) <= len(self._titles):
            return int(name) - 1
        raise UserError(unknown("column", name, filter(None, self._titles)))

    def _by_word(self, words: Sequence[str], among: list[int]) -> list[int]:
        return sorted(
            (j for j in among if self._words[j] in words), key=lambda j: words.index(self._words[j])
        )

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self._cells[column][:50]
        return 2 * sum(map(bool, map(test, cells))) >= len(cells) > 0

    def _is_ordered(self, column: int) -> bool:
        numbers = [float(cell) for cell in self._cells[column] if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
        return (
            numbers in (sorted(numbers), sorted(numbers, reverse=True))
            or len(set(numbers)) < len(numbers) / 2
        )

    def _counts_rows(self, column: int) -> bool:
        cells = self._cells[column]
        return (
            self._words[column] in ROW_NUMBER
            and all(map(str.isdecimal, cells))
            and len(set(cells)) == len(cells)
        )

    def _label(self, column: int) -> str:
        return repr(self._titles[column]) if self._titles[column] else str(column + 1)
