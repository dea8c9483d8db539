"""The three fields of an observation, checked. Each fault is a `UserError` with its reason."""

import math
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Real
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats
from streamfc.errors import UserError
from streamfc.labels import MAX_NAME_BYTES

# Leaves room to difference and extrapolate without overflow.
MAX_VALUE = 1e300
# The years 1000 to 5000. Larger numbers are read as ms, µs or ns, which is right from 1973 on.
EARLIEST, LATEST = -30_610_224_000, 100_000_000_000

PER_SECOND = {"auto": 0.0, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*", re.IGNORECASE | re.ASCII)
_COMPACT_DATE = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d")


def shown(thing: object) -> str:
    """Return a short, printable form of something that a user sent."""
    if isinstance(thing, list | dict):
        return "an array" if isinstance(thing, list) else "an object"
    if isinstance(thing, int) and abs(thing) > 1e40:
        return "a huge integer"
    text = repr(thing[:60] if isinstance(thing, str | bytes) else thing)
    return text if len(text) <= 50 else text[:49] + "…"


def check_name(name: object) -> str:
    if not isinstance(name, str):
        raise UserError("series is missing" if name is None else f"series must be text, not {shown(name)}")
    if not name.isprintable() and _CONTROL.search(name):
        raise UserError(f"series {shown(name)} holds a control character")
    if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise UserError(f"series must be 1 to {MAX_NAME_BYTES} bytes long, not {len(name.encode())}")
    return name


def parse_value(value: object) -> float:
    """Return the value as a float, with NaN for a missing step."""
    if type(value) is int and abs(value) <= MAX_VALUE:
        return float(value)
    if type(value) is not float:
        if value is None or _is_nothing(value):
            return math.nan
        number = _number(value)
        if number is None:
            raise UserError(f"value {shown(value)} is not a number")
        value = number
    if abs(value) > MAX_VALUE:
        raise UserError(f"value {value} is not within ±{MAX_VALUE}")
    return value


def _is_nothing(value: object) -> bool:
    """pandas' NA and numpy's masked are told by name, so that neither library has to be loaded."""
    if isinstance(value, str):
        return value.strip().lower() == "nan"
    return type(value).__name__ in ("NAType", "MaskedConstant")


def parse_time(time: object, per_second: float = 0.0) -> tuple[float, bool]:
    """Return Unix seconds (NaN for no time), and whether the time named no zone.

    `per_second` is the unit of a number; by default its size tells.
    """
    if time is None:
        return math.nan, False
    if (type(time) is float or type(time) is int) and not per_second and EARLIEST <= time < LATEST:
        return float(time), False
    local = False
    is_date = isinstance(time, str) and not per_second and _COMPACT_DATE.fullmatch(time)
    seconds = None if is_date else _number(time)
    if seconds is None:
        moment = _moment(time)
        local = moment.tzinfo is None
        seconds = (moment.replace(tzinfo=UTC) if local else moment).timestamp()
    elif per_second:
        seconds /= per_second
    elif seconds >= LATEST:
        seconds /= 1e3 if seconds < LATEST * 1e3 else 1e6 if seconds < LATEST * 1e6 else 1e9
    if not EARLIEST <= seconds < LATEST:
        raise UserError(f"time {shown(time)} is outside the years 1000 to 5000")
    return seconds, local


def in_seconds(times: Floats, per_second: float = 0.0) -> Floats:
    """Do for many numbers what `parse_time` does for one, but check nothing."""
    return np.asarray(times / (per_second or 1e3 ** sum(times >= LATEST * 1e3**k for k in range(3))))


def are_usable(seconds: Floats | float, values: Floats) -> NDArray[np.bool_]:
    """NaN is usable as either."""
    return np.asarray(~((np.abs(values) > MAX_VALUE) | (seconds < EARLIEST) | (seconds >= LATEST)))


def _number(thing: object) -> float | None:
    if isinstance(thing, str):
        return float(thing) if len(thing) < 400 and _NUMBER.fullmatch(thing) else None
    if isinstance(thing, bool) or not isinstance(thing, float | int | Real | Decimal):
        return None
    try:
        return float(thing)
    except OverflowError:
        return math.inf
    except ValueError:  # A signalling NaN.
        return None


def _moment(time: object) -> datetime:
    if hasattr(time, "to_timestamp"):  # A period of pandas stands for its start.
        time = time.to_timestamp()
    elif isinstance(time, np.datetime64):
        time = str(time.astype("M8[us]"))
    if isinstance(time, datetime) and time == time:  # pandas' NaT is a datetime too.
        return time
    try:
        return datetime.fromisoformat(
            time.isoformat() if isinstance(time, date) else str(time).strip().upper()
        )
    except (ValueError, RecursionError):
        raise UserError(f"time {shown(time)} is neither ISO 8601 nor a Unix time") from None


def time_in(time: object, zone: str = "UTC") -> float:
    """Return Unix seconds. A time that names no zone is in this one."""
    seconds, is_local = parse_time(time)
    return (
        datetime.fromtimestamp(seconds, UTC).replace(tzinfo=ZoneInfo(zone)).timestamp()
        if is_local
        else seconds
    )
