"""Observations as the bridge and the workers put them on their topic, each under its series' key."""

import re
from collections.abc import Callable, Iterator, Mapping

import orjson

from streamfc.cluster.sending import Message
from streamfc.cluster.topics import Topics
from streamfc.engine import DECLARED_SHIFT, DELTA, LOCAL, delta_over
from streamfc.labels import encode_labels
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.messages import observation

# The headers. The first is on every envelope, and says whether a worker has placed it.
PLACED, LABELS, ENDED = "streamfc-placed", "streamfc-labels", "streamfc-ended"
DECLARED = "streamfc-declared"  # what the source has declared its values to be: see `engine.batch`
# An envelope holds up to this many observations, and each takes no more than so many bytes.
MOST_OBSERVATIONS, OBSERVATION_BYTES = 1000, 650
_INTERVAL = delta_over(1e9) - DELTA  # its bits


def envelopes(
    collected: Collector,
    topics: Topics,
    key_of: Callable[[str], str],
    targets: Mapping[str, int] | None = None,
) -> Iterator[Message]:
    """Yield messages for all the series, or for those that `targets` has a partition for.

    One with labels, or that has ended, goes alone.
    """

    def lot_of(name: str, declared: int = 0) -> list[object]:
        alone = name if name in collected.labels or name in collected.ended else ""
        return lots.setdefault((key_of(name), alone, targets[name] if targets else -1, declared), [])

    (names, observations), lots = collected.batch(), dict[tuple[str, str, int, int], list[object]]()
    for when, value, series, flags in observations.tolist():
        if targets is None or names[series] in targets:
            message = observation(names[series], when, flags & LOCAL, value)
            lot_of(names[series], flags >> DECLARED_SHIFT).append(message)
    for name in collected.ended:
        if targets is None or name in targets:
            lot_of(name)
    largest = topics.largest(topics.observations)
    size = max(min(MOST_OBSERVATIONS, largest // 2 // OBSERVATION_BYTES), 1)
    for (key, alone, partition, declared), listed in lots.items():
        labels = encode_labels(collected.labels[alone]) if alone in collected.labels else b""
        for start in range(0, len(listed) or 1, size):
            some, headers = listed[start : start + size], {PLACED: b""}
            if declared:
                headers[DECLARED] = b"%d" % declared
            if 0 < len(labels) < largest // 2:
                headers[LABELS] = labels
            if alone in collected.ended and start + size >= len(listed):
                headers[ENDED] = alone.encode()
            body = orjson.dumps(some[0] if len(some) == 1 else some)
            yield Message(topics.observations, key, body, partition, headers)


def open_envelope(value: bytes, headers: dict[str, bytes], into: Collector) -> None:
    """No stated path applies, since these are in streamfc's own form."""
    if re.fullmatch(rb"\d{1,9}", text := headers.get(DECLARED, b"")) and int(text) & ~_INTERVAL in (1, 2):
        read_frame(value, own := Collector())
        own.batch().observations["local"] |= int(text) << DECLARED_SHIFT
        into.extend(own.batch(), range(len(into), len(into) + len(own.positions)))
        into.faults += own.faults
    else:
        read_frame(value, into)
    try:
        if headers.get(LABELS) and (document := orjson.loads(value)):
            name = (document[0] if isinstance(document, list) else document)["series"]
            into.labels[name] = {str(key): str(text) for key, text in orjson.loads(headers[LABELS]).items()}
        if ended := headers.get(ENDED):
            into.ended[ended.decode()] = None
    except (ValueError, LookupError, TypeError, AttributeError):
        into.refuse(len(into), "the message has headers of streamfc's that cannot be read")
