"""The payload of one message, in whichever form it came."""

from codecs import BOM_UTF8

from streamfc.errors import TooLargeError, UserError, require
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import parse_json, read_all_plain, read_element, read_plain
from streamfc.wire.json_paths import JsonPaths
from streamfc.wire.line_protocol import is_line_protocol, read_lines

ARROW_MARK = b"\xff\xff\xff\xff"
# For fewer frames than this, reading each is the quicker.
LEAST_IN_COLUMNS = 24


def read_frame(
    frame: bytes, into: Collector, paths: JsonPaths | None = None, topic: str | None = None
) -> None:
    """Read a JSON object, an array of them, one of either a line, line protocol, or Arrow."""
    if not paths and read_plain(frame, into):
        return
    if frame.startswith(ARROW_MARK):
        try:
            read_arrow(frame, into)
        except UserError as error:
            into.refuse(len(into), str(error), "limit" if isinstance(error, TooLargeError) else "malformed")
        return
    try:
        _read_document(parse_json(frame), into, paths, topic)
    except UserError as error:
        count = frame.strip().count(b"\n") + 1
        if frame.startswith(BOM_UTF8) and not frame.startswith(2 * BOM_UTF8):
            read_frame(frame[len(BOM_UTF8) :], into, paths, topic)
        elif is_line_protocol(frame):
            read_lines(frame, into)
        elif refusal := into.explain_length(count):
            into.refuse(len(into), refusal, "limit")
        elif count == 1:
            into.refuse(len(into), str(error))
        else:
            _read_json_lines(frame, into, paths, topic)


def read_in_columns(frames: list[bytes], into: Collector) -> bool:
    """Read them all as `read_frame` would, but more quickly, and return True; or read none."""
    return len(frames) >= LEAST_IN_COLUMNS and read_all_plain(frames, into)


def read_arrow(frame: bytes, into: Collector) -> dict[str, str]:
    """Return the stream's metadata."""
    require("pyarrow", "arrow")
    from streamfc.wire.arrow import read_observations

    return read_observations(frame, into)


def _read_json_lines(frame: bytes, into: Collector, paths: JsonPaths | None, topic: str | None) -> None:
    start = len(into)
    for line in filter(bytes.strip, frame.split(b"\n")):
        if refusal := into.explain_length(len(into) - start + 1):
            into.refuse(len(into), f"the rest was dropped: {refusal}", "limit")
            return
        read_frame(line, into, paths, topic)


def _read_document(document: object, into: Collector, paths: JsonPaths | None, topic: str | None) -> None:
    if paths := paths and paths.for_topic(topic):
        paths.read(document, into, topic)
    elif not isinstance(document, list):
        read_element(document, len(into), into)
    elif refusal := into.explain_length(len(document)):
        into.refuse(len(into), refusal, "limit")
    else:
        for element in document:
            read_element(element, len(into), into)
