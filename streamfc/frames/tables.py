"""A data frame as observations: wide, long, or with its times and names in an index."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from streamfc._schema import unknown
from streamfc._types import Ints
from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import UserError
from streamfc.files.columns import MOST_NUMBERED
from streamfc.files.keys import Offer, choose_keys
from streamfc.files.rows import word_of
from streamfc.files.words import COMPACT, SERIES, TIME, VALUE
from streamfc.frames.columns import Faults, Times, as_array, holds_numbers, holds_times, read_values
from streamfc.frames.timing import find_times
from streamfc.wire.results import Habits

# Whole numbers under such a title name series.
_NUMBERED = re.compile(
    r"(?i)(.*[_ ])?(id|store|shop|site|station|meter|item|sku|dept)([_ ]?(id|no|nr|nbr|number))?"
)
_COMPACT = re.compile(COMPACT)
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


def read_frame(given: Any, roles: Roles, is_whole: bool, inputs: Sequence[str] = ()) -> Read:
    """A frame that `is_whole` shows which columns of text name series, and which only give a status.

    Any columns among `inputs` are read beside the values.
    """
    columns, levels, library = _columns_of(given, is_whole)
    stated = {role: _titles(titles, columns) for role, titles in roles._asdict().items()}
    beside = [title for title in dict.fromkeys(inputs) if title in columns and title not in stated["value"]]
    free = [title for title in columns if not any(title in titles for titles in (*stated.values(), beside))]
    timed, times = find_times(columns, free, stated["time"])
    free = [
        t for t in free if t not in timed and not (columns[t].dtype.is_temporal() or holds_times(columns[t]))
    ]
    numeric = [title for title in free if title not in levels and holds_numbers(columns[title])]
    keys = stated["series"] or _keys(columns, free, numeric, levels, times, is_whole)
    values = [title for title in numeric if title not in keys]
    exact = [title for title in values if word_of(title) in VALUE]
    if not (values := stated["value"] or (exact if keys and len(exact) == 1 else values)):
        raise UserError(f"no column holds numbers, among {', '.join(map(repr, list(columns)[:8])) or 'none'}")
    if not (count := len(columns[values[0]])):
        raise UserError("the frame has no rows")
    prefixes, groups = _names([columns[title] for title in keys], count)
    suffixes, values = ([""] if keys and len(values) == 1 else values) + beside, values + beside
    names = ["/".join(filter(None, (prefix, suffix))) for prefix in prefixes for suffix in suffixes]
    observations, faults = np.zeros((count, len(values)), OBSERVATION), Faults()
    observations["time"] = times.seconds[:, None] if times else np.nan
    observations["local"] = np.reshape(times.local if times else False, (-1, 1))
    observations["series"] = groups[:, None] * len(values) + np.arange(len(values))
    for j, title in enumerate(values):
        observations["value"][:, j], own = read_values(columns[title], title, title in beside)
        faults |= {k * len(values) + j: why for k, why in (own | (times.faults if times else {})).items()}
    habits = (times.habits if times else Habits())._replace(library=library)
    _warn_of_repeats(batch := Batch(names, observations.ravel()))
    return Read(batch, np.repeat(np.arange(count), len(values)), faults, habits)


def _columns_of(given: Any, is_whole: bool) -> tuple[dict[str, Any], list[str], str]:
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
        if level.dtype.kind == "m":
            level, name = level.total_seconds(), "time"
        elif name is None and len(level) and all(_COMPACT.fullmatch(str(each)) for each in level[:20]):
            name = "date" if level.dtype.kind == "O" else None
        is_text = level.dtype.kind == "O" and (not is_whole or (level.has_duplicates and name is not None))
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


def _keys(
    columns: dict[str, Any],
    free: list[str],
    numeric: list[str],
    levels: list[str],
    times: Times | None,
    is_whole: bool,
) -> list[str]:
    last = ([title for title in numeric if not _is_name(title)] or numeric)[-1:]
    tried = [t for k, t in enumerate(numeric) if t not in last and (k < MOST_NUMBERED or _is_name(t))]
    whole = [title for title in tried if _are_whole(columns[title])]
    text = [title for title in free if title not in numeric and not columns[title].dtype.is_nested()]
    offered = [
        t for t in free if (t in text and columns[t].dtype != nw.Boolean) or (t in whole and _is_name(t))
    ]
    kept = [t for t in free if t in levels or (t in offered and word_of(t) in SERIES[:4])]
    if times is None or not (text or whole):
        return kept or offered
    codes = {free.index(title): _codes(columns[title])[1] for title in text + whole}
    first, sure, named = ([*map(free.index, titles)] for titles in (kept or offered, kept, text + offered))
    offer = Offer(first, sure if is_whole else first, named, [j for j in codes if j not in named], [])
    return [free[j] for j in choose_keys(times.seconds, codes, offer)]


def _is_name(title: str) -> bool:
    return word_of(title) in SERIES or bool(_NUMBERED.fullmatch(title))


def _are_whole(column: Any) -> bool:
    return bool(column.dtype.is_integer() or (column.dtype.is_float() and np.all(column.to_numpy() % 1 == 0)))


def _warn_of_repeats(batch: Batch) -> None:
    series, times, values = (batch.observations[key] for key in ("series", "time", "value"))
    order = np.lexsort((times, series))
    is_repeat = (np.diff(series[order]) == 0) & (np.diff(times[order]) == 0)
    with np.errstate(invalid="ignore"):
        repeats = order[1:][is_repeat & (np.abs(np.diff(values[order])) > 0)]
    if len(repeats):
        warnings.warn(
            f"{len(repeats):,} values repeat a time of their series, first in"
            f" {batch.names[series[repeats[0]]]!r}, and same_step makes one of each lot;"
            " if they are of different series, give series_column",
            stacklevel=4,
        )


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
