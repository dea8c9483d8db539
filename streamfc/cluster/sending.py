"""Producing messages outside any transaction, and knowing when Kafka has them."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from confluent_kafka import KafkaException

from streamfc.cluster.topics import TIMEOUT, DeliveryError

Headers = dict[str, bytes] | None


class Message(NamedTuple):
    topic: str
    key: str | bytes | None
    value: bytes | None
    partition: int = -1
    headers: Headers = None
    timestamp: int = 0  # in milliseconds; 0 for now


def produce(producer: Any, message: Message, delivered: Callable[[Any, object], None] | None = None) -> None:
    """Waits while the producer's queue is full."""
    topic, key, value, partition, headers, timestamp = message
    while True:
        try:
            producer.produce(
                topic, value, key, partition, on_delivery=delivered, timestamp=timestamp, headers=headers
            )
            return
        except BufferError:
            producer.poll(0.05)


class _PendingSends:
    """The messages between two calls of `when_delivered`."""

    def __init__(self) -> None:
        self.waiting, self.failure = 0, ""

    def note(self, error: Any, _: object) -> None:
        self.waiting, self.failure = self.waiting - 1, error.str() if error else self.failure


class Sender:
    """Its length is the count of callers that wait."""

    def __init__(self, producer: Any) -> None:
        self._producer, self._lot = producer, _PendingSends()
        self._closed: deque[tuple[_PendingSends, Callable[[str], None]]] = deque()

    def __len__(self) -> int:
        return len(self._closed)

    @property
    def queued(self) -> int:
        return len(self._producer)

    def send(self, message: Message) -> None:
        self._lot.waiting += 1
        try:
            produce(self._producer, message, self._lot.note)
        except KafkaException as error:
            self._lot.note(error.args[0], None)

    def when_delivered(self, then: Callable[[str], None]) -> None:
        """Have `poll` call `then`, in order, once Kafka has what was sent so far; or with why it has not."""
        self._closed.append((self._lot, then))
        self._lot = _PendingSends()

    def poll(self) -> None:
        self._producer.poll(0)
        while self._closed and not self._closed[0][0].waiting:
            lot, then = self._closed.popleft()
            then(lot.failure and f"Kafka did not take the messages: {lot.failure}")

    def flush(self, seconds: float = 4 * TIMEOUT) -> None:
        left, lot, self._lot = self._producer.flush(seconds), self._lot, _PendingSends()
        self.poll()
        if left or lot.failure:
            raise DeliveryError(f"Kafka did not take the messages: {lot.failure or 'it does not answer'}")
