"""The payload of one message, in whichever form it came."""

from codecs import BOM_UTF8

from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import parse_json, read_element


def read_frame(frame: bytes, into: Collector) -> None:
    """Read a JSON object, an array of them, or one of either a line."""
    frame = frame.removeprefix(BOM_UTF8)
    try:
        _read_document(parse_json(frame), into)
    except UserError as error:
        count = frame.strip().count(b"\n") + 1
        if refusal := into.explain_length(count):
            into.refuse(len(into), refusal, "limit")
        elif count == 1:
            into.refuse(len(into), str(error))
        else:
            _read_lines(frame, into)


def _read_lines(frame: bytes, into: Collector) -> None:
    start = len(into)
    for line in filter(bytes.strip, frame.split(b"\n")):
        if refusal := into.explain_length(len(into) - start + 1):
            into.refuse(len(into), f"the rest of the frame was dropped: {refusal}", "limit")
            return
        read_frame(line, into)


def _read_document(document: object, into: Collector) -> None:
    if not isinstance(document, list):
        read_element(document, len(into), into)
    elif refusal := into.explain_length(len(document)):
        into.refuse(len(into), refusal, "limit")
    else:
        for element in document:
            read_element(element, len(into), into)
