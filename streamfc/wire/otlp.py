"""OTLP's metrics, in protobuf or JSON: a series for each stream, named as by remote write."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import orjson
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2 as service
from opentelemetry.proto.metrics.v1 import metrics_pb2 as metrics

from streamfc.engine import COUNTER, DELTA, delta_over
from streamfc.errors import TooLargeError, UserError
from streamfc.labels import METRIC, OWN_GAUGES, UP_TO, name_of
from streamfc.wire import otlp_names
from streamfc.wire.collector import Collector
from streamfc.wire.exponential import CUMULATIVE, on_the_grid
from streamfc.wire.fields import MAX_VALUE
from streamfc.wire.remote_write import message_types, note_labels

PROTOBUF, JSON = "application/x-protobuf", "application/json"
_TEMPORALITIES = {
    metrics.AGGREGATION_TEMPORALITY_CUMULATIVE: COUNTER,
    metrics.AGGREGATION_TEMPORALITY_DELTA: DELTA,
}
_bound_text = lru_cache(1024)(otlp_names.number_text)
(_Status,) = message_types({"Status": {"code": "INT32", "message": "STRING"}}, "Status")


class _Sample(NamedTuple):
    suffix: str
    labels: dict[str, str]
    value: float
    counts: bool = True  # it rises with time, unlike a summary's quantile
    millis: int = 0  # if its time is not the data point's


class Export:
    """One request. Exponential buckets are read only `with_buckets`."""

    def __init__(self, form: str, with_buckets: bool) -> None:
        self.form, self._with_buckets = form, with_buckets
        self._starts = list[int]()  # the position of each data point's first observation

    def read(self, body: bytes, into: Collector) -> None:
        request = service.ExportMetricsServiceRequest()
        try:
            if self.form == JSON:
                json_format.ParseDict(dict(orjson.loads(body)), request, ignore_unknown_fields=True)
            else:
                request.ParseFromString(body)
        except (DecodeError, json_format.Error, ValueError, TypeError, RecursionError) as error:
            raise UserError(f"the body is no ExportMetricsServiceRequest: {str(error)[:200]}") from None
        for each in request.resource_metrics:
            shared = otlp_names.labels_of_resource(each.resource.attributes)
            for metric in (metric for scope in each.scope_metrics for metric in scope.metrics):
                if kind := metric.WhichOneof("data"):
                    self._read_metric(metric, kind, shared, into)

    def _read_metric(self, metric: Any, kind: str, shared: dict[str, str], into: Collector) -> None:
        data = getattr(metric, kind)
        declared = _TEMPORALITIES.get(
            getattr(data, "aggregation_temporality", metrics.AGGREGATION_TEMPORALITY_UNSPECIFIED)
        )
        declared = {"gauge": 0, "summary": COUNTER}.get(kind, declared)
        is_counter = kind == "sum" and data.is_monotonic
        declared = 0 if kind == "sum" and not is_counter and declared == COUNTER else declared
        is_ratio = metric.unit == "1" and kind == "gauge"
        name = otlp_names.metric_name(metric.name, metric.unit, "total" if is_counter else "ratio" * is_ratio)
        if {name, metric.name} & OWN_GAUGES:
            into.skipped["own_gauge"] += len(data.data_points)
            return
        for point in data.data_points:
            self._starts.append(len(into))
            labels = otlp_names.labels_from(point.attributes) | shared
            try:
                if not re.search("[a-zA-Z]", metric.name):
                    raise UserError("a metric needs a name, with a letter from a to z")
                if declared is None:
                    raise UserError("a metric needs its aggregation temporality")
                self._read_point(name, labels, kind, declared, point, into)
            except UserError as error:
                into.refuse(len(into), str(error), series=name_of(labels | {METRIC: name}))
            if refusal := into.explain_length(len(into)):
                raise TooLargeError(refusal)

    def _read_point(
        self, metric: str, labels: dict[str, str], kind: str, declared: int, point: Any, into: Collector
    ) -> None:
        has_ended = point.flags & metrics.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
        seconds = (point.time_unix_nano - point.start_time_unix_nano) / 1e9 if declared == DELTA else 1.0
        if not point.time_unix_nano:
            raise UserError("a data point needs its time")
        if declared == DELTA and not (has_ended or (point.start_time_unix_nano and seconds > 0)):
            raise UserError("a delta needs a start before its time")
        samples, millis = list(self._samples(kind, point, bool(has_ended))), point.time_unix_nano // 1_000_000
        if declared == DELTA:
            declared = delta_over(max(seconds, 0))
        elif kind == "exponential_histogram" and self._with_buckets:
            buckets = {x.labels[UP_TO]: x.value for x in samples if x.labels}
            readings = CUMULATIVE.readings(name_of(labels | {METRIC: metric}), millis, point.scale, buckets)
            samples = [x for x in samples if not x.labels]
            samples += (_Sample("_bucket", {UP_TO: x}, count, millis=at) for x, at, count in readings)
        for suffix, more, value, counts, at in samples:
            note_labels(name := name_of(own := labels | more | {METRIC: metric + suffix}), own, into)
            if has_ended:
                into.ended[name] = None
            elif abs(value) > MAX_VALUE:
                into.skipped["infinite"] += 1
            else:
                into.ended.pop(name, None)
                into.add(
                    len(into),
                    name,
                    at or millis,
                    value / seconds,
                    1e3,
                    declared * counts,
                )

    def _samples(self, kind: str, point: Any, has_ended: bool) -> Iterator[_Sample]:
        if kind in ("gauge", "sum"):
            if not (field := point.WhichOneof("value")) and not has_ended:
                raise UserError("a data point needs its value")
            yield _Sample("", {}, getattr(point, field) if field else math.nan)
            return
        yield _Sample("_count", {}, point.count)
        if kind == "summary" or point.HasField("sum") or has_ended:
            yield _Sample("_sum", {}, point.sum)
        if kind == "summary":
            for each in point.quantile_values:
                yield _Sample("", {"quantile": _bound_text(each.quantile)}, each.value, counts=False)
        elif kind == "histogram":
            bounds, counts = [*point.explicit_bounds, math.inf], point.bucket_counts
            if counts and len(counts) != len(bounds):
                raise UserError("a histogram needs one more bucket than it has bounds")
            totals = accumulate(counts) if counts else [point.count] * len(bounds)
            for bound, total in list(zip(bounds, totals, strict=True))[0 if counts or has_ended else -1 :]:
                yield _Sample("_bucket", {"le": _bound_text(bound)}, total)
        elif self._with_buckets:
            sides = (enumerate(side.bucket_counts, side.offset) for side in (point.positive, point.negative))
            for up_to, count in on_the_grid(point.scale, point.zero_count, *sides).items():
                yield _Sample("_bucket", {UP_TO: up_to}, count)

    def response(self, rejected: list[dict[str, Any]]) -> bytes:
        """`rejected` has the observations that were, each with its `index` and its `reason`."""
        response = service.ExportMetricsServiceResponse()
        if rejected:
            partial = response.partial_success
            partial.rejected_data_points = len({bisect_right(self._starts, x["index"]) for x in rejected})
            partial.error_message = rejected[0]["reason"]
        return (
            orjson.dumps(json_format.MessageToDict(response))
            if self.form == JSON
            else response.SerializeToString()
        )

    def failure(self, reason: str) -> bytes:
        """Return a google.rpc.Status."""
        return (
            orjson.dumps({"message": reason})
            if self.form == JSON
            else bytes(_Status(message=reason).SerializeToString())
        )
