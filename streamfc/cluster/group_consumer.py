"""A consumer in one of the cluster's groups."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.logs import LimitedLog

# A turn takes messages until it has this many, or so many bytes.
MESSAGES_A_TURN, BYTES_A_TURN = 1000, 128 << 10
_OUT_OF_RANGE = KafkaError._AUTO_OFFSET_RESET  # noqa: SLF001 - it is public


class Listener(Protocol):
    """It hears of the group's changes during `read`."""

    def assigned(self, places: list[Any]) -> None: ...

    def revoked(self, places: list[Any]) -> None: ...

    def fail(self, reason: str) -> None: ...


class MessageBatch(NamedTuple):
    topic: str
    number: int
    messages: list[Any]
    has_lost_its_place: bool  # The next offset is not in the topic, and nothing more comes until `resume`.


class Resumed(NamedTuple):
    offset: int
    deleted: int  # how many offsets were passed over
    loss: str  # in words, if there was one


class GroupConsumer:
    def __init__(self, topics: Topics, group: str, names: list[str], listener: Listener) -> None:
        self.consumer, self.has_backlog = topics.member(group), False
        self._listener, self._warn = listener, LimitedLog("kafka")
        self._found = defaultdict[tuple[str, int], list[Any]](list)  # in this turn, by topic and partition
        self.consumer.subscribe(
            names,
            on_assign=lambda _, places: listener.assigned(places),
            on_revoke=self._revoked,
            on_lost=lambda *_: listener.fail("the group has dropped this worker"),
        )

    def _revoked(self, _: Any, places: list[Any]) -> None:
        """What this turn has found there is left for the next owner."""
        for place in places:
            self._found.pop((place.topic, place.partition), None)
        self._listener.revoked(places)

    def hold(self, places: list[Any]) -> None:
        """Accept the partitions that the group has assigned, but read none of them before `start`.

        They are given a numbered offset. For one such as OFFSET_END, librdkafka asks the broker; and if a
        seek overtakes the answer, it asks again and goes there, silently passing over all that lies between.
        """
        for place in places:
            place.offset = 0
        self.consumer.position(places)  # The client ignores the pause of a partition that is new to it.
        self.consumer.pause(places)
        self.consumer.incremental_assign(places)

    def start(self, place: Any) -> bool:
        """Read a held partition from this offset. Return False if the client is not yet ready for that."""
        try:
            self.consumer.seek(place)
            self.consumer.resume([place])
            self.consumer.seek(place)  # This wakes the client, which would otherwise sleep for a second.
        except KafkaException:
            return False
        return True

    def read(self, wait: float, most: int = MESSAGES_A_TURN) -> Iterator[MessageBatch]:
        poll, count, size, self.has_backlog = self.consumer.poll, 0, 0, False
        self._found.clear()
        while not self.has_backlog and (message := poll(0 if count else wait)) is not None:
            self._found[message.topic(), message.partition()].append(message)
            count, size = count + 1, size + len(message)
            self.has_backlog = count >= most or size >= BYTES_A_TURN
        for (topic, number), messages in self._found.items():
            errors = [error for message in messages if (error := message.error())]
            for error in errors:
                if error.fatal():
                    self._listener.fail(error.str())
                elif error.code() != _OUT_OF_RANGE:
                    self._warn(problem=error.str())
            sound = [message for message in messages if not message.error()] if errors else messages
            yield MessageBatch(topic, number, sound, any(error.code() == _OUT_OF_RANGE for error in errors))

    def resume(self, lot: MessageBatch, offset: int | None) -> Resumed:
        """Go on from `offset`, or else the group's, if the partition has it; and otherwise from its start."""
        place, name = TopicPartition(lot.topic, lot.number), f"{lot.topic}[{lot.number}]"
        try:
            low, high = self.consumer.get_watermark_offsets(place, TIMEOUT / 6)
            offset = self.consumer.committed([place], TIMEOUT / 6)[0].offset if offset is None else offset
            start = offset if low <= offset <= high else low
            # The client has stopped reading this partition, and so cannot seek in it.
            self.consumer.incremental_unassign([place])
            self.consumer.incremental_assign([TopicPartition(lot.topic, lot.number, start)])
        except (KafkaException, TypeError) as error:
            raise DeliveryError(f"cannot find the place to read in {name}: {error}") from None
        if 0 <= offset < low:
            loss = f"offsets {offset:,} to {low - 1:,} of {name} were deleted before they were read"
            return Resumed(start, low - offset, loss)
        loss = f"{name} ends at {high:,}, before offset {offset:,}; it is read from its start"
        return Resumed(start, 0, loss if offset > high else "")

    def close(self) -> threading.Thread:
        """Return the thread that closes the consumer, which a rebalance may hold up for ever."""
        leaving = threading.Thread(target=self.consumer.close, name="leaving", daemon=True)
        leaving.start()
        return leaving
