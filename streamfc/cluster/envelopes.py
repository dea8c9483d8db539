"""Observations as the bridge and the workers put them on their topic, each under its series' key."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator

import orjson

from streamfc.cluster.sending import Message
from streamfc.cluster.topics import Topics
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.labels import encode_labels
from streamfc.wire.messages import observation

# The headers. The first is on every envelope, and says whether a worker has placed it.
PLACED, LABELS, ENDED = "streamfc-placed", "streamfc-labels", "streamfc-ended"
# An envelope holds up to this many observations, and each takes no more than so many bytes.
MOST_OBSERVATIONS, OBSERVATION_BYTES = 1000, 650


def envelopes(
    collected: Collector, topics: Topics, key_of: Callable[[str], str], chosen: Container[str] | None = None
) -> Iterator[Message]:
    """Yield messages for the `chosen` series, or for all. One with labels, or that has ended, goes alone."""
    (names, observations), lots = collected.batch(), defaultdict[tuple[str, str], list[object]](list)
    for when, value, series, local in observations.tolist():
        if chosen is None or names[series] in chosen:
            name = names[series]
            alone = name if name in collected.labels or name in collected.ended else ""
            lots[key_of(name), alone].append(observation(name, when, local, value))
    for name in collected.ended:
        if chosen is None or name in chosen:
            lots.setdefault((key_of(name), name), [])
    largest = topics.largest(topics.observations)
    size = max(min(MOST_OBSERVATIONS, largest // 2 // OBSERVATION_BYTES), 1)
    for (key, alone), listed in lots.items():
        for start in range(0, len(listed) or 1, size):
            some, headers = listed[start : start + size], {PLACED: b""}
            if (
                alone in collected.labels
                and len(labels := encode_labels(collected.labels[alone])) < largest // 2
            ):
                headers[LABELS] = labels
            if alone in collected.ended and start + size >= len(listed):
                headers[ENDED] = alone.encode()
            yield Message(
                topics.observations, key, orjson.dumps(some[0] if len(some) == 1 else some), headers=headers
            )


def open_envelope(value: bytes, headers: dict[str, bytes], into: Collector) -> None:
    """No stated path applies, since these are in streamfc's own form."""
    read_frame(value, into)
    try:
        if headers.get(LABELS) and (document := orjson.loads(value)):
            name = (document[0] if isinstance(document, list) else document)["series"]
            into.labels[name] = {str(key): str(text) for key, text in orjson.loads(headers[LABELS]).items()}
        if ended := headers.get(ENDED):
            into.ended[ended.decode()] = None
    except (ValueError, LookupError, TypeError, AttributeError):
        into.refuse(len(into), "the message has headers of streamfc's that cannot be read")
