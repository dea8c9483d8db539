"""Prometheus remote write 1.0: a series for each label set, named metric{label="value",…}."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamfc.errors import TooLargeError, UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import MAX_VALUE, shortened
from streamfc.wire.labels import METRIC, OWN_GAUGES

Pairs = tuple[tuple[str, str], ...]
HEADERS = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_DOUBLE = struct.Struct("<d")
# This NaN says that a series has ended, and is no observation.
STALE_MARKER = struct.pack("<Q", 0x7FF0000000000002)
_MESSAGES = {
    "Label": {"name": "STRING", "value": "STRING"},
    "Sample": {
        "value": "FIXED64",
        "timestamp": "INT64",
    },  # The bits of a double, so that a NaN keeps its own.
    "TimeSeries": {"labels": "Label", "samples": "Sample", "exemplars": "Unread", "histograms": "Unread"},
    "Unread": {},
    "WriteRequest": {"timeseries": "TimeSeries"},
}


def _request_type() -> Any:
    file, kinds = (
        descriptor_pb2.FileDescriptorProto(name="write.proto", syntax="proto3"),
        descriptor_pb2.FieldDescriptorProto,
    )
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            if kind in _MESSAGES:
                message.field.add(name=field, number=number, type_name=kind, label=kinds.LABEL_REPEATED)
            else:
                message.field.add(name=field, number=number, type=getattr(kinds, f"TYPE_{kind}"))
    pool: Any = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("WriteRequest"))


WriteRequest = _request_type()


def read_request(body: bytes, into: Collector, most_bytes: int) -> None:
    try:
        if cramjam.snappy.decompress_raw_len(body) > most_bytes:
            raise TooLargeError(f"once decompressed, the body is over limits.frame_bytes, {most_bytes:,}")
        request = WriteRequest.FromString(bytes(cramjam.snappy.decompress_raw(body)))
    except (cramjam.DecompressionError, DecodeError) as error:
        raise UserError(f"the body is not a snappy-compressed WriteRequest: {error}") from None
    count = len(request.timeseries)
    if refusal := into.explain_length(count) or into.explain_length(
        sum(len(s.samples) for s in request.timeseries)
    ):
        raise TooLargeError(refusal)
    for series in request.timeseries:
        labels = {label.name: label.value for label in series.labels}
        if labels.get(METRIC) in OWN_GAUGES:
            into.skipped["own_gauge"] += len(series.samples)
            continue
        note_labels(name := name_of(labels), labels, into)
        for sample in series.samples:
            bits = struct.pack("<Q", sample.value)
            if bits == STALE_MARKER:
                into.ended[name] = None
            elif abs(value := _DOUBLE.unpack(bits)[0]) > MAX_VALUE:
                into.skipped["infinite"] += 1
            else:
                into.ended.pop(name, None)
                into.add(len(into), name, sample.timestamp, value, 1e3)
        if series.histograms:
            into.skipped["native_histogram"] += len(series.histograms)


def name_of(labels: dict[str, str]) -> str:
    listed = ",".join(
        f'{key}="{value.translate(_ESCAPES)}"'
        for key, value in sorted(labels.items())
        if value and key != METRIC
    )
    metric = labels.get(METRIC, "")
    return shortened(f"{metric}{{{listed}}}" if listed else metric)


def note_labels(name: str, labels: dict[str, str], into: Collector) -> None:
    """Have the labels kept if the name was cut short."""
    if not name.endswith("}") and len(labels) > 1:
        into.labels[name] = labels


class RequestWriter:
    """Encodes samples of one time. A series' gauges share most of their labels, which are encoded once.

    That is several times as quick as building the messages.
    """

    def __init__(self, time: float) -> None:
        self._stamp, self._series = b"\x10" + _varint(round(time * 1000)), list[bytes]()
        self._sample = b"\x12" + _varint(9 + len(self._stamp)) + b"\x09"

    def __len__(self) -> int:
        return len(self._series)

    def add(self, shared: dict[str, str], gauges: Iterable[tuple[tuple[str, Pairs], float]]) -> None:
        """Take a series' labels, and each of its gauges: its name and further labels, and its value."""
        labels = [(key, _label(key, value)) for key, value in shared.items()]
        for gauge, value in gauges:
            ordered = [label for _, label in sorted(labels + _own_labels(*gauge))]
            self._series.append(
                _field(1, b"".join([*ordered, self._sample, _DOUBLE.pack(value), self._stamp]))
            )

    def body(self) -> bytes:
        return bytes(cramjam.snappy.compress_raw(b"".join(self._series)))


@lru_cache(maxsize=1024)
def _own_labels(metric: str, more: Pairs) -> list[tuple[str, bytes]]:
    return [(key, _label(key, value)) for key, value in ((METRIC, metric), *more)]


def _label(key: str, value: str) -> bytes:
    return _field(1, _field(1, key.encode()) + _field(2, value.encode()))


def _field(number: int, content: bytes) -> bytes:
    return b"%c%b%b" % (number << 3 | 2, _varint(len(content)), content)


def _varint(number: int) -> bytes:
    return b"%c" % number if number < 128 else b"%c" % (number & 127 | 128) + _varint(number >> 7)
