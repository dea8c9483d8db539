"""Series as records of the compacted state topic.

A record holds all the series of one key, and the offset of the first observation that it does not yet
show. A partition's marker holds the offset from which every series can be brought up to date.
"""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from streamfc.cluster.topics import TIMEOUT, DeliveryError, Topics
from streamfc.engine.rules import Rule
from streamfc.engine.table import SeriesTable
from streamfc.errors import UserError
from streamfc.store import records

VERSION = 1
# No series' name holds a control character.
MARKER = b"\0marker"
_HEAD = struct.Struct("<IqI")  # the version, the offset, and the length of the JSON that follows


class Saved(NamedTuple):
    start: int  # the marker's offset
    records: dict[bytes, bytes]


def encode(table: SeriesTable, rows: Iterable[int], offset: int) -> bytes:
    described, blobs = [], []
    for p in records.pack(table, np.array(list(rows), np.int64), whole=True):
        pages = [(slot, page) for slot, page in p.pages if page]
        blobs += [p.plan, p.row, p.block, b"".join(page for _, page in pages)]
        described.append(
            [p.name, table.rules[p.rule].key, p.label, [slot for slot, _ in pages], [*map(len, blobs[-4:])]]
        )
    header = orjson.dumps({"shape": records.SHAPE, "series": described} if described else {})
    return b"".join([_HEAD.pack(VERSION, offset, len(header)), header, *blobs])


def offset_of(record: bytes) -> int:
    version, offset, _ = _HEAD.unpack_from(record)
    if version > VERSION:
        raise UserError(
            f"the state topic has format {version}, from a newer streamfc; this one reads up to {VERSION}"
        )
    return int(offset)


def decode(table: SeriesTable, record: bytes) -> list[str]:
    """Add a record's series to the table, unless they are there, and return their names."""
    at = _HEAD.size + _HEAD.unpack_from(record)[2]
    header, names = orjson.loads(record[_HEAD.size : at]), []
    for name, key, label, slots, sizes in header["series"]:
        plan, row, block, pages = (record[at + sum(sizes[:k]) : at + sum(sizes[: k + 1])] for k in range(4))
        at += sum(sizes)
        if name not in table.index:
            known = next((number for number, rule in enumerate(table.rules) if rule.key == key), None)
            rule = table.register([Rule.parse(orjson.loads(key))])[0] if known is None else known
            rows = records.unpack(
                table, [records.Packed(name, rule, label, plan, row, block, [])], header["shape"]
            )
            table.rows["stored"][rows] = 0
            records.put_pages(table, np.repeat(rows, len(slots)), np.array(slots, np.int64), pages)
            records.rebuild_if_outdated(table, rows.tolist(), header["shape"])
            names.append(name)
    return names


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
            if message is None or (message.error() and message.error().code() != KafkaError._PARTITION_EOF):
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
