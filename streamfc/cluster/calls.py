"""The bridge's questions to the workers, and their answers. They go by Kafka, so no worker needs an address.

Every worker reads every question. Each answer lists its worker's partitions, so the bridge knows when it has
heard from them all.
"""

import time
import uuid
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.topics import Topics
from streamfc.daemon.mailbox import BusyError

QUESTIONS, ANSWERS = 0, 1  # the partitions of the topic
# A worker that has not answered in this many seconds is taken to be away.
PATIENCE = 4.0
MOST_OPEN = 200


class Answer(NamedTuple):
    status: int  # as HTTP's
    content: Any
    partitions: list[int]
    restoring: list[int]


class WorkerAnswers(NamedTuple):
    answers: list[Answer]
    missing: int  # partitions that no worker answered for

    def shortfall(self) -> BusyError:
        return BusyError(f"no worker serves {self.missing} of the partitions just now")


def answer_messages(topics: Topics, question: str, answer: Answer) -> list[Message]:
    content = zlib.compress(orjson.dumps(tuple(answer), option=orjson.OPT_SERIALIZE_NUMPY), 1)
    size, own = topics.largest(topics.calls), uuid.uuid4().hex
    starts = range(0, len(content), size)
    return [
        Message(topics.calls, f"{question} {own} {len(starts)}", content[at : at + size], ANSWERS)
        for at in starts
    ]


@dataclass
class _Open:
    is_enough: Callable[[Answer], bool]
    deadline: float
    heard: Future[WorkerAnswers] = field(default_factory=Future)
    answers: list[Answer] = field(default_factory=list)
    pieces: dict[bytes, list[bytes]] = field(default_factory=dict)


class WorkerCaller:
    """For the bridge's loop."""

    def __init__(self, topics: Topics, sender: Sender) -> None:
        self._topics, self._sender, self._open = topics, sender, dict[bytes, _Open]()

    def ask(
        self, question: dict[str, Any], is_enough: Callable[[Answer], bool], patience: float
    ) -> Future[WorkerAnswers]:
        """The future is completed once all have answered, one answer `is_enough`, or time is up."""
        if len(self._open) >= MOST_OPEN:
            raise BusyError(f"{MOST_OPEN} questions are already waiting for the workers")
        key = uuid.uuid4().hex
        self._open[key.encode()] = own = _Open(is_enough, time.monotonic() + patience)
        self._sender.send(Message(self._topics.calls, key, orjson.dumps(question), QUESTIONS))
        return own.heard

    def take(self, record: Any) -> None:
        try:
            key, worker, count = record.key().split()
            own = self._open[key]
            (pieces := own.pieces.setdefault(worker, [])).append(record.value())
            if len(pieces) < int(count):
                return
            own.answers.append(answer := Answer(*orjson.loads(zlib.decompress(b"".join(pieces)))))
        except (
            KeyError,
            AttributeError,
            ValueError,
            TypeError,
            zlib.error,
        ):  # It is another bridge's, or late.
            return
        spoken_for = {number for each in own.answers for number in each.partitions + each.restoring}
        if own.is_enough(answer) or len(spoken_for) == self._topics.partitions:
            self._close(key)

    def poll(self) -> None:
        """Give up on those that are late."""
        self._sender.poll()
        for key in [key for key, own in self._open.items() if time.monotonic() > own.deadline]:
            self._close(key)

    def _close(self, key: bytes) -> None:
        own = self._open.pop(key)
        served = {number for answer in own.answers for number in answer.partitions}
        if own.heard.set_running_or_notify_cancel():
            own.heard.set_result(WorkerAnswers(own.answers, self._topics.partitions - len(served)))
