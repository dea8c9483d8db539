"""A data frame as observations: wide, long, or with its times and names in an index."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from streamfc._schema import unknown
from streamfc._types import Ints
from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import UserError
from streamfc.files.keys import Panel
from streamfc.files.rows import word_of
from streamfc.files.words import SERIES, TIME, VALUE
from streamfc.frames.columns import Faults, Times, as_array, holds_times, read_times, read_values
from streamfc.wire.results import Habits

# Whole numbers under such a title name series.
_NUMBERED = re.compile(
    r"(?i)(.*[_ ])?(id|store|shop|site|station|meter|item|sku|dept)([_ ]?(id|no|nr|nbr|number))?"
)
Titles = str | Sequence[str] | None


class Roles(NamedTuple):
    """What the caller says of a frame's columns."""

    series: Titles = None
    time: str | None = None
    value: Titles = None


class Read(NamedTuple):
    batch: Batch  # with an observation for each value, sound or not
    rows: Ints  # from which each came
    faults: Faults  # by place in the batch
    habits: Habits


def is_frame(given: Any) -> bool:
    """A pandas series is one too, since its index may have times and names."""
    if is_pandas_like_series(given):
        return True
    return hasattr(type(given), "columns") and isinstance(
        nw.from_native(given, pass_through=True), nw.DataFrame | nw.LazyFrame
    )


def read_frame(given: Any, roles: Roles, is_whole: bool) -> Read:
    """A frame that `is_whole` shows which columns of text name series, and which only give a status."""
    columns, levels, library = _columns_of(given)
    stated = {role: _titles(titles, columns) for role, titles in roles._asdict().items()}
    free = [title for title in columns if not any(title in titles for titles in stated.values())]
    time = next(iter(stated["time"] or _time_columns(columns, free)), None)
    times = _read_times(columns[time], time) if time is not None else None
    free = [
        title
        for title in free
        if title != time and not (columns[title].dtype.is_temporal() or holds_times(columns[title]))
    ]
    numeric = [title for title in free if title not in levels and _holds_numbers(columns[title])]
    keys = stated["series"] or _keys(columns, free, numeric, levels, times if is_whole else None)
    values = [title for title in numeric if title not in keys]
    exact = [title for title in values if word_of(title) in VALUE]
    if not (values := stated["value"] or (exact if keys and len(exact) == 1 else values)):
        raise UserError(f"no column holds numbers, among {', '.join(map(repr, list(columns)[:8])) or 'none'}")
    if not (count := len(columns[values[0]])):
        raise UserError("the frame has no rows")
    prefixes, groups = _names([columns[title] for title in keys], count)
    suffixes = [""] if keys and len(values) == 1 else values
    names = ["/".join(filter(None, (prefix, suffix))) for prefix in prefixes for suffix in suffixes]
    observations, faults = np.zeros((count, len(values)), OBSERVATION), Faults()
    observations["time"] = times.seconds[:, None] if times else np.nan
    observations["local"] = np.reshape(times.local if times else False, (-1, 1))
    observations["series"] = groups[:, None] * len(values) + np.arange(len(values))
    for j, title in enumerate(values):
        observations["value"][:, j], own = read_values(columns[title], title)
        faults |= {k * len(values) + j: why for k, why in (own | (times.faults if times else {})).items()}
    habits = (times.habits if times else Habits())._replace(library=library)
    return Read(Batch(names, observations.ravel()), np.repeat(np.arange(count), len(values)), faults, habits)


def _columns_of(given: Any) -> tuple[dict[str, Any], list[str], str]:
    """Return the columns by title, those among them that were an index, and the library's name."""
    if is_pandas_like_series(given):
        given = given.to_frame("series" if given.name is None else given.name)
    if not is_pandas_like_dataframe(given):
        frame = nw.from_native(given)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        return {title: frame[title] for title in frame.columns}, [], str(frame.implementation)
    index, found = given.index, {}
    for k, name in enumerate(index.names):
        level = index.get_level_values(k)
        is_text = level.dtype.kind == "O" and level.has_duplicates and name is not None
        if index.nlevels > 1 or holds_times(level) or is_text or word_of(str(name)) in TIME + SERIES:
            found[f"level {k}" if name is None else str(name)] = level.to_series()
    levels = list(found)
    for title, column in given.items():
        title = "/".join(filter(None, map(str, title))) if isinstance(title, tuple) else str(title)
        if title in found and title not in levels:
            raise UserError(f"two columns are called {title!r}")
        found[title] = column
    found = {k: v.dt.to_timestamp() if str(v.dtype).startswith("period") else v for k, v in found.items()}
    return (
        {k: nw.from_native(v.reset_index(drop=True), series_only=True) for k, v in found.items()},
        levels,
        "pandas",
    )


def _titles(given: Titles, columns: dict[str, Any]) -> list[str]:
    titles = [] if given is None else [*map(str, given)] if isinstance(given, list | tuple) else [str(given)]
    if absent := [title for title in titles if title not in columns]:
        raise UserError(unknown("column", absent[0], columns))
    return titles


def _time_columns(columns: dict[str, Any], free: list[str]) -> list[str]:
    """Return the likeliest first. A frame's only column holds its values, whatever it is called."""
    by_word = sorted(
        (title for title in free if word_of(title) in TIME), key=lambda t: TIME.index(word_of(t))
    )
    dated = [title for title in dict.fromkeys(by_word + free) if holds_times(columns[title])]
    counted = [
        title for title in by_word if word_of(title) in (*TIME[:8], "year") and _holds_numbers(columns[title])
    ]
    return dated or counted * (len(columns) > 1)


def _read_times(column: Any, title: str) -> Times:
    if word_of(title) == "year" and column.dtype.is_integer() and not column.null_count():
        return read_times((column.to_numpy().astype(np.int64) - 1970).astype("M8[Y]"), title)
    return read_times(column, title)


def _holds_numbers(column: Any) -> bool:
    if column.dtype.is_numeric():
        return True
    return column.dtype == nw.Object and not any(
        isinstance(each, str | bool) for each in as_array(column[:50], "")
    )


def _keys(
    columns: dict[str, Any], free: list[str], numeric: list[str], levels: list[str], times: Times | None
) -> list[str]:
    whole = [
        t
        for t in numeric[:-1]
        if columns[t].dtype.is_integer() and (word_of(t) in SERIES or _NUMBERED.fullmatch(t))
    ]
    text = [title for title in free if title not in numeric and columns[title].dtype != nw.Boolean]
    kept = [
        title for title in free if title in levels or (title in text + whole and word_of(title) in SERIES[:4])
    ]
    offered = [title for title in free if title in text + whole]
    if times is None:
        return kept or offered
    codes = {free.index(title): _codes(columns[title])[1] for title in {*offered, *kept}}
    chosen = Panel(times.seconds, codes).choose(
        sorted(codes) if not kept else [*map(free.index, kept)], [*map(free.index, kept)], list(codes), [], []
    )
    return [free[j] for j in chosen]


def _codes(column: Any) -> tuple[list[str], Ints]:
    """Return the texts in order of first appearance, and each row's place among them."""
    numbers: dict[object, int] = {}
    try:
        codes = [numbers.setdefault(each, len(numbers)) for each in as_array(column, "").tolist()]
    except TypeError:
        raise UserError(f"column {column.name!r} holds neither numbers nor names") from None
    return ["" if each is None else str(each) for each in numbers], np.array(codes, np.int64)


def _names(keys: list[Any], count: int) -> tuple[list[str], Ints]:
    names, groups = [""], np.zeros(count, np.int64)
    for texts, codes in map(_codes, keys):
        pairs, groups = np.unique(groups * len(texts) + codes, return_inverse=True)
        names = [
            "/".join(filter(None, (names[k // len(texts)], texts[k % len(texts)]))) for k in pairs.tolist()
        ]
    return names, groups
