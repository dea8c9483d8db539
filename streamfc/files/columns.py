"""What each column of a table is: a time, a value, or something that may name a series."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamfc.errors import AmbiguousError, UserError
from streamfc.files.dates import is_clock, is_date
from streamfc.files.numbers import decimal_marks, is_gap
from streamfc.files.options import FileOptions
from streamfc.files.rows import RowSample, TextRow
from streamfc.files.timing import Timing
from streamfc.files.units import is_amount
from streamfc.files.words import ROW_NUMBER, SERIES, VALUE
from streamfc.wire.fields import shown

# Of the columns of whole numbers, only so many of the first are tried as names of series.
MOST_NUMBERED = 12


class Columns(NamedTuple):
    values: list[int]  # some may yet turn out to name series
    plain: list[int]  # the columns of bare numbers. Where there is only one, it adds nothing to a name.
    suggested: list[int]  # by a flag, a title, or the first rows, as naming the series
    is_named: bool  # by a flag or a title, so that those are kept
    text: list[int]  # the other columns that might name them,
    numbered: list[int]  # and those of whole numbers


def find_columns(
    sample: RowSample, timing: Timing, times: list[int], suggesting: int, options: FileOptions
) -> Columns:
    """`times` are the columns that hold times besides those of `timing`."""
    stated, chosen = (
        [*map(sample.named, names)] for names in (options.series_columns, options.value_columns)
    )
    taken = [*timing.columns.values(), *stated]
    free = [j for j in range(len(sample.titles)) if j not in taken and (sample.titles[j] or sample.cells[j])]
    numeric = [j for j in free if _holds(sample, j, is_amount)]
    numeric = [j for j in numeric if len(numeric) == 1 or not (sample.has_header and _counts_rows(sample, j))]
    exact = [
        j for j in free if sample.words[j] in VALUE and (sample.words[j] != "y" or "x" not in sample.words)
    ]
    exact = [j for j in exact if j in numeric or not numeric]
    plain = chosen or (exact if len(exact) == 1 else [j for j in numeric if _holds(sample, j, decimal_marks)])
    values = chosen or (exact if len(exact) == 1 else [j for j in numeric if j not in times])
    if not values:
        example = next(
            (
                f": column {sample.label(j)} has {shown(sample.cells[j][0])}"
                for j in reversed(free)
                if sample.cells[j]
            ),
            "",
        )
        raise UserError(f"no column holds numbers{example}; --value-column names one")
    if stated or options.name:
        return Columns(values, plain, stated, True, [], [])
    others = [
        j
        for j in free
        if j not in chosen + exact + times
        and not sample.mostly(j, is_date)
        and not sample.mostly(j, is_clock)
    ]
    first = RowSample(sample.titles, [TextRow(0, cells) for cells in sample.rows[:suggesting]])
    suggested, is_named = _suggested(first, [j for j in others if first.cells[j]], timing)
    text = [
        j for j in others if j not in suggested and not (sample.cells[j] and sample.mostly(j, decimal_marks))
    ]
    numbered = [j for j in others if j not in suggested and sample.all_match(j, r"-?\d+")][:MOST_NUMBERED]
    return Columns(values, plain, suggested, is_named, text, numbered)


def _holds(sample: RowSample, column: int, test: Callable[[str], object]) -> bool:
    """A column that is empty so far may yet hold numbers."""
    cells = [cell for cell in sample.cells[column] if not is_gap(cell)][:50]
    return 2 * sum(map(bool, map(test, cells))) >= len(cells) and bool(
        cells or not sample.all_match(column, r"\w+")
    )


def _suggested(first: RowSample, free: list[int], timing: Timing) -> tuple[list[int], bool]:
    text = [j for j in free if not any(map(decimal_marks, first.cells[j]))]
    numbered = [j for j in free if first.words[j].endswith(("id", "series")) and not _counts_rows(first, j)]
    if named := first.by_word(SERIES, text + numbered):
        return named[:1], True
    varying = [j for j in text if len(set(first.cells[j])) > 1]
    if not timing.columns:
        varying = [j for j in varying if not first.mostly(j, is_amount)]
    if not timing.columns and varying and first.has_header:
        raise AmbiguousError(
            f"column {first.label(varying[0])} may name series: give --series-column or --name"
        )
    if not first.has_header:
        return [j for j in text if not first.mostly(j, is_amount)], not timing.columns
    times = list(zip(*(first.cells[j] for j in timing.columns.values()), strict=False))
    return varying if len(set(times)) < 0.9 * len(times) else [], False


def _counts_rows(sample: RowSample, column: int) -> bool:
    cells = sample.cells[column]
    return (
        bool(sample.titles[column] or not column)
        and sample.words[column] in ROW_NUMBER
        and all(map(str.isdecimal, cells))
        and len(set(cells)) == len(cells)
    )


def suffixes(sample: RowSample, columns: Columns, keys: list[int], options: FileOptions) -> dict[int, str]:
    """Return the columns of values, each with what it adds to a series' name."""
    values = [j for j in columns.values if j not in keys]
    names = {j: sample.titles[j] or f"column{j + 1}" for j in values}
    counts = Counter(names.values())
    if repeated := [j for j in values if counts[names[j]] > 1]:
        options.note(f"several columns are called {sample.label(repeated[0])}, so each has its number added")
        names |= {j: f"{names[j]} ({j + 1})" for j in repeated}
    plain = [j for j in columns.plain if j not in keys] or values
    if (
        len(plain) == 1
        and plain[0] in names
        and (keys or options.name or sample.words[plain[0]] in ("", *VALUE))
    ):
        names[plain[0]] = ""
    return names
