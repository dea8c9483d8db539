"""What receivers have been told, which every worker shares through the topic of silences."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import orjson

from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import Topics
from streamfc.notify.told import Changes, Place, Told

# A silence's key is a number, and one of these is a JSON array.
MARK = b"["


def message_for(topics: Topics, place: Place, alert: object, writer: bytes = b"") -> Message:
    value = orjson.dumps(alert) if alert else None
    return Message(topics.silences, orjson.dumps(place).decode(), value, 0, {"writer": writer})


def share(told: Told, topics: Topics, sender: Sender) -> Callable[[Any], None]:
    """Have each change go to the topic. Return what the loop is to call with each of its records."""
    writer = uuid.uuid4().bytes

    def send(changes: Changes) -> None:
        for place, alert in changes.items():
            sender.send(message_for(topics, place, alert, writer))
        sender.poll()

    def take(record: Any) -> None:
        if dict(record.headers() or ()).get("writer") != writer:  # Its own may be out of date by now.
            with suppress(ValueError, TypeError):
                receiver, series, kind = orjson.loads(record.key())
                told.adopt((receiver, series, kind), record.value() and orjson.loads(record.value()))

    told.save = send
    return take
