"""Series as records of the compacted state topic.

A record holds all the series of one key, and the offset of the first observation that it does not yet
show. A partition's marker holds the offset from which every series can be brought up to date.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.engine import Engine, Exported
from streamfc.errors import UserError
from streamfc.rules import Rule

VERSION = 2
# No series' name holds a control character.
MARKER = b"\0marker"
_END = KafkaError._PARTITION_EOF  # noqa: SLF001 - it is public
_HEAD = struct.Struct("<IqI")  # the version, the offset, and the length of the JSON that follows


class Saved(NamedTuple):
    start: int  # the marker's offset
    records: dict[bytes, bytes]


def encode(engine: Engine, names: Sequence[str], offset: int) -> bytes:
    described, blobs, shape = [], [], ""
    for series in engine.archive.export(names):
        pages, shape = {slot: page for slot, page in series.pages if page}, series.shape
        own = [series.plan, series.row, series.block, b"".join(pages.values())]
        described.append([series.name, series.rule.key, series.label, list(pages), [*map(len, own)]])
        blobs += own
    header = orjson.dumps({"shape": shape, "series": described} if described else {})
    return b"".join([_HEAD.pack(VERSION, offset, len(header)), header, *blobs])


def offset_of(record: bytes) -> int:
    version, offset, _ = _HEAD.unpack_from(record)
    if version > VERSION:
        raise UserError(
            f"the state topic has format {version}, from a newer streamfc; this one reads up to {VERSION}"
        )
    return int(offset)


def decode(engine: Engine, record: bytes) -> list[str]:
    """Add a record's series to the engine, unless they are there, and return their names."""
    at = _HEAD.size + _HEAD.unpack_from(record)[2]
    header, found = orjson.loads(record[_HEAD.size : at]), []
    for name, key, label, slots, sizes in header["series"]:
        plan, row, block, history = (record[at + sum(sizes[:k]) : at + sum(sizes[: k + 1])] for k in range(4))
        at += sum(sizes)
        if name not in engine.names:
            size = len(history) // max(len(slots), 1)
            pages = [(slot, history[k * size : (k + 1) * size]) for k, slot in enumerate(slots)]
            found.append(Exported(name, _rule(key), label, header["shape"], plan, row, block, pages))
    engine.archive.restore([found])
    return [series.name for series in found]


@lru_cache(maxsize=1024)
def _rule(key: str) -> Rule:
    return Rule.parse(orjson.loads(key))


def read(topics: Topics, partitions: list[int]) -> dict[int, Saved]:
    """Read partitions to their ends. Of a key's records, the one with the latest offset counts."""
    found: dict[int, dict[bytes, bytes]] = {partition: {} for partition in partitions}
    reader: Any = topics.consumer(group_id=f"{topics.settings.prefix}.loader", enable_partition_eof=True)
    try:
        ends = {p: reader.get_watermark_offsets(TopicPartition(topics.state, p), TIMEOUT) for p in partitions}
        unread = {p for p, (low, high) in ends.items() if high > low}
        reader.assign([TopicPartition(topics.state, partition, OFFSET_BEGINNING) for partition in unread])
        while unread:  # Until the end is reported: some brokers understate the high watermark.
            message = reader.poll(4 * TIMEOUT)
            if message is None or (message.error() and message.error().code() != _END):
                raise DeliveryError(
                    f"cannot read {topics.state}: {message.error().str() if message else 'no answer'}"
                )
            if message.error():
                unread.discard(message.partition())
            else:
                _keep(found[message.partition()], message.key(), message.value())
    finally:
        reader.close()
    return {p: Saved(offset_of(kept.pop(MARKER)) if MARKER in kept else 0, kept) for p, kept in found.items()}


def _keep(kept: dict[bytes, bytes], key: bytes, record: bytes | None) -> None:
    if not record:
        kept.pop(key, None)
    elif offset_of(record) >= (offset_of(kept[key]) if key in kept else 0):
        kept[key] = record
