"""Times that lack their date, month or year, which a line above the table or `--date` then gives."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from itertools import chain, pairwise
from typing import NamedTuple

from streamfc._times import DAY
from streamfc.errors import AmbiguousError
from streamfc.files.date_reader import Dates
from streamfc.files.dates import clock_seconds, is_clock, is_date, month_number, without_year
from streamfc.files.options import FileOptions
from streamfc.files.rollovers import Rollovers
from streamfc.files.rows import RowSample, TextRow, TextTable, take_sample, word_of
from streamfc.files.words import COMPACT, HINTS_AT_TIME, PARTS, TIME, UNIX

_YEAR = r"(?<![\d.])(?:19|20)\d\d(?!\.?\d)"
_MONTH = rf"[^\W\d]{{3,10}}\.?,? {_YEAR}|{_YEAR}-\d\d(?![-\d])"
_DATE = (
    r"(?<![\d.])(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?\.?[ -][^\W\d]{3,10}[ -]\d{4}|[^\W\d]{3,10} \d\d?,? \d{4})(?!\d)"
)
# Such a line is about the file or the device, and does not date the rows.
_OF_THE_FILE = re.compile(
    r"(?i)\b(exported|generated|printed|created|downloaded|updated|copyright|serial)\b|©"
)
_HALF_DAY = re.compile("(?i)[ap]m")


class _Partial(NamedTuple):
    columns: list[int]  # The first is given the whole time, and the others are emptied.
    lacks: str  # "date", "month" or "year"
    # From those cells: the share of the day, month or year that has passed, or None if they hold no time;
    place: Callable[[list[str]], float | None]
    # and with what they lack, and how many times that has come round, the whole time.
    whole: Callable[[list[str], str, int], str]
    is_required: bool  # Without what it lacks, it would be misread.


def with_whole_times(table: TextTable, options: FileOptions) -> TextTable:
    held = take_sample(table.rows, 1)
    table = table._replace(rows=chain(held, table.rows))
    sample = RowSample(table.titles, [row for row in held if row])
    if options.time_column == "none" or not (partial := _find(sample, bool(options.date))):
        return table
    stated = options.time_column
    if stated and not {*map(sample.named, [stated] if stated in sample.titles else stated.split("+"))} & {
        *partial.columns
    }:
        return table
    given = _given(partial.lacks, [options.date] if options.date else table.above)
    if len(given) != 1:
        if not (given or partial.is_required or options.date):
            return table
        label, why = sample.label(partial.columns[0]), "several are" if given else "none is"
        raise AmbiguousError(
            f"the times in column {label} have no {partial.lacks}, and {why} given:"
            " give --date, or --time-column none"
        )
    start = _iso(given[0], options) if partial.lacks != "year" else given[0]
    options.note(f"its times have no {partial.lacks}, so they start from {start}; --date gives another")
    places = [place for row in sample.rows if (place := _place(partial, row)) is not None]
    is_backwards = 2 * sum(b < a for a, b in pairwise(places)) > len(places)
    titles = ["" if j in partial.columns[1:] else title for j, title in enumerate(table.titles)]
    own = titles[partial.columns[0]]
    titles[partial.columns[0]] = "time" if is_clock(own) or not own else own
    keys, values = ([*map(sample.named, named)] for named in (options.series_columns, options.value_columns))
    rows = _completed(
        table,
        partial,
        start,
        Rollovers(partial.lacks, partial.columns, keys, values, is_backwards),
        [*given, *_given(partial.lacks, table.above)],
    )
    return table._replace(titles=titles, rows=rows)


def _find(sample: RowSample, has_date: bool) -> _Partial | None:
    every = [j for j in range(len(sample.titles)) if sample.cells[j]]
    yearless = [j for j in every if sample.mostly(j, without_year) and _holds_days(sample, j)]
    if any(
        j not in yearless
        and (
            sample.mostly(j, is_date)
            or sample.all_match(j, f"{COMPACT}|{UNIX}")
            or sample.words[j] in PARTS["year"]
        )
        for j in every
    ):
        return None
    if yearless := [j for j in yearless if not j or sample.words[j] in TIME]:
        cells = sample.cells[yearless[0]]
        # Mar-13, Mar-14 and so on are as often the ends of financial years.
        may_be_years = (
            all(re.fullmatch(r"[^\W\d]+[- ]\d\d", cell) for cell in cells)
            and len({c[:3] for c in cells}) == 1
        )
        is_required = not may_be_years and (
            sample.words[yearless[0]] in TIME or sample.mostly(yearless[0], is_date)
        )
        return _Partial(
            yearless[:1],
            "year",
            functools.partial(_place_in_year, _month_place(cells)),
            _with_year,
            is_required,
        )
    months = [
        j for j in every if sample.mostly(j, month_number) and (not j or sample.words[j] in PARTS["month"])
    ]
    months += [
        j for j in every if sample.words[j] in PARTS["month"][:-1] and sample.all_match(j, r"0?[1-9]|1[0-2]")
    ]
    days = [j for j in sample.by_word(PARTS["day"], every) if _are_days(sample.cells[j])]
    if any(
        sample.words[j] in TIME and not sample.mostly(j, is_clock) for j in every if j not in months + days
    ):
        return None
    if months:
        return _Partial(months[:1] + days[:1], "year", _place_of_month, _from_month, bool(days))
    if days:
        return _Partial(days[:1], "month", lambda cells: int(cells[0]) / 32, _from_day, False)
    clocks = [
        j for j in every if sample.mostly(j, is_clock) and (has_date or _may_be_time(sample.titles[j]))
    ][:1]
    halves = [j + 1 for j in clocks if j + 1 in every and sample.mostly(j + 1, _HALF_DAY.fullmatch)]
    if clocks and not any(sample.words[j] in TIME for j in every if j not in clocks):
        return _Partial(clocks + halves, "date", _place_in_day, _from_clock, False)
    return None


def _are_days(cells: list[str]) -> bool:
    """Days that are counted from 0, or past 31, are not those of a month."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    return len(numbers) >= 0.9 * len(cells) and min(numbers) >= 1 and max(numbers) <= 31


def _may_be_time(title: str) -> bool:
    return (
        not title or is_clock(title) or word_of(title) in TIME or bool(HINTS_AT_TIME.search(word_of(title)))
    )


def _holds_days(sample: RowSample, column: int) -> bool:
    """Where the month changes at every row, as in Jan-24, Feb-24 or 24-Jan, 24-Feb, the number is a year."""
    found = [
        *dict.fromkeys(
            (each["first"], each["second"]) for each in map(without_year, sample.cells[column]) if each
        )
    ]
    if any(each["clock"] for each in map(without_year, sample.cells[column][:50]) if each):
        return True
    if not found[0][1].isdecimal():
        found = [(second, first) for first, second in found]
    if any(len(second) == 1 for _, second in found):
        return True
    changes = sum(a[0] != b[0] for a, b in pairwise(found))
    is_month_first = not found[0][0].isdecimal() or max(int(a) for a, _ in found if a.isdecimal()) <= 12
    return not is_month_first or 2 * changes < len(found) - 1


def _given(lacks: str, lines: Sequence[str]) -> list[str]:
    pattern = {"date": _DATE, "month": _MONTH, "year": _YEAR}[lacks]
    lines = [line for line in lines if not _OF_THE_FILE.search(line)]
    found = [text for line in lines for text in re.findall(pattern, line) if lacks == "year" or is_date(text)]
    return list(dict.fromkeys(found))


def _iso(text: str, options: FileOptions) -> str:
    dates = Dates(options, "auto")
    dates.learn(text)
    dates.settle()
    return f"{dates.read(text):%F}"


def _place(partial: _Partial, cells: list[str]) -> float | None:
    try:
        place = partial.place([cells[j] for j in partial.columns])
    except (IndexError, ValueError):
        return None
    return place if place is not None and 0 <= place <= 1 else None


def _completed(
    table: TextTable, partial: _Partial, start: str, rollovers: Rollovers, given: list[str]
) -> Iterator[TextRow | None]:
    for row in table.rows:
        if row and (place := _place(partial, row.cells)) is not None and row.cells not in table.header:
            cells = ["" if j in partial.columns else cell for j, cell in enumerate(row.cells)]
            parts = [row.cells[j] for j in partial.columns]
            cells[partial.columns[0]] = partial.whole(parts, start, rollovers.at(row, place))
            row = row._replace(cells=cells)
        elif row and {*_given(partial.lacks, [" ".join(row.cells)])} - {*given}:
            raise AmbiguousError(
                f"line {row.line} gives another {partial.lacks}: put each in a file of its own"
            )
        yield row


def _place_in_day(cells: list[str]) -> float | None:
    return None if (seconds := clock_seconds(" ".join(cells))) is None else seconds / DAY


def _from_clock(cells: list[str], start: str, rounds: int) -> str:
    return f"{date.fromisoformat(start) + timedelta(rounds)} {' '.join(cells)}"


def _from_day(cells: list[str], start: str, rounds: int) -> str:
    years, month = divmod(int(start[5:7]) - 1 + rounds, 12)
    return f"{int(start[:4]) + years}-{month + 1:02}-{cells[0]:0>2}"


def _place_of_month(cells: list[str]) -> float:
    return (month_number(cells[0]) or int(cells[0])) / 12


def _from_month(cells: list[str], start: str, rounds: int) -> str:
    return f"{int(start) + rounds}-{month_number(cells[0]) or int(cells[0]):02}-{(*cells, '1')[1]:0>2}"


def _place_in_year(month_place: int, cells: list[str]) -> float | None:
    if not (found := without_year(cells[0])):
        return None
    parts = found["first"], found["second"]
    return (month_number(parts[0]) or month_number(parts[1]) or int(parts[month_place])) / 12


def _month_place(cells: list[str]) -> int:
    """Of two numbers, the month is the one that changes less often."""
    found = [(each["first"], each["second"]) for each in map(without_year, cells) if each]
    return min((0, 1), key=lambda k: sum(a[k] != b[k] for a, b in pairwise(found)))


def _with_year(cells: list[str], start: str, rounds: int) -> str:
    found = without_year(cells[0])
    assert found
    mark = (
        "." if found["date"].endswith(".") else "/" if (found["first"] + found["second"]).isdecimal() else " "
    )
    return (
        f"{found['first']}{mark}{found['second']}{mark}{int(start) + rounds} {found['clock'] or ''}".strip()
    )
