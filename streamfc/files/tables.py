"""Rows of cells to observations."""

from collections.abc import Iterator
from itertools import chain

from streamfc.errors import AmbiguousError, UserError
from streamfc.files.columns import Columns, find_columns
from streamfc.files.dates import Dates
from streamfc.files.delimited import Row, take_sample
from streamfc.files.numbers import Numbers
from streamfc.files.options import BATCH, FileOptions
from streamfc.wire.collector import Collector
from streamfc.wire.fields import PER_SECOND

# While 03/04/2025 or 1,234 could be read two ways, up to this many cells are read ahead for one that tells.
LOOK_AHEAD = 2_000_000


def read_table(
    rows: Iterator[Row | None], name: str, options: FileOptions, usual_mark: str | None
) -> Iterator[Collector]:
    sample = take_sample(rows)
    columns = find_columns([row for row in sample if row], options)
    reader = _Reader(columns, name, options, Numbers(options.decimal, usual_mark))
    held = [row for row in sample if not row or row.line >= columns.first_line]
    for row in filter(None, held):
        reader.learn(row)
    while not reader.is_settled and len(held) * columns.width < LOOK_AHEAD and (later := next(rows, None)):
        held.append(later)
        reader.learn(later)
    reader.dates.settle()
    reader.numbers.settle()
    into = Collector()
    for row in chain(held, rows):
        if row:
            reader.read(row, into)
        if len(into) >= (BATCH if row else 1):
            yield into
            into = Collector()
    yield into


class _Reader:
    def __init__(self, columns: Columns, name: str, options: FileOptions, numbers: Numbers) -> None:
        self._columns, self._name, self.numbers = columns, name, numbers
        self.dates, self._per_second = (
            Dates(options.day_first, columns.time_unit),
            PER_SECOND.get(columns.time_unit, 0.0),
        )
        self._header = columns.header and columns.header.cells
        self._needed = max([*columns.series, *columns.time, min(columns.values)]) + 1
        # In a wide table, the blanks above a series' first value are not missing steps.
        self._unbegun = set(columns.values) if len(columns.values) > 1 and not columns.series else set()

    @property
    def is_settled(self) -> bool:
        return self.dates.is_settled and self.numbers.is_settled

    def learn(self, row: Row) -> None:
        if len(row.cells) >= self._columns.width:
            self.dates.learn(self._time(row.cells))
            for column in self._columns.values:
                self.numbers.learn(row.cells[column])

    def read(self, row: Row, into: Collector) -> None:
        (line, cells), columns = row, self._columns
        if cells == self._header or (cells[0].startswith("# ") and not any(cells[1:])):
            return
        if len(cells) != columns.width:
            if len(cells) < self._needed or any(cells[columns.width :]):
                into.refuse(line, f"it has {len(cells)} cells where the table has {columns.width}")
                return
            cells += [""] * (columns.width - len(cells))
        prefix = [cells[column] for column in columns.series]
        try:
            time = self.dates.read(self._time(cells)) if columns.time else None
        except UserError as error:
            _refuse(into, line, error)
            return
        for column, suffix in columns.values.items():
            try:
                value = self.numbers.read(cells[column])
            except UserError as error:
                _refuse(into, line, error)
                continue
            if value is not None or column not in self._unbegun:
                self._unbegun.discard(column)
                name = "/".join([*prefix, suffix] if suffix else prefix) if prefix or suffix else self._name
                into.add(line, name, time, value, self._per_second)

    def _time(self, cells: list[str]) -> str:
        """Join a date and a time of day, or a year, month, day and hour."""
        parts = [cells[column] for column in self._columns.time]
        if len(parts) > 1 and len(parts[0]) == 4:
            return "-".join(parts[:3]) + "".join(f" {hour}:00" for hour in parts[3:])
        return " ".join(parts)


def _refuse(into: Collector, line: int, error: UserError) -> None:
    if isinstance(error, AmbiguousError):
        raise AmbiguousError(f"line {line}: {error}")
    into.refuse(line, str(error))
