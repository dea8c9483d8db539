"""Observations as JSON."""

import math
from collections import deque
from typing import Any

import numpy as np
import orjson
from pydantic_core import from_json

from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import EARLIEST, LATEST, MAX_VALUE, are_usable, check_name, in_seconds, shown

# A parsed object or array takes far more memory than its brackets, so long JSON may have only one in each so
# many bytes.
LONG, DENSEST = 4 << 20, 10
# A frame of up to this many bytes is likely to be one observation.
SHORT = 500


def parse_json(text: bytes | str) -> object:
    """Parse JSON in which NaN and Infinity may stand, so that one such value does not cost its array."""
    if (
        isinstance(text, bytes)
        and len(text) > LONG
        and text.count(b"{") + text.count(b"[") > len(text) / DENSEST
    ):
        raise UserError("this JSON is mostly brackets, and would take too much memory to read")
    try:
        return from_json(text, cache_strings="keys")
    except ValueError as error:
        raise UserError(f"not JSON ({error}): {shown(text)}") from None


def read_plain(frame: bytes, into: Collector) -> bool:
    """Take the usual frame, a short JSON object with a series and a value, or return False."""
    if fields := len(frame) <= SHORT and _plain_fields(frame):
        into.add(len(into), *fields)
    return bool(fields)


def _plain_fields(frame: bytes) -> tuple[Any, Any, Any] | None:
    try:
        element = orjson.loads(frame)
        return element["series"], element.get("time"), element["value"]
    except (ValueError, LookupError, TypeError):
        return None


def read_all_plain(frames: list[bytes], into: Collector) -> bool:
    """Take all of these frames, a column at a time, and return True; or take none.

    Each must be an object with a sound name, a number, and a time that is a number, if any has a time.
    """
    try:
        fields: list[Any] = list(map(_plain_fields, frames))
        names, times, values = map(list, zip(*fields, strict=True))
        is_timed = times.count(None) < len(times)
        if not {*map(type, values), *map(type, times if is_timed else ())} <= {float, int}:
            return False
        deque(map(check_name, set(names)), 0)
    except (ValueError, TypeError):
        return False
    seconds, numbers = in_seconds(np.array(times, float)) if is_timed else math.nan, np.array(values, float)
    if is_usable := bool(are_usable(seconds, numbers).all()):
        into.add_columns(names, seconds, numbers)
    return is_usable


def read_element(element: object, position: int, into: Collector, default_name: str | None = None) -> None:
    if not isinstance(element, dict):
        into.refuse(position, f"an observation is a JSON object, not {shown(element)}")
    elif "value" not in element:
        reason = "value is missing; send null for a missing step"
        into.refuse(position, reason, series=element.get("series", default_name))
    else:
        into.add(position, element.get("series", default_name), element.get("time"), element["value"])


def read_past(series: str, times: object, values: object, into: Collector) -> None:
    """Read one series' Unix times and values, from two arrays. Any fault refuses them all."""
    if not (isinstance(times, list) and isinstance(values, list) and 0 < len(times) == len(values)):
        raise UserError("times and values must be arrays of one length, and not empty")
    if refusal := into.explain_length(len(times)):
        raise UserError(refusal)
    if not {*map(type, times)} <= {int, float} or not {*map(type, values)} <= {int, float, type(None)}:
        raise UserError("times must be numbers, and values numbers or null")
    past = np.zeros(len(times), OBSERVATION)
    try:
        past["time"], past["value"] = times, np.array(values, float)
    except OverflowError:
        raise UserError("a time or a value is too large") from None
    if not (np.all(np.diff(past["time"]) > 0) and EARLIEST <= times[0] <= times[-1] < LATEST):
        raise UserError("times must be Unix times in seconds, each later than the one before")
    if np.any(np.abs(past["value"]) > MAX_VALUE):
        raise UserError(f"a value is not within ±{MAX_VALUE}")
    into.extend(Batch([check_name(series)], past), list(range(len(past))))
