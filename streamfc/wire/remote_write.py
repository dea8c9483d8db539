"""Prometheus remote write 1.0: a series for each label set, named metric{label="value",…}."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate, islice
from typing import Any

import cramjam
import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamfc._types import Floats
from streamfc.engine import COUNTER
from streamfc.errors import TooLargeError, UserError
from streamfc.labels import METRIC, OWN_GAUGES, UP_TO, hides_labels, name_of
from streamfc.wire.collector import Collector
from streamfc.wire.exponential import CUMULATIVE, on_the_grid
from streamfc.wire.fields import MAX_VALUE, are_usable, check_name
from streamfc.wire.known_names import KnownNames, Named

Pairs = tuple[tuple[str, str], ...]
HEADERS = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}
_DOUBLE = struct.Struct("<d")
# This NaN says that a series has ended, and is no observation.
STALE_MARKER = struct.pack("<Q", 0x7FF0000000000002)
MESSAGES = {
    "Label": {"name": "STRING", "value": "STRING"},
    "Sample": {
        "value": "FIXED64",
        "timestamp": "INT64",
    },  # The bits of a double, so that a NaN keeps its own.
    "TimeSeries": {"labels": "Label", "samples": "Sample", "exemplars": "Unread", "histograms": "Histogram"},
    "Span": {"offset": "SINT32", "length": "UINT32"},
    "Histogram": {"count_int": "UINT64", "count_float": "DOUBLE", "sum": "FIXED64", "schema": "SINT32"}
    | {"zero_threshold": "DOUBLE", "zero_count_int": "UINT64", "zero_count_float": "DOUBLE"}
    | {"negative_spans": "Span", "negative_deltas": "SINT64[]", "negative_counts": "DOUBLE[]"}
    | {"positive_spans": "Span", "positive_deltas": "SINT64[]", "positive_counts": "DOUBLE[]"}
    | {"reset_hint": "INT32", "timestamp": "INT64"},
    "Unread": {},
    "RawRequest": {"timeseries": "BYTES[]"},
}
# Prometheus ends each series' bytes with one sample, of this length, or of the shorter if its value is zero.
# Its time takes six bytes from 1971 to 2109.
_SAMPLE, _ZERO_SAMPLE = 18, 9
LEAST_RUN = 8
# The `reset_hint` of a histogram that is no counter.
GAUGE_HISTOGRAM = 3


def message_types(messages: dict[str, dict[str, str]], *names: str) -> list[Any]:
    file, kinds = (
        descriptor_pb2.FileDescriptorProto(name="write.proto", syntax="proto3"),
        descriptor_pb2.FieldDescriptorProto,
    )
    for name, fields in messages.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            if kind in messages:
                message.field.add(name=field, number=number, type_name=kind, label=kinds.LABEL_REPEATED)
            else:
                label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
                own = getattr(kinds, f"TYPE_{kind.removesuffix('[]')}")
                message.field.add(name=field, number=number, type=own, label=label)
    pool: Any = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]


_RawRequest, _TimeSeries = message_types(MESSAGES, "RawRequest", "TimeSeries")


def read_request(body: bytes, into: Collector, most_bytes: int, with_buckets: bool = False) -> None:
    """Series with one ordinary sample are read all at once, and the others one by one.

    The buckets of native histograms are read only `with_buckets`.
    """
    try:
        if cramjam.snappy.decompress_raw_len(body) > most_bytes:
            raise TooLargeError(f"once decompressed, the body is over limits.frame_bytes, {most_bytes:,}")
        listed = _RawRequest.FromString(bytes(cramjam.snappy.decompress_raw(body))).timeseries
        if refusal := into.explain_length(len(listed)):
            raise TooLargeError(refusal)
        raw = listed[:]
        names, times, values = _plain_samples(raw, into)
        others = {k: _TimeSeries.FromString(raw[k]) for k, name in enumerate(names) if not name}
    except (cramjam.DecompressionError, DecodeError) as error:
        raise UserError(f"the body is not a snappy-compressed WriteRequest: {error}") from None
    if refusal := into.explain_length(len(raw) + sum(len(series.samples) - 1 for series in others.values())):
        raise TooLargeError(refusal)
    start = 0
    for end in [*others, len(raw)]:
        for name in names[start:end] if into.ended else ():
            into.ended.pop(name, None)
        if end - start >= LEAST_RUN:
            into.add_columns(names[start:end], times[start:end], values[start:end])
        else:
            for k in range(start, end):
                into.add(len(into), names[k], times.item(k), values.item(k), 1.0)
        if end in others:
            _read_series(others[end], into, with_buckets)
        start = end + 1


def _plain_samples(raw: list[bytes], into: Collector) -> tuple[list[str], Floats, Floats]:
    """Return each series' name, time and value. The name is empty unless it has just one ordinary sample."""
    ends = b"".join([series[-_SAMPLE:].rjust(_SAMPLE) for series in raw])
    tails = np.frombuffer(ends, np.uint8).reshape(-1, _SAMPLE)
    has_value = (tails[:, [0, 1, 2, 11]] == (0x12, 0x10, 0x09, 0x10)).all(axis=1)
    is_zero = (tails[:, 9:12] == (0x12, 0x07, 0x10)).all(axis=1) & ~has_value
    bits = tails[:, 3:11].copy().view("<u8")[:, 0] * has_value
    values, times = bits.view("<f8"), (tails[:, 12:] & 127) @ 128.0 ** np.arange(6) / 1e3
    is_plain = (has_value | is_zero) & (tails[:, 12:17] > 127).all(axis=1) & (tails[:, 17] < 128)
    is_plain &= (bits != int.from_bytes(STALE_MARKER, "little")) & are_usable(times, values)
    cuts = np.where(has_value, -_SAMPLE, -_ZERO_SAMPLE) * is_plain
    keys = [series[:cut] for series, cut in zip(raw, cuts.tolist(), strict=True)]
    return _KNOWN.look_up(keys, into.labels), times, values


def _name_plainly(key: bytes) -> Named | None:
    """`key` must be a series' labels, and nothing else. With samples, it will never come again."""
    with suppress(DecodeError, UserError):
        series = _TimeSeries.FromString(key)
        labels = {label.name: label.value for label in series.labels}
        if series.samples or series.histograms:
            return None
        if labels.get(METRIC) not in OWN_GAUGES:
            return Named(name := check_name(name_of(labels)), labels if hides_labels(name, labels) else None)
    return Named("")


_KNOWN = KnownNames(_name_plainly)


def _read_series(series: Any, into: Collector, with_buckets: bool = False) -> None:
    labels = {label.name: label.value for label in series.labels}
    if labels.get(METRIC) in OWN_GAUGES:
        into.skipped["own_gauge"] += len(series.samples)
        return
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
    for histogram in series.histograms:
        try:
            _read_histogram(labels, histogram, into, with_buckets)
        except UserError as error:
            into.refuse(len(into), str(error), series=name)
        if refusal := into.explain_length(len(into)):
            raise TooLargeError(refusal)


def _read_histogram(labels: dict[str, str], own: Any, into: Collector, with_buckets: bool) -> None:
    """It becomes a count, a sum and buckets, as a classic one is."""
    bits = struct.pack("<Q", own.sum)
    totals = {"_count": own.count_int or own.count_float, "_sum": _DOUBLE.unpack(bits)[0]}
    samples = [(suffix, "", own.timestamp, value) for suffix, value in totals.items()]
    if with_buckets and bits != STALE_MARKER:
        positive = _buckets(own.positive_spans, own.positive_counts or accumulate(own.positive_deltas))
        negative = _buckets(own.negative_spans, own.negative_counts or accumulate(own.negative_deltas))
        counts = on_the_grid(own.schema, own.zero_count_int or own.zero_count_float, positive, negative)
        samples += (
            ("_bucket", *x)
            for x in CUMULATIVE.readings(name_of(labels), own.timestamp, own.schema, counts)
            if x[2] or own.reset_hint != GAUGE_HISTOGRAM
        )
    for suffix, up_to, millis, value in samples:
        named = labels | {METRIC: labels.get(METRIC, "") + suffix} | ({UP_TO: up_to} if up_to else {})
        note_labels(name := name_of(named), named, into)
        if bits == STALE_MARKER:
            into.ended[name] = None
        else:
            into.ended.pop(name, None)
            into.add(len(into), name, millis, value, 1e3, COUNTER * (own.reset_hint != GAUGE_HISTOGRAM))


def _buckets(spans: Iterable[Any], counts: Iterable[float]) -> Iterator[tuple[int, float]]:
    """Prometheus numbers a bucket by its upper bound, and `on_the_grid` by its lower."""
    index, rest = -1, iter(counts)
    for span in spans:
        yield from enumerate(islice(rest, span.length), index + span.offset)
        index += span.offset + span.length


def note_labels(name: str, labels: dict[str, str], into: Collector) -> None:
    """Have the labels kept if the name cannot tell them."""
    if hides_labels(name, labels):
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

    def body(self, samples: slice = slice(None)) -> bytes:
        return bytes(cramjam.snappy.compress_raw(b"".join(self._series[samples])))


@lru_cache(maxsize=1024)
def _own_labels(metric: str, more: Pairs) -> list[tuple[str, bytes]]:
    return [(key, _label(key, value)) for key, value in ((METRIC, metric), *more)]


def _label(key: str, value: str) -> bytes:
    return _field(1, _field(1, key.encode()) + _field(2, value.encode()))


def _field(number: int, content: bytes) -> bytes:
    return b"%c%b%b" % (number << 3 | 2, _varint(len(content)), content)


def _varint(number: int) -> bytes:
    return b"%c" % number if number < 128 else b"%c" % (number & 127 | 128) + _varint(number >> 7)
