"""Observations as JSON."""

from pydantic_core import from_json

from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import shown

# Each object or array takes far more memory than its brackets. Long JSON has one in no fewer bytes than this.
LONG, DENSEST = 4 << 20, 10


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


def read_element(element: object, position: int, into: Collector, default_name: str | None = None) -> None:
    if not isinstance(element, dict):
        into.refuse(position, f"an observation is a JSON object, not {shown(element)}")
    elif "value" not in element:
        into.refuse(position, "value is missing; send null for a missing step")
    else:
        into.add(position, element.get("series", default_name), element.get("time"), element["value"])
