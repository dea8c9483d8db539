"""Tables whose times run across the columns: years or dates, the months of a year, or the times of a day.

Such a table is turned into a long one, with a row for each of those cells.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, pairwise

from streamfc.files.dates import clock_seconds, is_date, month_number
from streamfc.files.numbers import is_gap
from streamfc.files.options import FileOptions
from streamfc.files.rows import TextRow, TextTable
from streamfc.files.units import is_amount

# The header is sought in this many rows, and needs this many times side by side.
SEARCHED, FEWEST = 40, 3
_YEAR = re.compile(r"(?i)(?:y|yr|fy|x|f)? ?((?:1[6-9]|2[01])\d\d)(?:\.0| ?\[.*\])?")
_HOUR = re.compile(r"(?i)(?:h|hr|he|hour)[ _]?(\d\d?)")
Join = Callable[[list[str], str], str]  # from a row's cells and a column's time, to the whole time


def find_across(
    sample: list[TextRow], rows: Iterable[TextRow | None], options: FileOptions
) -> TextTable | None:
    """`rows` are all the file's, from the first."""
    if options.time_column or options.value_columns:
        return None
    for k, header in enumerate(sample[:SEARCHED]):
        below = [row.cells for row in sample[k + 1 : k + 21] if 2 * len(row.cells) > len(header.cells)]
        for read in (_year, _date, _month, _clock) if below and len(header.cells) >= FEWEST else ():
            times = _longest_run(header.cells, read)
            if len(times) < FEWEST or not _holds_amounts(below, list(times), read):
                continue
            if found := _joining(read, [*range(min(times))], below):
                join, taken = found
                kept = [j for j in range(len(header.cells)) if j not in times and j != taken]
                kept = [
                    j for j in kept if j < min(times) or not any(is_amount(_cell(row, j)) for row in below)
                ]
                first, last = header.cells[min(times)], header.cells[max(times)]
                options.note(f"its times run across the columns, from {first!r} to {last!r}")
                times = _past_midnight(times) if read is _clock else times
                long = _long_rows(
                    (row for row in rows if not row or row.line > header.line), header, kept, times, join
                )
                return TextTable(
                    ["time", "value", *(f"{header.cells[j]} " for j in kept)], long, suggesting=0
                )
    return None


def _year(cell: str) -> str | None:
    return found[1] if (found := _YEAR.fullmatch(cell)) else None


def _date(cell: str) -> str | None:
    return cell if is_date(cell) else None


def _month(cell: str) -> str | None:
    return f"{number:02}" if (number := month_number(cell)) else None


def _clock(cell: str) -> str | None:
    seconds = 3600 * int(found[1]) if (found := _HOUR.fullmatch(cell)) else clock_seconds(cell)
    return None if seconds is None else f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _longest_run(cells: list[str], read: Callable[[str], str | None]) -> dict[int, str]:
    """Return the times by column. They must all differ, and years must be in order."""
    runs = (
        list(run)
        for is_time, run in groupby(enumerate(map(read, cells)), lambda pair: bool(pair[1]))
        if is_time
    )
    times = {j: time or "" for j, time in max(runs, key=len, default=[])}
    listed = list(times.values())
    is_ordered = read is not _year or listed in (sorted(listed), sorted(listed, reverse=True))
    return times if is_ordered and len(set(listed)) == len(listed) else {}


def _holds_amounts(below: list[list[str]], columns: list[int], read: Callable[[str], str | None]) -> bool:
    """Whether the rows below look like years too, which shows that these are amounts near 2,000."""
    cells = [cell for row in below for j in columns if not is_gap(cell := _cell(row, j))]
    return 2 * sum(map(is_amount, cells)) > len(cells) > 1.1 * sum(bool(read(cell)) for cell in cells)


def _joining(
    read: Callable[[str], str | None], left: list[int], below: list[list[str]]
) -> tuple[Join, int] | None:
    """Return how a cell's time is made, and the column that takes part in that, or -1."""

    def first_that(test: Callable[[str], object]) -> int | None:
        return next(
            (j for j in left if 2 * sum(bool(test(_cell(row, j))) for row in below) > len(below)), None
        )

    day = first_that(lambda cell: is_date(cell) or re.fullmatch(r"(19|20)\d{6}", cell))
    if read is _clock:
        return (
            None
            if day is None
            else (lambda cells, time: f"{cells[day].removesuffix(' 00:00:00')} {time}", day)
        )
    if read is _month:
        year = first_that(_year)
        return None if year is None else (lambda cells, time: f"{_year(cells[year])}-{time}-01", year)
    if read is _year and (month := first_that(month_number)) is not None:
        return lambda cells, time: f"{time}-{_month(cells[month])}-01", month
    if day is not None or first_that(lambda cell: re.fullmatch(r"1\d{9,18}", cell)) is not None:
        return None  # The rows have times, so these titles are names.
    return lambda _, time: f"{time}-01-01" if read is _year else time, -1


def _past_midnight(times: dict[int, str]) -> dict[int, str]:
    """A last 00:00 ends the day."""
    ending = {
        j: "24:00:00" for (_, before), (j, time) in pairwise(times.items()) if time == "00:00:00" < before
    }
    return times | {j: time for j, time in ending.items() if j == max(times)}


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _long_rows(
    rows: Iterable[TextRow | None], header: TextRow, kept: list[int], times: dict[int, str], join: Join
) -> Iterator[TextRow | None]:
    for row in rows:
        if row is None:
            yield None
        elif row.cells != header.cells:
            labels = [_cell(row.cells, j) for j in kept]
            yield from (
                TextRow(row.line, [join(row.cells, time), value, *labels])
                for j, time in times.items()
                if not is_gap(value := _cell(row.cells, j))
            )
