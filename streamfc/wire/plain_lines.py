"""Finding runs of plain line protocol, in compiled code. A plain line has no escapes, and only numbers."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamfc._compiled import direct, inlined, long_entry, span
from streamfc._types import Floats

# A run ends after this many fields, or bytes of their keys. No plain number is longer than so many bytes.
MOST_FIELDS, MOST_KEY_BYTES, LONGEST_NUMBER = 5000, 1 << 20, 40
LONGEST_TIME = 19  # digits
_NEWLINE, _RETURN, _SPACE, _QUOTE, _HASH, _PLUS, _COMMA, _MINUS, _POINT = b'\n\r "#+,-.'
_ZERO, _NINE, _EQUALS, _BACKSLASH, _CAPITAL_E, _E, _I, _U = b"09=\\Eeiu"


class Run(NamedTuple):
    """Each of the last three has an item for each field."""

    end: int
    keys: list[bytes]  # the line's measurement and tags, a space, and the field's name
    values: bytes  # between commas; they look like numbers, but need not be
    times: Floats  # as written, or NaN


class PlainLines:
    def __init__(self, body: bytes) -> None:
        self._body, self._times = np.frombuffer(body, np.uint8), np.empty(MOST_FIELDS)
        self._keys = np.empty(MOST_KEY_BYTES, np.uint8)
        self._values = np.empty(MOST_FIELDS * (LONGEST_NUMBER + 1), np.uint8)

    def run_from(self, start: int) -> Run:
        """It is empty if the line that starts there is not plain."""
        end, fields, keys, values = _scan(self._body, start, self._keys, self._values, self._times)
        listed = self._keys[:keys].tobytes().split(b"\n")[:-1]
        return Run(end, listed, self._values[:values].tobytes()[:-1], self._times[:fields].copy())


def warm_scanner() -> None:
    """Load or compile the kernel, so that no request waits for that."""
    PlainLines(b"warm value=1").run_from(0)


@direct
@long_entry
def _scan(body: Any, start: int, key_room: Any, value_room: Any, times: Floats) -> tuple[int, int, int, int]:
    """Return where the last plain line ends, the count of fields, and the bytes of keys and of values."""
    text, keys, values = span(body), span(key_room), span(value_room)
    found = start, 0, 0, 0
    while True:
        line, fields, key_bytes, value_bytes = found
        at = head_end = _past_name(text, line, False)
        if at == line or text[line] == _HASH or _byte(text, at) != _SPACE:
            return found
        while at == head_end or _byte(text, at) == _COMMA:
            name, name_end = at + 1, _past_name(text, at + 1, True)
            is_full = fields == len(times) or key_bytes + head_end - line + name_end - name + 2 > len(keys)
            if is_full or name_end == name or _byte(text, name_end) != _EQUALS:
                return found
            number_end, at = _past_number(text, name_end + 1)
            if not 0 < number_end - name_end - 1 <= LONGEST_NUMBER:
                return found
            key_bytes = _append(text[line:head_end], _SPACE, keys, key_bytes)
            key_bytes = _append(text[name:name_end], _NEWLINE, keys, key_bytes)
            value_bytes, fields = (
                _append(text[name_end + 1 : number_end], _COMMA, values, value_bytes),
                fields + 1,
            )
        time, at = _read_time(text, at)
        at += _byte(text, at) == _RETURN
        if _byte(text, at) != _NEWLINE:
            return found
        for field in range(found[1], fields):
            times[field] = time
        found = min(at + 1, len(text)), fields, key_bytes, value_bytes


@inlined
def _byte(text: Any, at: int) -> int:
    """The last line need not have an ending of its own."""
    return int(text[at]) if at < len(text) else _NEWLINE


@inlined
def _past_name(text: Any, at: int, is_field: bool) -> int:
    byte = _byte(text, at)
    while byte > _SPACE and byte != _BACKSLASH and not (is_field and byte in (_COMMA, _EQUALS, _QUOTE)):
        at, byte = at + 1, _byte(text, at + 1)
    return at


@inlined
def _past_digits(text: Any, at: int) -> int:
    while _ZERO <= _byte(text, at) <= _NINE:
        at += 1
    return at


@inlined
def _past_number(text: Any, start: int) -> tuple[int, int]:
    """Return where it ends without the suffix of an integer, and with it."""
    is_negative = _byte(text, start) == _MINUS
    at = _past_digits(text, start + is_negative)
    if _byte(text, at) == _I or (_byte(text, at) == _U and not is_negative):
        return at, at + 1
    while _byte(text, at) in (_POINT, _E, _CAPITAL_E, _PLUS, _MINUS):
        at = _past_digits(text, at + 1)
    return at, at


@inlined
def _read_time(text: Any, at: int) -> tuple[float, int]:
    """Return the time that follows a space, and where it ends; or else NaN, and `at`."""
    is_negative = _byte(text, at + 1) == _MINUS
    first = at + 1 + is_negative
    end, size = _past_digits(text, first), np.uint64(0)
    if _byte(text, at) != _SPACE or not 0 < end - first <= LONGEST_TIME:
        return math.nan, at
    for place in range(first, end):
        size = np.uint64(10) * size + np.uint64(text[place] - _ZERO)
    return 0.0 - float(size) if is_negative else float(size), end


@inlined
def _append(piece: Any, ending: int, out: Any, at: int) -> int:
    for k in range(len(piece)):
        out[at + k] = piece[k]
    out[at + len(piece)] = ending
    return at + len(piece) + 1
