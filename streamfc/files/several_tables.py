"""Tables that lie one below another, each under titles of its own."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from streamfc._types import Floats
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.dates import is_clock, is_date
from streamfc.files.headers import find_table
from streamfc.files.numbers import is_gap
from streamfc.files.options import FileOptions, Understood
from streamfc.files.partial_times import with_whole_times
from streamfc.files.rows import RowSample, TextRow, TextTable, take_sample, word_of
from streamfc.files.tables import read_table
from streamfc.files.units import is_amount
from streamfc.files.words import COMPACT, PARTS, TIME, UNIX
from streamfc.wire.collector import Collector

MOST_TABLES = 200
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# InfluxDB's annotations, and fences of Markdown.
_NOTES = ("#group", "#datatype", "#default", "```")
_TIME_TITLES = {*TIME, *(word for part in ("year", "month", "day") for word in PARTS[part])}
Rows = Iterator[TextRow | None]


class _LeftOutError(UserError):
    """A table is of no use, which does not keep the others from being read."""


class _Spans:
    """Tables with the same titles are pages of one, unless they give the same series for the same times."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, ...], dict[int, tuple[float, float, set[str]]]] = {}

    def add(self, line: int, titles: tuple[str, ...], names: list[str], times: Floats) -> None:
        tables = self._seen.setdefault(titles, {})
        first, last, own = tables.get(line, (np.inf, -np.inf, set[str]()))
        first, last = np.fmin.reduce(times, initial=first), np.fmax.reduce(times, initial=last)
        own.update(names)
        tables[line] = first, last, own
        for other, (start, end, theirs) in tables.items():
            if other != line and first < end and start < last and not own.isdisjoint(theirs):
                raise AmbiguousError(
                    "it has the titles and the times of an earlier one: put each in a file of its own"
                )


def read_tables(
    rows: Rows,
    name: str,
    options: FileOptions,
    understood: Understood,
    mark: str | None,
    is_spaced: bool = False,
) -> Iterator[Collector]:
    """Read them all. `mark` is the decimal mark to assume.

    A series whose name a table with other titles has taken gets its table's number after it.
    """
    owners, numbers, is_timed = dict[str, tuple[str, ...]](), dict[tuple[str, ...], int](), False
    left_out, spans = list[tuple[int, UserError]](), _Spans()
    for line, table in _tables(rows, options, is_spaced):
        titles = _without_clocks(table.titles)
        number, own = (
            numbers.setdefault(titles, len(numbers) + 1),
            replace(understood) if owners else understood,
        )
        try:
            whole = with_whole_times(_of_use(table, options, bool(owners), is_timed), options)
            for collected in read_table(whole, name, options, own, mark):
                names, observations = collected.batch()
                is_timed |= not np.isnan(observations["time"]).all()
                spans.add(line, titles, names, observations["time"])
                taken = {each for each in names if owners.setdefault(each, titles) != titles}
                collected.rename([f"{each} (table {number})" if each in taken else each for each in names])
                yield collected
        except _LeftOutError as error:
            left_out.append((line, error))
        except UserError as error:
            raise type(error)(f"in the table at line {line}: {error}") if line > 1 else error from None
    if left_out and not owners:
        raise left_out[0][1]
    for line, cause in left_out:
        options.note(f"the table at line {line} is not read: {cause}")


def _tables(rows: Rows, options: FileOptions, is_spaced: bool) -> Iterator[tuple[int, TextTable]]:
    """Yield each with the line at which it starts, or 1 for the first. All share the lines above that one."""
    rest, above = [(1, rows)], None
    for _ in range(MOST_TABLES):
        line, rows = rest.pop()
        try:
            table = find_table(rows, options, is_spaced)
        except UserError as error:
            if line == 1:
                raise
            options.note(f"the rest, from line {line}, is not read: {error}")
            return
        above = table.above if above is None else above
        if not table.suggesting:  # Its times ran across the columns, so its rows are no longer the file's.
            yield line, table
            return
        own = _until_other_titles(table, rest)
        yield line, table._replace(rows=own, above=above)
        deque(own, 0)
        if not rest:
            return
    raise UserError(f"it has over {MOST_TABLES} tables: split it into several files")


def _until_other_titles(table: TextTable, rest: list[tuple[int, Rows]]) -> Rows:
    """Yield a table's own rows. If another table follows, add its line and its rows to `rest`.

    Titles are a row of words with a time's title among them; or, below a table with dates, any full row of
    words after a blank line. Other rows of words are remarks, and so faults within the table.
    """
    titles, last_line, is_dated = _without_clocks(table.titles), 0, False
    known = {word_of(title) for title in table.titles if title} | _TIME_TITLES
    opening = table.titles[0] if word_of(table.titles[0]) in TIME else None
    for row in table.rows:
        if row and last_line and (row.cells[0] == opening or _is_words(row.cells)):
            if row.cells in table.header or _without_clocks(row.cells) == titles:
                last_line = row.line
                continue
            is_apart = is_dated and row.line > last_line + 1 and row.cells[-1] and row.cells[0][:1] != "#"
            if is_apart or any(is_clock(cell) or word_of(cell) in known for cell in row.cells):
                rest.append((row.line, chain([row], table.rows)))
                return
        if row and not last_line:
            dated = [j for j, cell in enumerate(row.cells[: len(titles)]) if is_date(cell) or is_clock(cell)]
            if is_dated := bool(dated):
                known = ({word_of(titles[j]) for j in dated} | _TIME_TITLES) - {""}
        last_line = row.line if row else last_line
        yield row


def _is_words(cells: list[str]) -> bool:
    if any(map(_NUMBER.fullmatch, cells)) or cells[0].startswith(_NOTES):
        return False
    words = [cell for cell in cells if not is_gap(cell) and not is_clock(cell)]
    return len(words) > 1 and not any(is_amount(word) or is_date(word) for word in words)


def _without_clocks(titles: list[str]) -> tuple[str, ...]:
    """Some tools put the time of day where the first title would be."""
    return tuple("" if is_clock(title) else title for title in titles)


def _of_use(table: TextTable, options: FileOptions, is_later: bool, needs_times: bool) -> TextTable:
    """Return it, unless it lacks a column that is asked for, or follows another and has no series."""
    held = take_sample(table.rows, 1)
    sample = RowSample(table.titles, [row for row in held if row])
    try:
        for column in (*options.series_columns, *options.value_columns):
            sample.named(column)
    except UserError as error:
        raise _LeftOutError(str(error)) from None
    every = range(len(table.titles))
    times = [j for j in every if sample.words[j] in _TIME_TITLES or sample.mostly(j, _is_time)]
    if needs_times and not times:
        raise _LeftOutError("it has no times, so it is taken for a summary")
    if is_later and not any(any(map(is_amount, sample.cells[j])) for j in every if j not in times):
        raise _LeftOutError("it has no numbers")
    return table._replace(rows=chain(held, table.rows))


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_clock(cell) or bool(re.fullmatch(f"{COMPACT}|{UNIX}", cell))
