"""Problems and their members, which every worker shares through the topic of silences."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import Topics
from streamfc.notify.problem_records import MEMBER, PROBLEM, Changes, ProblemRecords

MARKS = PROBLEM.encode(), MEMBER.encode()


def share(records: ProblemRecords, topics: Topics, sender: Sender) -> Callable[[Any], None]:
    """Have each change go to the topic. Return what the loop is to call with each of its records."""
    writer = uuid.uuid4().bytes

    def send(changes: Changes) -> None:
        for key, text in changes.items():
            sender.send(Message(topics.silences, key, text, 0, {"writer": writer}))
        sender.poll()

    def take(record: Any) -> None:
        if dict(record.headers() or ()).get("writer") != writer:  # Its own may be out of date by now.
            with suppress(ValueError, TypeError, LookupError):
                records.adopt(record.key().decode(), record.value())

    records.save = send
    return take
