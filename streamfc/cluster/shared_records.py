"""Problems, verdicts and what receivers were told, which all workers share through the topic of silences."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import orjson

from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import Topics
from streamfc.daemon.receivers import Receivers
from streamfc.notify import told
from streamfc.notify.problem_records import MEMBER, PROBLEM, Changes
from streamfc.notify.verdicts import VERDICT

# A silence's key is a number, and that of what a receiver was told is a JSON array.
TOLD = "["
MARKS = tuple(mark.encode() for mark in (PROBLEM, MEMBER, VERDICT, TOLD))


def messages_for(topics: Topics, changes: Changes, writer: bytes = b"") -> Iterator[Message]:
    return (Message(topics.silences, key, text, 0, {"writer": writer}) for key, text in changes.items())


def as_records(changes: Mapping[told.Place, object]) -> Changes:
    return {orjson.dumps(place).decode(): orjson.dumps(x) if x else None for place, x in changes.items()}


class SharedRecords:
    """From now on, each change goes to the topic."""

    def __init__(self, receivers: Receivers, topics: Topics, sender: Sender) -> None:
        self._receivers, self._topics, self._sender = receivers, topics, sender
        self._writer = uuid.uuid4().bytes
        receivers.records.save = receivers.verdicts.save = self._send
        receivers.told.save = lambda changes: self._send(as_records(changes))

    def _send(self, changes: Changes) -> None:
        for message in messages_for(self._topics, changes, self._writer):
            self._sender.send(message)
        self._sender.poll()

    def take(self, record: Any) -> None:
        """The loop is to call this with each record of the topic that has one of the `MARKS`."""
        if dict(record.headers() or ()).get("writer") == self._writer:  # Its own may be out of date by now.
            return
        with suppress(ValueError, TypeError, LookupError):
            key, text, receivers = record.key().decode(), record.value(), self._receivers
            if key.startswith(TOLD):
                receiver, series, kind = orjson.loads(key)
                receivers.told.adopt((receiver, series, kind), text and orjson.loads(text))
            else:
                (receivers.verdicts if key.startswith(VERDICT) else receivers.records).adopt(key, text)
