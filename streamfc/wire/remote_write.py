"""Prometheus remote write 1.0: a series for each label set, named metric{label="value",…}."""

import struct
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamfc.errors import TooLargeError, UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import MAX_VALUE, shortened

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
        name = _name({label.name: label.value for label in series.labels})
        for sample in series.samples:
            bits = struct.pack("<Q", sample.value)
            if bits == STALE_MARKER:
                into.ended[name] = None
            elif abs(value := struct.unpack("<d", bits)[0]) > MAX_VALUE:
                into.skipped["infinite"] += 1
            else:
                into.ended.pop(name, None)
                into.add(len(into), name, sample.timestamp, value, 1e3)
        if series.histograms:
            into.skipped["native_histogram"] += len(series.histograms)


def _name(labels: dict[str, str]) -> str:
    metric = labels.pop("__name__", "")
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    listed = ",".join(f'{key}="{value.translate(escapes)}"' for key, value in sorted(labels.items()) if value)
    return shortened(f"{metric}{{{listed}}}" if listed else metric)
