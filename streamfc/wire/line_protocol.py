"""InfluxDB's line protocol: a series for each numeric field, named measurement/tag=value,…/field."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import orjson

from streamfc.errors import UserError
from streamfc.labels import METRIC, OWN_GAUGES, influx_metric, plain_tag, shortened
from streamfc.wire.collector import Collector
from streamfc.wire.fields import are_usable, check_name, in_seconds, shown
from streamfc.wire.known_names import KnownNames, Named

if TYPE_CHECKING:
    from streamfc.wire.plain_lines import PlainLines, Run

PRECISIONS = {
    "ns": 1e9,
    "n": 1e9,
    "us": 1e6,
    "u": 1e6,
    "µ": 1e6,
    "ms": 1e3,
    "s": 1.0,
    "m": 1 / 60,
    "h": 1 / 3600,
}

# Possessive repeats keep matching linear, whatever is sent.
_KEY = r"(?:[^\\,= \n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\[\s\S])*+"|[^, "\n]++'
_LINE = re.compile(
    (
        rf"((?:[^\\ \n]|\\.)++) ++({_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
        r"(?: ++(-?\d{1,19}+))?[ \r]*+(?:\n|\Z)"
    ).encode()
)
_SKIPPED = re.compile(rb"(?:[ \t\r]*+(?:#.*+)?\n)*+[ \t\r]*+(?:#.*+)?")
_FIELD = re.compile(rf"({_KEY})=({_VALUE})")
_PART = re.compile(r"(?:^|,)((?:[^\\,]|\\.)*+)")
_TAG = re.compile(rf"({_KEY})=(.+)")
_INTEGER = re.compile(r"-?\d+i|\d+u")
_BOOLEANS = frozenset(("t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE"))
_START = re.compile(rb'(?:\s*+#.*+\n)*+\s*+[^\s{\["][^\n=]*+=')
# For fewer lines or fields than this, reading each is the quicker.
LEAST_RUN = 8


class _LineHead(NamedTuple):
    """A line's measurement and tags."""

    prefix: str  # of its series' names
    measurement: str
    tags: tuple[tuple[str, ...], ...]
    is_ambiguous: bool  # the tags could not be read back from a name


def is_line_protocol(frame: bytes) -> bool:
    return bool(_START.match(frame))


def read_lines(body: bytes, into: Collector, per_second: float = 0.0) -> None:
    """`per_second` is the timestamps' precision; by default their size tells."""
    at, first, count = 0, len(into), body.strip().count(b"\n") + 1
    refusal, plain = into.explain_length(count), _plain_lines(body) if count >= LEAST_RUN else None
    singly_until = 0  # A run with a fault in it is read line by line, which finds the words for it.
    while not refusal and (skipped := _SKIPPED.match(body, at)) and (at := skipped.end()) < len(body):
        if plain and at >= singly_until:
            singly_until = (run := plain.run_from(at)).end
            if len(run.keys) >= LEAST_RUN and _take_run(run, into, first, per_second):
                at = run.end
                continue
        point = _LINE.match(body, at)
        end = point.end() if point else body.find(b"\n", at) + 1 or len(body)
        try:
            if not point:
                raise UserError("it is not measurement[,tag=value…] field=value[,…] [timestamp]")
            head = _head_of(_text(point[1]))
            for field in _FIELD.finditer(_text(point[2])):
                value = field[2].rstrip("\r")
                if refusal := into.explain_length(len(into) - first + 1):
                    refusal = f"the rest was dropped: {refusal}"
                    break
                if head.measurement in OWN_GAUGES or field[1] in OWN_GAUGES:  # Telegraf has both forms.
                    into.skipped["own_gauge"] += 1
                elif not value.startswith('"') and value not in _BOOLEANS:
                    name, labels = _named(head, field[1])
                    if labels:
                        into.labels[name] = labels
                    number = value[:-1] if _INTEGER.fullmatch(value) else value
                    into.add(len(into), name, point[3] and int(point[3]), number, per_second)
        except UserError as error:
            line = _text(body[at : min(end, at + 320)])[:80].strip()
            into.refuse(len(into), f"unable to parse {shown(line)}: {error}")
            into.note_source(len(into.faults) - 1, _source_of(body[at : min(end, at + 1000)]))
        at = end
    if refusal:
        into.refuse(len(into), refusal, "limit")


def _source_of(line: bytes) -> dict[str, str]:
    """Return a bad line's measurement and tags, if those at least can be read."""
    with suppress(UserError):
        if (start := _text(line).split(" ")[0].strip()) and (head := _head_of(start)).tags:
            return {"measurement": plain_tag(head.measurement)} | {
                plain_tag(k): plain_tag(v) for k, v in head.tags
            }
    return {}


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _plain_lines(body: bytes) -> "PlainLines":
    """numba is slow to load, and a client or a file may never need it."""
    from streamfc.wire.plain_lines import PlainLines

    return PlainLines(body)


def _take_run(run: "Run", into: Collector, first: int, per_second: float) -> bool:
    """Take all of its fields and return True, or take none."""
    if b"-0," in run.values + b",":  # As JSON that is an integer, and would lose its sign.
        return False
    try:
        values = np.array(orjson.loads(b"[%b]" % run.values), float)
    except orjson.JSONDecodeError:
        return False
    times = in_seconds(run.times, per_second)
    if into.explain_length(len(into) - first + len(values)) or not are_usable(times, values).all():
        return False
    if "" in (names := _KNOWN.look_up(run.keys, into.labels)):
        return False
    into.add_columns(names, times, values)
    return True


def _name_plainly(key: bytes) -> Named:
    """`key` is a line's measurement and tags, a space, and a field."""
    start, field = _text(key).split(" ")
    with suppress(UserError):
        if (head := _head_of(start)).measurement not in OWN_GAUGES and field not in OWN_GAUGES:
            check_name((found := _named(head, field)).name)
            return found
    return Named("")


_KNOWN = KnownNames(_name_plainly)


def _named(head: _LineHead, field: str) -> Named:
    name = shortened(whole := head.prefix + _unescaped(field))
    return Named(
        name, _labels(head, field) if name is not whole or head.is_ambiguous or "/" in field else None
    )


def _head_of(head: str) -> _LineHead:
    return _head(head) if len(head) < 1000 else _head.__wrapped__(head)


@lru_cache(maxsize=20_000)
def _head(head: str) -> _LineHead:
    measurement, *tags = _PART.findall(head)
    pairs = [match.groups() for match in map(_TAG.fullmatch, tags) if match]
    if not measurement or len(pairs) < len(tags) or head.startswith(","):
        raise UserError("the measurement is empty, or a tag is not key=value")
    listed = ",".join(f"{key}={value}" for key, value in sorted(pairs))
    prefix = _unescaped(f"{measurement}/{listed}/" if tags else f"{measurement}/")
    is_ambiguous = bool(re.search("[/={]", measurement + "".join(key for key, _ in pairs))) or "{" in listed
    return _LineHead(prefix, measurement, tuple(pairs), is_ambiguous)


def _labels(head: _LineHead, field: str) -> dict[str, str]:
    tags = {plain_tag(key): plain_tag(value) for key, value in head.tags}
    return tags | {METRIC: influx_metric(head.measurement, field)}


def _unescaped(text: str) -> str:
    """Escaped commas and equals signs stay so, since without the backslash two series could share a name."""
    return text.replace("\\ ", " ")
