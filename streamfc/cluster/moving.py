"""Moving a single daemon's store into the cluster."""

import time
from contextlib import closing, suppress
from pathlib import Path

from streamfc.cluster import record_topic, shared_records, state
from streamfc.cluster.keys import Keys, partition_of
from streamfc.cluster.partitions import Partition
from streamfc.cluster.restoring import Reader
from streamfc.cluster.sending import Message, Sender
from streamfc.cluster.silencing import message_for
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.config import Config
from streamfc.errors import UserError
from streamfc.notify.silences import Silences
from streamfc.store.store import Store

PAUSE = 0.5  # seconds between tries


def move_store(config: Config) -> int:
    """Return how many series were copied. It can be run again, until a worker has started."""
    topics, path = Topics(config), Path(config.store.path)
    if not path.is_file():
        raise UserError(f"there is no store at {path}")
    with closing(Reader(topics)) as reader:
        for number in range(topics.partitions):
            if any(key.startswith((state.MARKER, state.JOURNAL)) for key in _read(reader, number)):
                raise UserError(
                    f"workers have already written to {topics.state}; a store moves only into a new cluster"
                )
    store, sender, key_of = Store(path, config.rules), Sender(topics.producer()), Keys(config.rules)
    partitions = [Partition(number, topics.largest(topics.state)) for number in range(topics.partitions)]
    try:
        for name in store.engine.names:
            partition = partitions[partition_of(key_of(name), topics.partitions)]
            for key, value in partition.write(next(store.engine.archive.export([name]))):
                sender.send(Message(topics.state, key, value, partition.number))
        silences = Silences(store.engine, store.alert_log, store.alert_log.keep)
        for silence in silences if topics.has_calls else ():
            sender.send(message_for(topics, silence.id, silence))
        shared = shared_records.as_records(store.alert_log.told()) | store.alert_log.problems()
        for message in shared_records.messages_for(topics, shared) if topics.has_calls else ():
            sender.send(message)
        for entry in store.record.entries() if topics.record_partitions else ():
            sender.send(record_topic.message_for(topics, entry.series, entry))
        sender.flush()
        return len(store.engine.names)
    finally:
        store.abandon()


def _read(reader: Reader, number: int) -> dict[bytes, bytes]:
    """Brokers that no group has used yet take some seconds to choose its coordinator."""
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        with suppress(DeliveryError):
            return reader.read(number)
        time.sleep(PAUSE)
    return reader.read(number)
