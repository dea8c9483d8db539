"""Reading the user's own topics, whose observations are passed on to the partitions of their series.

They have a consumer group of their own. Kafka evens out each member's count of partitions, whatever their
topics, so in one group a worker might get only these, and another all the series.
"""

from typing import Any, Protocol

from confluent_kafka import TopicPartition

from streamfc.cluster.committing import Progress
from streamfc.cluster.group_consumer import GroupConsumer
from streamfc.cluster.reading import PartitionReader
from streamfc.cluster.topics import Topics


class Member(Protocol):
    broken: str

    def settle(self) -> None:
        """Commit all that has been read."""

    def fail(self, reason: str) -> None: ...


class Sources:
    def __init__(self, topics: Topics, reading: PartitionReader, member: Member) -> None:
        self._reading, self._member = reading, member
        self._offsets: dict[tuple[str, int], int] = {}  # the next of each partition, once it has been read
        self.has_news = False
        self.subscription = GroupConsumer(topics, f"{topics.group}.sources", topics.settings.sources, self)

    def read(self, most: int) -> None:
        for lot in self.subscription.read(0, most):
            if self._member.broken:
                return
            place = lot.topic, lot.number
            if lot.messages:
                self._reading.repartition(lot.messages)
                self._offsets[place], self.has_news = lot.messages[-1].offset() + 1, True
            if lot.has_lost_its_place:
                self._offsets[place], deleted, loss = self.subscription.resume(lot, self._offsets.get(place))
                self._reading.report(loss, deleted)
                self.has_news = True

    def seal(self) -> list[Progress]:
        offsets = [TopicPartition(*place, offset) for place, offset in self._offsets.items()]
        had_news, self.has_news = self.has_news, False
        return [Progress(self.subscription.consumer, offsets)] if had_news else []

    def assigned(self, places: list[Any]) -> None:
        """They are read from the group's offsets."""

    def revoked(self, places: list[Any]) -> None:
        self._member.settle()
        for place in places:
            self._offsets.pop((place.topic, place.partition), None)

    def fail(self, reason: str) -> None:
        self._member.fail(reason)
