"""Tables that lie one below another, each under titles of its own."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from streamfc.errors import UserError
from streamfc.files.dates import is_clock, is_date
from streamfc.files.headers import find_table
from streamfc.files.numbers import is_gap
from streamfc.files.options import FileOptions, Understood
from streamfc.files.partial_times import with_whole_times
from streamfc.files.rows import RowSample, TextRow, TextTable, word_of
from streamfc.files.tables import read_table
from streamfc.files.units import is_amount
from streamfc.files.words import HINTS_AT_TIME, TIME
from streamfc.wire.collector import Collector

MOST_TABLES = 200
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# InfluxDB's annotations, and fences of Markdown.
_NOTES = ("#group", "#datatype", "#default", "```")
Rows = Iterator[TextRow | None]


class _LeftOutError(UserError):
    """A table is of no use, which does not keep the others from being read."""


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
    left_out: list[tuple[int, UserError]] = []
    for line, table in _tables(rows, options, is_spaced):
        titles = _without_clocks(table.titles)
        number, own = (
            numbers.setdefault(titles, len(numbers) + 1),
            replace(understood) if owners else understood,
        )
        try:
            _check_use(table, options, is_timed)
            for collected in read_table(with_whole_times(table, options), name, options, own, mark):
                names, observations = collected.batch()
                is_timed |= not np.isnan(observations["time"]).all()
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

    Titles are a row of words that has one of this table's titles, or a word for time; or, in a table with
    times and no blank line so far, any row of words after one.
    """
    known = {word_of(title) for title in table.titles if title} | {*TIME[:4]}
    titles, last_line, is_solid = _without_clocks(table.titles), 0, False
    for row in table.rows:
        if row and last_line and not any(map(_NUMBER.fullmatch, row.cells)) and _is_words(row.cells):
            if row.cells in table.header or _without_clocks(row.cells) == titles:
                last_line = row.line
                continue
            if known & {*map(word_of, row.cells)} or (is_solid and row.line > last_line + 1):
                rest.append((row.line, chain([row], table.rows)))
                return
        if row:
            has_time = not last_line and any(is_date(cell) or is_clock(cell) for cell in row.cells)
            is_solid, last_line = (
                has_time or (is_solid and (row.line == last_line + 1 or len(row.cells) < 2)),
                row.line,
            )
        yield row


def _is_words(cells: list[str]) -> bool:
    words = [cell for cell in cells if not is_gap(cell) and not is_clock(cell)]
    return (
        len(words) > 1
        and not cells[0].startswith(_NOTES)
        and not any(is_amount(w) or is_date(w) for w in words)
    )


def _without_clocks(titles: list[str]) -> tuple[str, ...]:
    """Some tools put the time of day where the first title would be."""
    return tuple("" if is_clock(title) else title for title in titles)


def _check_use(table: TextTable, options: FileOptions, needs_times: bool) -> None:
    titles = RowSample(table.titles, [])
    try:
        for column in (*options.series_columns, *options.value_columns):
            titles.named(column)
    except UserError as error:
        raise _LeftOutError(str(error)) from None
    if needs_times and not any(
        is_clock(title) or HINTS_AT_TIME.search(word_of(title)) or word_of(title) in TIME
        for title in table.titles
    ):
        raise _LeftOutError("no title names a time, so it is taken for a summary")
