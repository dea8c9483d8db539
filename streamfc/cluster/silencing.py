"""Silences that every worker shares. Each is a record of a compacted topic, under its id."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import orjson

from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import DeliveryError, Topics
from streamfc.errors import UserError
from streamfc.notify.silences import Silence, Silences
from streamfc.store.store import UnwritableError

# The loop waits no longer than this many seconds for Kafka to take a silence.
PATIENCE = 5.0


def message_for(topics: Topics, number: int, silence: Silence | None) -> Message:
    """Keys that have their defaults are left out, since a worker of an earlier release may not know them."""
    value = (
        orjson.dumps(silence.model_dump(exclude_defaults=True) | {"match": silence.match})
        if silence
        else None
    )
    return Message(topics.silences, str(number), value, 0)


def share(silences: Silences, topics: Topics) -> Callable[[Any], None]:
    """Have each change go to the topic. Return what the loop is to call with each of its records."""
    sender = Sender(topics.producer(message_timeout_ms=int(1000 * PATIENCE)))

    def send(changed: dict[int, Silence | None]) -> None:
        for number, silence in changed.items():
            sender.send(message_for(topics, number, silence))
        try:
            sender.flush(2 * PATIENCE)
        except DeliveryError as error:
            raise UnwritableError(str(error)) from None

    def take(record: Any) -> None:
        with suppress(UserError, ValueError, TypeError):
            silences.adopt(int(record.key()), record.value() and Silence.parse(orjson.loads(record.value())))

    silences.share = send
    return take
