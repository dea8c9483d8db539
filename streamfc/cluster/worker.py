"""A worker: the engine for whichever partitions Kafka's consumer group gives it."""

import threading
import time
from collections import defaultdict
from collections.abc import Container
from typing import Any

from confluent_kafka import KafkaException, TopicPartition

from streamfc.cluster.partitions import Partitions
from streamfc.cluster.topics import OUTPUTS, Sender, Topics
from streamfc.daemon.host import Host
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.engine import Engine
from streamfc.logs import LimitedLog, log
from streamfc.store.notebook import Notebook
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame

MESSAGES_A_TURN = 1000
# Kafka's client cannot be woken, so calls from HTTP and finished fits wait up to this long when it is idle.
WAIT = 0.02
# Seconds to wait for the group's goodbye, which librdkafka may never finish if a rebalance is under way.
LEAVING = 10.0


class _TopicPublisher(Publisher):
    def __init__(self, topics: Topics, sender: Sender) -> None:
        super().__init__()
        self._topics, self._sender = {kind: topics.name(name) for kind, name in OUTPUTS.items()}, sender

    def deliver(self, kind: str, series: str | None, body: bytes) -> None:
        self._sender.send(self._topics[kind], series, body)


class Worker(Host):
    """It keeps no journal: the topic of observations is one."""

    def _open(self) -> Service:
        self._topics, engine = Topics(self.config), Engine(self.config.rules)
        self._sender, self._next_checkpoint, self._checkpoints = self._topics.producer(), 0.0, 0
        self._partitions = Partitions(engine, self._topics, self._sender)
        self._consumer = self._topics.consumer(partition_assignment_strategy="cooperative-sticky")
        self._warn, self._is_member = LimitedLog("kafka"), False
        self.addresses["kafka"] = [self._topics.settings.brokers]
        publisher = _TopicPublisher(self._topics, self._sender)
        return Service(engine, publisher, self.config.limits, Notebook.in_memory())

    def _storage(self) -> dict[str, int]:
        return {"bytes": 0, "position": 0, "snapshots": self._checkpoints}

    def _turn(self) -> None:
        if not self._is_member:
            callbacks = {"on_assign": self._assigned, "on_revoke": self._revoked, "on_lost": self._lost}
            self._consumer.subscribe([self._topics.observations], **callbacks)
            self._is_member = True
        first = self._consumer.poll(0 if self._is_busy else WAIT)
        messages = [] if first is None else [first, *self._consumer.consume(MESSAGES_A_TURN - 1, 0)]
        self.service.note_backlog(len(messages) == MESSAGES_A_TURN)
        by_partition = defaultdict(list)
        for message in messages:
            if message.error():
                self._warn(problem=message.error().str())
            else:
                by_partition[message.partition()].append(message)
        for number in by_partition.keys() & self._partitions.held.keys():
            self._take(number, by_partition[number])
        self._sender.poll()
        self._between_batches(dict(self._poller.poll(0)))

    def _take(self, number: int, messages: list[Any]) -> None:
        """While some series are ahead of the marker, each message is applied alone, to those behind it."""
        partition = self._partitions.held[number]
        if messages[0].offset() < partition.offset:
            messages = [message for message in messages if message.offset() >= partition.offset]
        caught_up = max(partition.ahead.values(), default=0)
        stamped = any(rule.stamp for rule in self.service.engine.book.rules)
        while messages and (stamped or messages[0].offset() < caught_up):
            partition.offset = messages[0].offset()
            sent = messages[0].timestamp()[1] / 1000  # A backlog must not all be stamped with one time.
            self._submit(number, [messages.pop(0)], partition, sent if stamped and sent > 0 else None)
        if messages:
            partition.ahead.clear()
            self._submit(number, messages, ())

    def _submit(
        self, number: int, messages: list[Any], done: Container[str], now: float | None = None
    ) -> None:
        limits, paths, homes = self.config.limits, self.config.json_paths, self._partitions.homes
        collected = Collector(limits.batch)
        for message in messages:
            if len(value := message.value() or b"") > limits.frame_bytes:
                collected.refuse(len(collected), limits.explain_frame(len(value)), "limit")
            else:
                read_frame(
                    value,
                    collected,
                    paths,
                    (message.key() or b"").decode(errors="replace") if paths else None,
                )
        names = collected.batch().names
        if strays := {name for name in names if homes.setdefault(name, number) != number}:
            collected.turn_away(
                strays, "this series is on another partition: key its messages by its name", "malformed"
            )
        self.service.observe(collected, done, now)
        self._partitions.held[number].offset = messages[-1].offset() + 1

    def _tick(self) -> None:
        super()._tick()
        if time.monotonic() >= self._next_checkpoint:
            self._checkpoint()

    def _checkpoint(self) -> None:
        """The commit comes first: it fails for a worker that the group has dropped, which must not write."""
        self._sender.flush()
        offsets = [
            TopicPartition(self._topics.observations, n, p.offset) for n, p in self._partitions.held.items()
        ]
        self._next_checkpoint = time.monotonic() + self._topics.settings.checkpoint
        try:
            if offsets:
                self._consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:
            self._warn(problem=f"no checkpoint this time: {error.args[0].str()}")
            return
        self._partitions.checkpoint()
        self._checkpoints += 1

    def _assigned(self, consumer: Any, assigned: list[Any]) -> None:
        if not self._is_member:
            return
        self.service.unchecked |= dict.fromkeys(self._partitions.take([p.partition for p in assigned]))
        self._idleness.start_listening()
        for each in assigned:
            each.offset = self._partitions.held[each.partition].offset
        consumer.incremental_assign(assigned)
        self.health.links["kafka"] = True
        if assigned:
            log.info(
                "partitions taken",
                partitions=sorted(self._partitions.held),
                series=len(self.service.engine.names),
            )

    def _revoked(self, consumer: Any, revoked: list[Any]) -> None:
        """The group waits for this, so the partitions are still ours to write."""
        if self._is_member:
            self._sender.flush()
            self._partitions.checkpoint()
        self._lost(consumer, revoked)

    def _lost(self, _: Any, lost: list[Any]) -> None:
        if not self._is_member:
            return
        self._partitions.give_up([each.partition for each in lost])
        log.info("partitions given up", partitions=sorted(each.partition for each in lost))

    def _finish(self) -> None:
        self._checkpoint()
        self._is_member = False
        leaving = threading.Thread(target=self._consumer.close, name="leaving", daemon=True)
        leaving.start()
        leaving.join(LEAVING)
