"""A table as text, whatever kind of file it came from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from streamfc._schema import unknown
from streamfc.errors import UserError
from streamfc.files.dates import NUMERIC
from streamfc.files.numbers import is_missing

T = TypeVar("T")
# The delimiter, the header and the kind of each column are judged by this many rows.
SAMPLE = 1000
# This many of a file's first rows, with its header, suggest which columns name the series. See `keys`.
SUGGESTING = 200


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    fault: str = ""  # why the line has none


class TextTable(NamedTuple):
    titles: list[str]  # all empty if it has no header
    rows: Iterator[TextRow | None]  # with None wherever a pipe paused
    header: Sequence[list[str]] = ()  # all the rows of it, with any units
    suggesting: int = SUGGESTING - 1  # how many of `rows` do that
    above: Sequence[str] = ()  # the lines before its header


def take_sample(items: Iterator[T | None], least: int) -> list[T | None]:
    """Return the first items: fewer if a live pipe pauses, marked by None, once it has given `least`."""
    sample: list[T | None] = []
    for item in items:
        sample.append(item)
        if len(sample) >= SAMPLE or (item is None and sum(seen is not None for seen in sample) >= least):
            break
    return sample


def word_of(title: str) -> str:
    """Return a title without case, spaces, underscores or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", title.lower()) or title.lower())


class RowSample:
    """A table's first rows, by column."""

    def __init__(self, titles: list[str], rows: list[TextRow]) -> None:
        self.titles, self.has_header, self.rows = titles, any(titles), [row.cells for row in rows]
        self.words = [word_of(title) for title in titles]
        self.cells = [  # without the missing ones
            [row[j] for row in self.rows if j < len(row) and not is_missing(row[j])]
            for j in range(len(titles))
        ]

    def named(self, name: str) -> int:
        for spelling in (str, str.lower, lambda text: " ".join(text.lower().split())):
            if spelling(name) in (titles := list(map(spelling, self.titles))):
                return titles.index(spelling(name))
        if name.isdecimal() and 0 < int(name) <= len(self.titles):
            return int(name) - 1
        raise UserError(unknown("column", name, filter(None, self.titles)))

    def by_word(self, words: Sequence[str], among: Sequence[int]) -> list[int]:
        return sorted((j for j in among if self.words[j] in words), key=lambda j: words.index(self.words[j]))

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self.cells[column][:50]
        return 2 * sum(map(bool, map(test, cells))) >= len(cells) > 0

    def all_match(self, column: int, pattern: str) -> bool:
        """A few cells may be otherwise, as a total at the foot is."""
        cells = self.cells[column]
        return sum(map(bool, map(re.compile(pattern).fullmatch, cells))) >= max(0.9 * len(cells), 1)

    def distinct(self, columns: Iterable[int]) -> int:
        """Count the different rows that these columns make."""
        chosen = list(columns)
        return len({tuple(row[j] for j in chosen if j < len(row)) for row in self.rows})

    def numbers(self, column: int) -> list[float]:
        return [float(cell.replace(",", ".")) for cell in self.cells[column] if NUMERIC.fullmatch(cell)]

    def label(self, column: int) -> str:
        return repr(self.titles[column]) if self.titles[column] else str(column + 1)
