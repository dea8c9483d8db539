"""One membership of the consumer group: its partitions, from their restore to their last commit."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import TopicPartition

from streamfc.cluster.assignment import AssignedPartitions
from streamfc.cluster.committing import AbortedError, Committer, Progress, Transaction
from streamfc.cluster.group_consumer import MESSAGES_A_TURN, GroupConsumer, MessageBatch
from streamfc.cluster.keys import Keys
from streamfc.cluster.partitions import Partition
from streamfc.cluster.reading import PartitionReader
from streamfc.cluster.restoring import PendingRestore, Restorer
from streamfc.cluster.sources import Sources
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.daemon.service import Service
from streamfc.logs import LimitedLog, log
from streamfc.store.changes import RulesSet

SERIES_A_TURN = 100
# Transactions start no closer together than this many seconds.
COMMIT_EVERY = 0.1
# With this many bytes waiting for the next transaction, no more input is taken.
MOST_BYTES = 32 << 20
# Seconds to wait for a last commit.
LEAVING = 10.0


class Membership:
    """Once it is `broken`, what it has not committed is void, and only a new one can go on."""

    def __init__(
        self,
        topics: Topics,
        service: Service,
        assignment: AssignedPartitions,
        reading: PartitionReader,
        committer: Committer,
        topic_id: str,
    ) -> None:
        self._topics, self._service, self._assignment, self._reading = topics, service, assignment, reading
        self.committer, self.topic_id, self.broken = committer, topic_id, ""
        self.coming: dict[int, PendingRestore] = {}
        self.on_taken: Callable[[], None] = lambda: None
        self._restorer = Restorer(topics)
        self._sending: tuple[Transaction, Future[None]] | None = None
        self._next_commit, self._was_aborted, self._warn = 0.0, False, LimitedLog("kafka")
        self.uncommitted_since: float | None = None
        self.has_committed = self.has_hung = False
        self._subscription = GroupConsumer(topics, topics.group, [topics.observations], self)
        self._sources = Sources(topics, reading, self) if topics.settings.sources else None

    @property
    def is_crowded(self) -> bool:
        return self._assignment.transaction.size > MOST_BYTES

    @property
    def is_busy(self) -> bool:
        return any(each.restored.done() for each in self.coming.values())

    @property
    def ready(self) -> list[int]:
        return sorted(self._assignment.held.keys() - self.coming.keys())

    def turn(self, seconds: float) -> None:
        """Read and commit once.

        A refused transaction may be waiting for a rebalance, so the consumer is polled even when the worker
        has no room for input.
        """
        if self.is_crowded:
            time.sleep(seconds or 0.002)
        try:
            if self._assignment.transaction.size > 4 * MOST_BYTES and self._was_aborted:
                raise DeliveryError("too much has piled up behind a transaction that Kafka refuses")
            if not self.is_crowded or self._was_aborted:
                self._read(seconds, 1 if self.is_crowded else MESSAGES_A_TURN)
        except DeliveryError as error:
            self.fail(str(error))
        if not (self.broken or self.is_crowded):
            self._take_in_some()
        self._commit()

    def leave(self, commit: bool) -> list[threading.Thread]:
        """Return the threads that close the consumers."""
        if commit:
            self._commit_all()
        self.fail("the worker has left the group")
        self.committer.close()
        self._restorer.close()
        return [self._subscription.close(), *([self._sources.subscription.close()] if self._sources else [])]

    def _read(self, seconds: float, most: int) -> None:
        is_behind = bool(self._sources and self._sources.subscription.has_backlog)
        for lot in self._subscription.read(0 if is_behind else seconds, most):
            if lot.topic == self._topics.observations and lot.number in self.ready:
                self._reading.take(self._assignment.held[lot.number], lot.messages)
                if lot.has_lost_its_place:
                    self._find_place(lot)
            elif lot.has_lost_its_place and lot.number in self.coming:
                self._subscription.resume(lot, None)  # Its pause was ignored, and no seek would now work.
        self._service.note_backlog(self._subscription.has_backlog or is_behind)
        if self._sources and not self.broken:
            self._sources.read(most)

    def _find_place(self, lot: MessageBatch) -> None:
        """If the topic was made anew, the next membership reads it from the start, so this one must not."""
        partition = self._assignment.held[lot.number]
        if self.topic_id and (found := self._topics.describe(TIMEOUT / 6)[1]) != self.topic_id:
            if not found:
                raise DeliveryError(f"the topic {lot.topic} does not exist")
            self._commit_all()
            raise DeliveryError(f"{lot.topic} is not the topic that it was")
        partition.offset, deleted, loss = self._subscription.resume(lot, partition.offset)
        self._reading.report(loss, deleted)

    def assigned(self, places: list[Any]) -> None:
        if self.broken:
            return
        for place in places:
            if place.partition < self._topics.partitions:
                self.coming[place.partition] = self._restorer.start(place.partition)
        self._subscription.hold(places)

    def _take_in_some(self) -> None:
        """Move a few restored series into the worker's engine. After a partition's last, read it."""
        if (number := next((k for k, each in self.coming.items() if each.restored.done()), None)) is None:
            return
        try:
            (partition, source), waiting = self.coming[number].restored.result()
        except DeliveryError as error:
            self._warn(problem=str(error))
            self.coming[number] = self._restorer.start(number)
            return
        assignment, engine = self._assignment, self._service.engine
        if number not in assignment.held:
            assignment.held[number] = partition
            if partition.position:
                self._reading.note_former(Keys(source.book.rules))
            partition.note(RulesSet(list(engine.book.rules)))
            if partition.topic_id not in ("", self.topic_id) and self.topic_id:
                self._reading.report(
                    f"{self._topics.observations} was made anew, so partition {number} is read from its start"
                )
                partition.offset, partition.ahead = 0, {}
            partition.topic_id = self.topic_id or partition.topic_id
        names, waiting[-SERIES_A_TURN:], staying = waiting[-SERIES_A_TURN:], [], []
        for series in source.archive.export(names):
            if series.name in engine.names or (
                self._reading.home_of(series.name) != number and series.name not in partition.ahead
            ):
                self._reading.send_away(partition, series)
            else:
                staying.append(series)
        engine.archive.restore([staying])
        assignment.homes.update((series.name, partition) for series in staying)
        self._service.welcome([series.name for series in staying])
        if not waiting:
            self._start_reading(partition)

    def _start_reading(self, partition: Partition) -> None:
        if not self._subscription.start(self._place_of(partition)):
            time.sleep(0.005)
            return
        del self.coming[partition.number]
        self.on_taken()
        if not self.coming:
            log.info("partitions taken", partitions=self.ready, series=len(self._service.engine.names))

    def _place_of(self, partition: Partition) -> Any:
        return TopicPartition(self._topics.observations, partition.number, partition.offset)

    def revoked(self, places: list[Any]) -> None:
        self.settle()
        self._give_up([] if self.broken else [place.partition for place in places])

    def settle(self) -> None:
        """Commit during a rebalance. The group waits for this, so the revoked partitions are still ours."""
        if not self.broken and not self._commit_all():
            self.fail("the last transaction before a rebalance failed")

    def _give_up(self, numbers: list[int]) -> None:
        for number in self.coming.keys() & numbers:
            self.coming.pop(number).cancelled.set()
        if numbers:
            self._assignment.give_up(numbers)
            self._service.budget.count_again()
            log.info("partitions given up", partitions=sorted(numbers))

    def fail(self, reason: str) -> None:
        if not self.broken:
            self.broken = reason
            self._give_up(list(self._assignment.held.keys() | self.coming.keys()))
            for transaction in (*(self._sending or ())[:1], self._assignment.seal()):
                for then in transaction.waiting:
                    then(reason)
            self._sending = None

    def _commit(self) -> None:
        """See how the last transaction went, and start the next when it is due. A refused one goes again."""
        is_under_way = self._sending and not self._sending[1].done()
        if is_under_way and self.committer.is_overdue:
            self.has_hung = True
            self.fail("a transaction has had no answer, long past transaction.timeout.ms")
        if self.broken or is_under_way:
            return
        transaction, due = None, time.monotonic() >= self._next_commit
        if self._sending:
            error = self._sending[1].exception()
            if error and not isinstance(error, AbortedError):
                self.fail(f"a transaction failed: {error}")
                return
            self._was_aborted = bool(error)
            if error and due:
                self._warn(problem=f"a transaction is tried again: {error}")
                transaction = self._sending[0]
            elif not error:
                for then in self._sending[0].waiting:
                    then("")
                self._sending = self.uncommitted_since = None
                self.has_committed = True
        if not self._sending and due and self._has_news:
            transaction, self.uncommitted_since = self._assignment.seal(), time.monotonic()
            if places := [*map(self._place_of, self._assignment.held.values())]:
                transaction.progress.append(Progress(self._subscription.consumer, places))
            transaction.progress += self._sources.seal() if self._sources else []
        if transaction:
            self._next_commit = time.monotonic() + COMMIT_EVERY
            self._sending = transaction, self.committer.send(transaction)

    @property
    def _has_news(self) -> bool:
        transaction, held = self._assignment.transaction, self._assignment.held.values()
        has_read = self._sources and self._sources.has_news
        return bool(transaction.size or transaction.waiting or has_read) or any(p.has_news for p in held)

    def _commit_all(self) -> bool:
        deadline = time.monotonic() + LEAVING
        while not self.broken and (self._sending or self._has_news) and time.monotonic() < deadline:
            self._commit()
            wait([self._sending[1]] if self._sending else [], 0.05)
            time.sleep(0.005)
        return not (self.broken or self._sending or self._has_news)
