"""Published forecasts on a topic of their own, which has them in the transaction that publishes them."""

import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from streamfc.cluster.keys import partition_of
from streamfc.cluster.sending import Message
from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.config import Config
from streamfc.store.published import Entry, Wanted

_AT_THE_END = KafkaError._PARTITION_EOF  # noqa: SLF001
_HEAD = struct.Struct("<dd")  # the origin, and when it expires


def message_for(topics: Topics, series: str, entry: Entry | None) -> Message:
    """Without an entry, it says that the earlier ones no longer count."""
    value = _HEAD.pack(entry.origin, entry.expires) + entry.body if entry else b""
    return Message(topics.record, series, value, partition_of(series, topics.record_partitions))


def read(config: Config, wanted: Sequence[Wanted]) -> Iterator[tuple[Wanted, list[bytes]]]:
    """Each partition that holds one of the series is read through."""
    topics, now = Topics(config), time.time()

    def home(each: Wanted) -> int:
        return partition_of(each.series, topics.record_partitions)

    with closing(topics.consumer(enable_partition_eof=True)) as consumer:
        for number, some in groupby(sorted(wanted, key=home), home):
            found = {each.series.encode(): (each, dict[float, bytes]()) for each in some}
            for message in _messages(topics, consumer, number):
                if (own := found.get(message.key())) and len(value := message.value() or b"") > _HEAD.size:
                    origin, expires = _HEAD.unpack_from(value)
                    if own[0].earliest <= origin <= own[0].end and expires >= now:
                        own[1][origin] = value[_HEAD.size :]
                elif own:
                    own[1].clear()
            yield from ((each, [bodies[k] for k in sorted(bodies)]) for each, bodies in found.values())


def _messages(topics: Topics, consumer: Any, number: int) -> Iterator[Any]:
    consumer.assign([place := TopicPartition(topics.record, number, OFFSET_BEGINNING)])
    end = topics.ends(consumer, place)[1]
    while (message := consumer.poll(TIMEOUT)) is not None:
        if message.offset() >= end or (message.error() and message.error().code() == _AT_THE_END):
            return
        if not message.error():
            yield message
    raise DeliveryError(f"cannot read {topics.record}")
