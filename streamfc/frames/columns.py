"""One sequence of values or of times, as an array. Typed columns take no Python for each element."""

from collections.abc import Iterable, Mapping, Set
from datetime import date, datetime
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_pandas_like_index
from numpy.typing import NDArray

from streamfc._types import Floats
from streamfc.errors import UserError
from streamfc.files import FileOptions
from streamfc.files.date_reader import Dates
from streamfc.files.dates import is_date
from streamfc.wire.fields import EARLIEST, LATEST, MAX_VALUE, in_seconds, parse_time, parse_value, shown
from streamfc.wire.results import Habits, zone_name

Faults = dict[int, str]  # by position


class Times(NamedTuple):
    seconds: Floats  # NaN for no time
    local: NDArray[np.bool_] | bool
    habits: Habits
    faults: Faults


def as_array(given: Any, what: str) -> NDArray[Any]:
    """Times with a zone become UTC's."""
    if isinstance(given, np.ma.MaskedArray):
        given = given.tolist()
    elif (column := _column(given)) is not None:
        if getattr(column.dtype, "time_zone", None):
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        is_exact = column.dtype.is_float() or column.dtype.is_temporal() or not column.null_count()
        given = (
            column.to_numpy()
            if is_exact
            else [None if null else x for x, null in zip(column, column.is_null(), strict=True)]
        )
    if not isinstance(given, np.ndarray):
        if (
            isinstance(given, str | bytes | Mapping | Set)
            or not isinstance(given, Iterable)
            or hasattr(given, "columns")
        ):
            raise UserError(f"{what} must be a sequence or an array, not {type(given).__name__}")
        listed = list(given)
        is_plain = {*map(type, listed)} <= {float, np.float64}
        given = np.array(listed, float) if is_plain else np.fromiter(listed, object, len(listed))
    if given.ndim != 1 and given.shape[1:] != (1,):
        raise UserError(f"{what} must have one dimension, and has the shape {given.shape}")
    return np.asarray(given).ravel()


def _column(given: Any) -> Any:
    if isinstance(given, np.ndarray):
        return None
    given = given.to_series() if is_pandas_like_index(given) else given
    if str(getattr(given, "dtype", "")).startswith("period"):
        given = given.dt.to_timestamp()
    return given if isinstance(given, nw.Series) else _narwhal(given)


def _narwhal(given: Any) -> Any:
    found = nw.from_native(given, series_only=True, pass_through=True) if hasattr(given, "to_numpy") else None
    return found if isinstance(found, nw.Series) else None


def read_values(given: Any, what: str = "values", is_input: bool = False) -> tuple[Floats, Faults]:
    """An input may be true or false, as a promotion is."""
    array, faults = as_array(given, what), Faults()
    if is_input and (array.dtype.kind == "b" or {*map(type, array[:100].tolist())} - {type(None)} == {bool}):
        array = np.array([float(x) if isinstance(x, bool) else x for x in array.tolist()], object)
    values = array.astype(float) if array.dtype.kind in "fiu" else np.full(len(array), np.inf)
    for k in np.flatnonzero(np.abs(values) > MAX_VALUE).tolist():
        try:
            values[k] = parse_value(array[k] if array.dtype.kind in "OMm" else array[k].item())
        except UserError as error:
            faults[k] = str(error)
    return values, faults


def read_times(given: Any, what: str = "times") -> Times:
    """Text is read as a file's is."""
    array, column = as_array(given, what), _column(given)
    zone = getattr(getattr(column, "dtype", None), "time_zone", None)
    if array.dtype.kind == "M":
        seconds = np.where(np.isnat(array), np.inf, array.astype("M8[us]").astype(np.int64) / 1e6)
        return _checked(Times(seconds, not zone, Habits(zone and zone_name(zone), not zone), {}), array)
    if array.dtype.kind in "fiu":
        return _checked(_from_numbers(array.astype(float)), array)
    listed, dates, faults = array.tolist(), Dates(FileOptions(), "auto"), Faults()
    if listed and {*map(type, listed)} == {int}:
        return _checked(_from_numbers(np.array([min(max(x, -1e300), 1e300) for x in listed], float)), array)
    texts = {text: None for text in listed if isinstance(text, str) and is_date(text)}
    for text in texts:
        dates.learn(text)
    try:
        dates.settle()
    except UserError as error:
        raise UserError(f"{what}: {str(error).partition(': give')[0]}; convert them to dates first") from None
    parsed, read = np.zeros((len(listed), 2)), dict.fromkeys(texts, dates.read)
    for k, time in enumerate(listed):
        try:
            parsed[k] = parse_time(read[time](time) if isinstance(time, str) and time in read else time)
        except UserError as error:
            faults[k] = str(error)
    first = next((time for time in listed if time is not None), None)
    habits = Habits(
        zone_name(first.tzinfo) if isinstance(first, datetime) else None, bool(parsed[:1, 1].any())
    )
    return Times(parsed[:, 0], parsed[:, 1] > 0, habits, faults)


def _from_numbers(numbers: Floats) -> Times:
    """Their size tells their unit. Small ones are likely to count steps, and are given back as numbers."""
    largest = np.fmax.reduce(np.abs(numbers), initial=0)
    seconds = in_seconds(numbers) if largest >= LATEST else numbers
    return Times(seconds, False, Habits(are_numbers=bool(largest < 1e8)), {})


def _checked(times: Times, array: NDArray[Any]) -> Times:
    bad = np.flatnonzero((times.seconds < EARLIEST) | (times.seconds >= LATEST)).tolist()
    return times._replace(
        faults={k: f"time {shown(str(array[k]))} is not in the years 1000 to 5000" for k in bad}
    )


def holds_times(given: Any) -> bool:
    """Whether a column or an index has dates or periods, as such or as text."""
    first = [each for each in as_array(given[:20], "times") if each is not None]
    return bool(first) and all(
        isinstance(each, date | np.datetime64)
        or hasattr(each, "to_timestamp")
        or (isinstance(each, str) and is_date(each))
        for each in first
    )


def holds_numbers(column: Any) -> bool:
    """Stray text among them does not hide a column of numbers: it is refused by its row."""
    if column.dtype != nw.Object:
        return bool(column.dtype.is_numeric())
    first = as_array(column[:50], "")
    return 2 * sum(isinstance(each, str | bool) for each in first) < len(first)
