"""A table's rows as arrays: their times, their values, and numbers for the text that may name series."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats, Ints
from streamfc.engine import Rejection
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.columns import Columns
from streamfc.files.date_reader import Dates
from streamfc.files.names import Spellings
from streamfc.files.numbers import Numbers, decimal_marks, is_gap
from streamfc.files.options import FileOptions
from streamfc.files.rows import RowSample, TextRow, TextTable
from streamfc.files.timing import Timing
from streamfc.files.units import Units, is_amount, split
from streamfc.wire.fields import MAX_VALUE, PER_SECOND, parse_time, shown


class CellBlock(NamedTuple):
    lines: Ints
    times: Floats
    local: NDArray[np.bool_]
    values: Floats  # a column each; NaN is missing, and infinity was refused
    codes: NDArray[np.int32]  # a column for each of `CellReader.spellings`
    faults: list[tuple[int, Rejection]]  # each with its column, or -1


class CellReader:
    def __init__(
        self,
        table: TextTable,
        sample: RowSample,
        timing: Timing,
        columns: Columns,
        dates: Dates,
        numbers: Numbers,
        options: FileOptions,
    ) -> None:
        self._header, self._width, self._timing = [table.titles, *table.header], len(table.titles), timing
        self.dates, self.numbers, self._per_second = dates, numbers, PER_SECOND.get(timing.unit, 0.0)
        self.units = {j: Units(sample.cells[j], sample.words[j]) for j in columns.values}
        self.spellings = {
            j: Spellings() for j in dict.fromkeys(columns.suggested + columns.text + columns.numbered)
        }
        self._needed = max([*columns.suggested, *timing.columns.values(), min(columns.values)]) + 1
        self._missing = set(options.missing)
        self._sentinels = [
            float(text)
            for text in options.missing
            if decimal_marks(text) and text.lstrip("-").replace(".", "", 1).isdecimal()
        ]
        self._last_time = "", (math.nan, False)

    def learn(self, row: TextRow) -> None:
        if len(row.cells) >= self._needed:
            for column in self.units if not self.numbers.mark else ():
                if column < len(row.cells) and (amount := split(row.cells[column])):
                    self.numbers.learn(amount[0])

    def read(self, rows: Iterable[TextRow]) -> CellBlock:
        lines, times, values, codes, faults = [], [], [], [], list[tuple[int, Rejection]]()
        for line, cells, fault in rows:
            if cells and (cells in self._header or _is_comment(cells)):
                continue
            try:
                if fault:
                    raise UserError(fault)
                cells = cells if len(cells) == self._width else self._fitted(cells)
                times.append(self.time_of(cells))
            except UserError as error:
                faults.append((-1, _fault(line, error)))
                continue
            lines.append(line)
            codes.append([spellings.code(cells[j]) for j, spellings in self.spellings.items()])
            values.append([self._value(cells[j], j, line, faults) for j in self.units])
        stamps, numbers = (
            np.array(times).reshape(-1, 2),
            np.array(values, float).reshape(len(lines), len(self.units)),
        )
        numbers[np.isin(numbers, self._sentinels)] = np.nan
        listed = np.array(codes, np.int32).reshape(len(lines), len(self.spellings))
        return CellBlock(np.array(lines, np.int64), stamps[:, 0], stamps[:, 1] > 0, numbers, listed, faults)

    def _fitted(self, cells: list[str]) -> list[str]:
        """A row may lack its last cells, or have a remark after them."""
        if len(cells) < self._needed or any(map(is_amount, cells[self._width :])):
            raise UserError(f"it has {len(cells)} cells where the table has {self._width}")
        return cells[: self._width] + [""] * (self._width - len(cells))

    def time_of(self, cells: list[str]) -> tuple[float, bool]:
        if self._timing.columns and ((text := self._timing.text(cells)) != self._last_time[0] or not text):
            self._last_time = text, parse_time(self.dates.read(text), self._per_second)
        return self._last_time[1]

    def _value(self, cell: str, column: int, line: int, faults: list[tuple[int, Rejection]]) -> float:
        try:
            if cell in self._missing:
                return math.nan
            if (number := self.numbers.read_plain(cell)) is None:
                if is_gap(cell):
                    return math.nan
                digits, unit = split(cell) or (cell, "")
                number = self.numbers.read(digits)
                number = self.units[column].convert(number, unit, cell) if unit else number
            if abs(number) > MAX_VALUE:
                raise UserError(f"value {shown(cell)} is not within ±{MAX_VALUE}")
        except UserError as error:
            faults.append((column, _fault(line, error)))
            return math.inf
        return number


def _is_comment(cells: list[str]) -> bool:
    first = cells[0]
    return first.startswith("```") or (
        first[:1] == "#"
        and (first in ("#group", "#datatype", "#default") or (first[1:2] == " " and not any(cells[1:])))
    )


def _fault(line: int, error: UserError) -> Rejection:
    if isinstance(error, AmbiguousError):
        raise AmbiguousError(f"line {line}: {error}")
    return Rejection(line, str(error))
