"""Bringing a partition's series back from the state topic, in the background, into an engine of its own."""

import threading
import time
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from queue import LifoQueue
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from streamfc.cluster import migration, old_forms, state
from streamfc.cluster.partitions import Partition
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.engine import Engine, Exported
from streamfc.errors import UserError
from streamfc.rules import Rule
from streamfc.store.changes import KINDS, RulesSet
from streamfc.store.recovery import AlreadyStored

# An open transaction holds up the reading until Kafka ends it. After this long without news, it starts again.
PATIENCE = 4 * TIMEOUT
SERIES_AT_ONCE = 200
# With more than one, a partition that is held up does not hold up the rest.
PARTITIONS_AT_ONCE = 2
_END = KafkaError._PARTITION_EOF  # noqa: SLF001 - it is public


class Restored(NamedTuple):
    partition: Partition
    engine: Engine


class PendingRestore(NamedTuple):
    restored: Future[tuple[Restored, list[str]]]  # with the series that have yet to be taken in
    cancelled: threading.Event


class Restorer:
    def __init__(self, topics: Topics) -> None:
        self._topics, self._threads = topics, ThreadPoolExecutor(PARTITIONS_AT_ONCE, "restore")
        self._idle = LifoQueue[Reader]()
        for _ in range(PARTITIONS_AT_ONCE):
            self._idle.put(Reader(topics))

    def start(self, number: int) -> PendingRestore:
        cancelled = threading.Event()
        return PendingRestore(self._threads.submit(self._restore, number, cancelled), cancelled)

    def close(self) -> None:
        for _ in range(PARTITIONS_AT_ONCE):
            self._threads.submit(lambda: self._idle.get().close())
        self._threads.shutdown(wait=False)

    def _restore(self, number: int, cancelled: threading.Event) -> tuple[Restored, list[str]]:
        reader = self._idle.get()
        try:
            records = {} if cancelled.is_set() else reader.read(number, cancelled)
        finally:
            self._idle.put(reader)
        restored = restore(records, Partition(number, self._topics.largest(self._topics.state)))
        return restored, list(restored.engine.names)


class Reader:
    """For one thread. It keeps its connections from one partition to the next."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._consumers: tuple[Any, Any] | None = None

    def read(self, number: int, cancelled: threading.Event | None = None) -> dict[bytes, bytes]:
        """Return a partition's last record of each key, once no transaction of an earlier owner is open."""
        try:
            return self._read(number, cancelled)
        except DeliveryError:
            self.close()  # The next try starts with fresh metadata.
            raise

    def _read(self, number: int, cancelled: threading.Event | None) -> dict[bytes, bytes]:
        topics = self._topics
        self._consumers = self._consumers or (
            topics.consumer(enable_partition_eof=True, isolation_level="read_committed"),
            topics.consumer(isolation_level="read_uncommitted"),
        )
        committed, everything = self._consumers
        try:
            # Kafka withholds this while a transaction that the group let through is still open.
            committed.committed([TopicPartition(topics.observations, number)], TIMEOUT)
            low, high = topics.ends(everything, TopicPartition(topics.state, number))
            return self._read_up_to(committed, number, high, cancelled) if high > low else {}
        except KafkaException as error:
            raise DeliveryError(f"cannot read {topics.state}: {error.args[0].str()}") from None

    def _read_up_to(
        self, consumer: Any, number: int, end: int, cancelled: threading.Event | None
    ) -> dict[bytes, bytes]:
        """It goes on until the end is reported, since some brokers understate where that is."""
        records, deadline = dict[bytes, bytes](), time.monotonic() + PATIENCE
        consumer.assign([TopicPartition(self._topics.state, number, OFFSET_BEGINNING)])
        try:
            while time.monotonic() < deadline and not (cancelled and cancelled.is_set()):
                for message in consumer.consume(1000, 0.02):
                    deadline = time.monotonic() + PATIENCE
                    if not message.error():
                        _keep(records, message.key() or b"", message.value())
                    elif message.error().code() != _END:
                        raise KafkaException(message.error())
                    elif message.offset() >= end:
                        return records
        finally:
            consumer.unassign()
        raise DeliveryError(f"cannot read {self._topics.state}: no answer")

    def close(self) -> None:
        for consumer in self._consumers or ():
            with closing(consumer):
                self._consumers = None


def _keep(records: dict[bytes, bytes], key: bytes, record: bytes | None) -> None:
    """In the earlier forms nothing fenced a late writer, so the record with the latest offset counts."""
    if not record:
        records.pop(key, None)
    elif (
        (new := state.head_of(record))[0] >= state.JOURNALLED
        or key not in records
        or ((old := state.head_of(records[key]))[0] < state.JOURNALLED and new[1] >= old[1])
    ):
        records[key] = record


def restore(records: dict[bytes, bytes], partition: Partition) -> Restored:
    """Fill in `partition`, and return it with its series as they were after its last transaction."""
    current = [key for key, record in records.items() if state.head_of(record)[0] >= state.JOURNALLED]
    partition.earlier = sorted(records.keys() - set(current), key=lambda key: -state.head_of(records[key])[1])
    current = [key for key in current if state.MORE not in key]
    partition.parts = {key: count for key in current if (count := state.head_of(records[key])[1]) > 1}
    engine = Engine([Rule()])
    if state.MARKER in partition.earlier:
        partition.earlier.remove(state.MARKER)
        partition.offset = state.head_of(records[state.MARKER])[1]
    elif state.MARKER in records:
        marker = state.value_at(state.MARKER, records)
        (partition.position, partition.offset, partition.topic_id), engine = (
            marker.fields,
            Engine(RulesSet.decode(marker.body).rules),
        )
    positions = _load(engine, records, current, partition)
    for key in partition.earlier:
        series = [each for each in old_forms.decode(records[key]) if each.name not in engine.names]
        engine.archive.restore([series])
        partition.ahead |= dict.fromkeys((each.name for each in series), state.head_of(records[key])[1])
    _replay(
        engine,
        records,
        [key for key in current if key.startswith(state.JOURNAL)],
        partition,
        AlreadyStored(positions),
    )
    partition.unwritten |= {*engine.archive.changed(), *(engine.names - positions.keys())}
    partition.ahead = {name: offset for name, offset in partition.ahead.items() if offset > partition.offset}
    return Restored(partition, engine)


def _load(
    engine: Engine, records: dict[bytes, bytes], keys: list[bytes], partition: Partition
) -> dict[str, int]:
    """Add the series that have records, and return the position of each."""
    texts = {
        key[len(state.TEXT) :].decode(): state.value_at(key, records).fields
        for key in keys
        if key.startswith(state.TEXT)
    }
    pages, positions, waiting = defaultdict[bytes, list[int]](list), dict[str, int](), list[Exported]()
    for key in keys:
        if key.startswith(state.PAGE):
            name, _, slot = key[len(state.PAGE) :].partition(b"\0")
            pages[name].append(int(slot))
    for key in (key for key in keys if key.startswith(state.SERIES)):
        name, value = key[len(state.SERIES) :], state.value_at(key, records)
        own = [
            (slot, state.value_at(b"%b%b\0%d" % (state.PAGE, name, slot), records).body)
            for slot in pages[name]
        ]
        waiting.append(state.series_from(name.decode(), value, texts, own))
        positions[name.decode()], partition.slots[name.decode()] = (
            value.fields[0],
            sum(1 << slot for slot in pages[name]),
        )
        if len(waiting) == SERIES_AT_ONCE:
            engine.archive.restore([waiting])
            waiting = []
    engine.archive.restore([waiting])
    partition.texts = set(texts)
    return positions


def _replay(
    engine: Engine, records: dict[bytes, bytes], keys: list[bytes], partition: Partition, done: AlreadyStored
) -> None:
    for first, key in sorted((int(key[len(state.JOURNAL) :]), key) for key in keys):
        value = state.value_at(key, records)
        entries = list(state.entries_in(value.body))
        last = partition.journals[key] = first + max(len(entries), 1) - 1
        if first > partition.position + 1:
            raise UserError(
                f"the state topic's partition {partition.number} lacks journal entry {partition.position + 1}"
            )
        for done.position, (kind, body) in enumerate(entries, first):
            if done.position <= partition.position:
                continue
            if kind != migration.CLUSTER_KINDS:
                KINDS[kind].decode(body).apply(engine, done)
            elif series := partition.arriving.add(migration.SeriesPiece.decode(body)):
                migration.settle(engine, series, done)
                partition.unwritten.add(series.name)
        if last > partition.position:
            partition.position, (partition.offset, partition.topic_id) = last, value.fields
