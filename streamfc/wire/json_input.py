"""Observations as JSON: an object, an array of them, or one of either a line."""

from codecs import BOM_UTF8

from pydantic_core import from_json

from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import shown


def parse_json(text: bytes | str) -> object:
    """Parse JSON in which NaN and Infinity may stand, so that one such value does not cost its array."""
    try:
        return from_json(text, cache_strings="keys")
    except ValueError as error:
        raise UserError(f"not JSON ({error}): {shown(text)}") from None


def read_frame(frame: bytes, into: Collector) -> None:
    frame = frame.removeprefix(BOM_UTF8)
    try:
        document = parse_json(frame)
    except UserError as error:
        lines = frame.strip().splitlines()
        if len(lines) < 2:
            into.refuse(len(into), str(error))
            return
        for line in filter(bytes.strip, lines):
            read_frame(line, into)
    else:
        for element in document if isinstance(document, list) else (document,):
            read_element(element, len(into), into)


def read_element(element: object, position: int, into: Collector, default_name: str | None = None) -> None:
    if not isinstance(element, dict):
        into.refuse(position, f"an observation is a JSON object, not {shown(element)}")
    elif "value" not in element:
        into.refuse(position, "value is missing; send null for a missing step")
    else:
        into.add(position, element.get("series", default_name), element.get("time"), element["value"])
