"""Finding a frame's times. Where no one column has them as such, they are found as a file's are."""

from typing import Any

import numpy as np

from streamfc._times import DAY
from streamfc.errors import UserError
from streamfc.files import FileOptions
from streamfc.files.date_reader import Dates
from streamfc.files.rows import SAMPLE, RowSample, TextRow, word_of
from streamfc.files.timing import Timing, find_timing
from streamfc.files.words import TIME
from streamfc.frames.columns import Times, as_array, holds_numbers, holds_times, read_times

Columns = dict[str, Any]


def find_times(columns: Columns, free: list[str], stated: list[str]) -> tuple[list[str], Times | None]:
    """Return the titles of the columns that give the times, and those times."""
    titles = (stated or _likely(columns, free))[:1]
    times = _read(columns[titles[0]], titles[0]) if titles else None
    offered = titles if stated else free
    if times and holds_times(columns[titles[0]]):
        # A date may have its time of day in another column.
        if len(offered) < 3 or times.faults or not np.all(times.local) or np.any(times.seconds % DAY):
            return titles, times
    elif len(columns) < 2:
        return titles, times
    rows = _texts([columns[title][:SAMPLE] for title in offered])
    try:
        timing = find_timing(RowSample(offered, [TextRow(0, row) for row in rows]), [], FileOptions())
    except UserError:
        return titles, times
    found = [offered[j] for j in timing.columns.values()]
    if len(found) > 1 or timing.unit == "compact":
        return found, _joined([columns[title] for title in found], timing, " and ".join(found))
    return (titles, times) if titles or not found else (found, _read(columns[found[0]], found[0]))


def _likely(columns: Columns, free: list[str]) -> list[str]:
    """Return the likeliest first. A frame's only column holds its values, whatever it is called."""
    by_word = sorted((t for t in free if word_of(t) in TIME), key=lambda t: TIME.index(word_of(t)))
    dated = [title for title in dict.fromkeys(by_word + free) if holds_times(columns[title])]
    counted = [t for t in by_word if word_of(t) in (*TIME[:8], "year") and holds_numbers(columns[t])]
    return dated or counted * (len(columns) > 1)


def _read(column: Any, title: str) -> Times:
    if word_of(title) == "year" and column.dtype.is_numeric() and np.all(column.to_numpy() % 1 == 0):
        return read_times((column.to_numpy().astype(np.int64) - 1970).astype("M8[Y]"), title)
    return read_times(column, title)


def _texts(columns: list[Any]) -> list[list[str]]:
    def text(column: Any) -> list[str]:
        array = as_array(column, "")
        cells = (array.astype("M8[s]") if array.dtype.kind == "M" else array).tolist()
        return ["" if cell is None else str(cell).removesuffix(".0") for cell in cells]

    return [list(row) for row in zip(*map(text, columns), strict=True)]


def _joined(columns: list[Any], timing: Timing, what: str) -> Times:
    timing = timing._replace(columns={role: j for j, role in enumerate(timing.columns)})
    texts = [timing.text(row) for row in _texts(columns)]
    if timing.unit != "compact":
        return read_times(texts, what)
    dates = Dates(FileOptions(), "compact")
    return read_times([dates.read(text) for text in texts], what)
