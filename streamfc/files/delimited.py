"""Lines to rows of cells: finding the delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from streamfc.errors import AmbiguousError
from streamfc.files.dates import is_date
from streamfc.files.numbers import decimal_marks
from streamfc.files.options import FileOptions
from streamfc.files.rows import TextRow, take_sample
from streamfc.files.units import is_amount

# In order of preference, since a comma may also be a decimal mark. NONE is a single column.
NONE = "\x1f"
DELIMITERS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def split(lines: Iterator[str | None], options: FileOptions) -> tuple[Iterator[TextRow | None], str]:
    """Return the rows that are not blank, with None wherever a pipe fell idle, and the delimiter."""
    sample = take_sample(lines, 2)
    declared = _DECLARED.fullmatch(sample[0] or "") if sample else None
    if declared:
        sample[0] = "\n"
    filled = [line for line in sample if line and line.strip() and not line.startswith("#")]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(filled, options))
    return _rows(chain(sample, lines), delimiter), delimiter


def _rows(lines: Iterable[str | None], delimiter: str) -> Iterator[TextRow | None]:
    idle = 0

    def text() -> Iterator[str]:
        nonlocal idle
        for line in lines:
            idle += line is None
            yield "" if line is None else line.strip() if delimiter == " " else line

    reader, seen = csv.reader(text(), delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        if not cells and idle > seen:
            seen = idle
            yield None
        elif any(tidy := [cell.strip() for cell in cells]):
            yield TextRow(reader.line_num - idle, tidy)


def _delimiter(lines: list[str], options: FileOptions) -> str:
    for delimiter in DELIMITERS:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        widths = Counter(len(row) for row in rows[len(rows) // 2 :])
        if widths and 2 * widths[1] <= widths.total() and widths[1] < widths.total():
            return NONE if delimiter == "," and _is_one_column(lines, rows, options) else delimiter
    last = [cell for row in csv.reader(lines[-3:], delimiter=NONE) for cell in row]
    spaced = all(
        len(cell.split()) > 1 and not is_amount(cell.strip()) and not is_date(cell.strip()) for cell in last
    )
    return " " if spaced and last else NONE


def _is_one_column(lines: list[str], rows: list[list[str]], options: FileOptions) -> bool:
    """Whether the commas are within numbers, as in 1,5."""
    split_rows = [line.strip() for line, row in zip(lines, rows, strict=False) if len(row) > 1]
    if not all(", " not in line and decimal_marks(line) for line in split_rows):
        return False
    if options.decimal or len(split_rows) < len(lines):
        return options.decimal == "," or len(rows[0]) == 1
    raise AmbiguousError(f"{split_rows[0]!r} may be one number or two: give --decimal , or --delimiter ,")
