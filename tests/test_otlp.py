"""OTLP over HTTP, from OpenTelemetry's own SDK and by hand; and Prometheus' native histograms."""

import gzip
import json
import re
import struct
import sys
from pathlib import Path

import cramjam
import numpy as np
import pytest
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk import metrics as sdk
from opentelemetry.sdk.metrics.export import AggregationTemporality, PeriodicExportingMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
from opentelemetry.sdk.resources import Resource

from streamfc.wire.otlp_names import metric_name
from tests.daemons import wait_for
from tests.hooks import hook
from tests.pods import START, derived
from tests.senders import field, varint

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def clock(monkeypatch):
    """The SDK's time, in a list of one."""
    now = [START]
    for name, module in list(sys.modules.items()):
        if name.startswith("opentelemetry.sdk.metrics") and hasattr(module, "time_ns"):
            monkeypatch.setattr(module, "time_ns", lambda: round(now[0] * 10**9))
    return now


def last(daemon, name):
    return daemon.get(name)["value"]


@pytest.mark.parametrize("temporality", [AggregationTemporality.CUMULATIVE, AggregationTemporality.DELTA])
def test_the_sdks_instruments_need_no_rule_and_outlive_a_kill(daemons, clock, temporality):
    quantiles = (f"histogram_quantile(0.5, sum by (le) ({x}_seconds_bucket))" for x in ("classic", "fine"))
    daemon = daemons("".join(map(derived, ("classic", "fine"), quantiles)))
    exporter = OTLPMetricExporter(
        f"http://127.0.0.1:{daemon.http_port}/v1/metrics",
        compression=Compression.Gzip,
        preferred_temporality=dict.fromkeys((sdk.Counter, sdk.Histogram), temporality),
    )
    provider = sdk.MeterProvider(
        [PeriodicExportingMetricReader(exporter, float("inf"))],
        Resource({"service.name": "shop", "service.namespace": "eu", "service.instance.id": "1", "os": "x"}),
        views=[View(instrument_name="fine", aggregation=ExponentialBucketHistogramAggregation())],
    )
    meter, sizes = provider.get_meter("test"), np.geomspace(1, 9, 120)
    sent, queue = meter.create_counter("http.sent", "By"), meter.create_up_down_counter("queue", "{job}")
    load, histograms = (
        meter.create_gauge("cpu.load", "1"),
        [meter.create_histogram(x, "s") for x in ("classic", "fine")],
    )
    for step in range(6):
        sent.add(90, {"http.method": "GET", "ok": True})
        queue.add(-2)
        load.set(step / 10)
        for size in sizes:
            histograms[0].record(size)
            histograms[1].record(size)
        clock[0] += 60
        provider.force_flush()
        if step == 3:
            daemon.kill()
            daemon.start()
    own = 'instance="1",job="eu/shop"'
    assert last(daemon, f'http_sent_bytes_total{{http_method="GET",{own},ok="true"}}') == 1.5
    assert (last(daemon, f"queue{{{own}}}"), last(daemon, f"cpu_load_ratio{{{own}}}")) == (-12, 0.5)
    assert (
        last(daemon, f"fine_seconds_count{{{own}}}")
        == last(daemon, f'classic_seconds_bucket{{{own},le="10"}}')
        == 2
    )
    assert last(daemon, "classic") == pytest.approx(5 * 60 / np.sum(sizes <= 5))
    assert last(daemon, "fine") == pytest.approx(3, rel=0.01)
    assert daemon.stats()["rejected"] == 0
    assert not [x for x in daemon.ask({"op": "list"})["series"] if "fine_seconds_bucket" in x["series"]]
    changes = daemon.ask({"op": "try", "rules": [{"severity": "info"}]})["changes"]
    assert ["counter" in change["keys"] for change in changes] == [False] * len(changes)
    provider.shutdown()


# The names are those that Prometheus' otlptranslator 1.0 gives.
@pytest.mark.parametrize(
    ("name", "unit", "suffix", "expected"),
    [
        ("system.io", "By", "total", "system_io_bytes_total"),
        ("total.requests", "{request}", "total", "requests_total"),
        ("speed", "m/s", "", "speed_meters_per_second"),
        ("wait_seconds", "s", "", "wait_seconds"),
        ("3d..view-time", "ms", "", "_3d_view_time_milliseconds"),
        ("flow", "l/min", "", "flow_l_per_min"),
        ("ratio.used", "1", "ratio", "used_ratio"),
        ("hits", "{hit}/s", "", "hits_per_second"),
    ],
)
def test_names(name, unit, suffix, expected):
    assert metric_name(name, unit, suffix) == expected


def request(*metrics):
    return json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}], "ofTheFuture": 1}]})


def point(step=0, **fields):
    return {"timeUnixNano": str((START + 60 * step) * 10**9), **fields}


def test_a_partial_success_is_a_200_that_counts_data_points(plain):
    exemplar = {"traceId": "5b8efff798038103d269b633813fc60c", "spanId": "eee19b7ec3c1b174", "asInt": "1"}
    late = [point(k, count="1", sum=1, bucketCounts=["1", "0"], explicitBounds=[1]) for k in (*range(20), 0)]
    body = request(
        {
            "name": "otlp.level",
            "gauge": {"dataPoints": [point(asInt="7", exemplars=[exemplar]), {"asInt": 1}]},
        },
        {"name": "otlp.size", "histogram": {"aggregationTemporality": 2, "dataPoints": late}},
        {"name": "otlp.vague", "sum": {"dataPoints": [point(asDouble=1)]}},
    )
    status, reply = plain.http(
        "/v1/metrics", gzip.compress(body.encode()), JSON | {"Content-Encoding": "gzip"}
    )
    partial = {"rejectedDataPoints": "3", "errorMessage": "a data point needs its time"}
    assert (status, reply, last(plain, "otlp_level")) == (200, {"partialSuccess": partial}, 7)
    assert plain.http("/v1/metrics", "{}", JSON) == (200, {})


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        ("{", JSON, 400),
        ("[1]", JSON, 400),
        (request({"gauge": 3}), JSON, 400),
        (b"\x0a\x7f", {"Content-Type": "application/x-protobuf"}, 400),
        ("{}", {"Content-Type": "text/plain"}, 415),
        ("{}", JSON | {"Content-Encoding": "zstd"}, 415),
        (gzip.compress(b" " * (17 << 20)), JSON | {"Content-Encoding": "gzip"}, 413),
    ],
    ids=range(7),
)
def test_what_is_refused_whole(plain, body, headers, status):
    assert plain.http("/v1/metrics", body, headers)[0] == status


def native(step, counts, schema):
    """One span, whose first bucket ends at 2."""

    def signed(number):
        return varint(2 * number if number >= 0 else -2 * number - 1)

    span = field(11, b"\x08" + signed(1 << schema) + b"\x10" + varint(len(counts)))
    deltas = field(12, b"".join(map(signed, np.diff(counts, prepend=0).tolist())))
    head = b"\x08" + varint(sum(counts)) + b"\x19" + struct.pack("<d", 1.0) + b"\x20" + signed(schema)
    histogram = field(4, head + span + deltas + b"\x78" + varint(1000 * (START + 60 * step)))
    labels = (("__name__", "wait"), ("pod", str(schema)))
    named = b"".join(field(1, field(1, key.encode()) + field(2, value.encode())) for key, value in labels)
    return field(1, named + histogram)


def test_native_histograms_of_two_schemas_feed_one_quantile(daemons):
    daemon = daemons(derived("p75", "histogram_quantile(0.75, sum(rate(wait[5m])))"))
    for step in range(1, 5):
        body = native(step, [60 * step, 60 * step], 0) + native(step, [0] * 17 + [5 * step] * 16, 4)
        assert daemon.http("/api/v1/write", bytes(cramjam.snappy.compress_raw(body)))[0] == 204
    assert last(daemon, 'wait_count{pod="0"}') == 2
    assert last(daemon, "p75") == pytest.approx(
        4 * 2 ** (30 / 80), rel=1e-5
    )  # 120 lie under 4, and 80 from 4 to 8.


def test_a_gap_or_coarser_buckets_bring_back_no_old_counts_and_a_new_bucket_counts_at_once(daemons):
    daemon = daemons(derived("p90", "histogram_quantile(0.9, sum(rate(wait[5m])))"))
    for step in (*range(1, 4), *range(12, 20)):
        counts = [60 * step, 0, 0, 0, 0, 0, 10**6] + [0] * 40 + [600] * (step == 19)
        body = native(step, counts, 3) if step < 15 else native(step, counts, 2)
        assert daemon.http("/api/v1/write", bytes(cramjam.snappy.compress_raw(body)))[0] == 204
    for step in (20, 21):
        daemon.http("/api/v1/write", bytes(cramjam.snappy.compress_raw(native(step, counts, 2))))
    values = [x for x in daemon.http("/api/history", series="p90")[1]["values"] if x is not None]
    assert max(values[:8]) <= 2 < 1000 < values[8]


def test_the_guide_stays_quiet_through_a_rollout_and_pages_once_for_an_incident(daemons, clock):
    guide, rng = (Path(__file__).parents[1] / "docs/opentelemetry.md").read_text(), np.random.default_rng(0)
    code, settings = (re.search(rf"```{kind}\n(.*?)```", guide, re.DOTALL)[1] for kind in ("python", "toml"))
    with hook() as (url, posts):
        settings = settings.replace("http://127.0.0.1:9000", url).replace('["job"]', '["job"]\nwait = "2s"')
        daemon = daemons(settings)

        def start_pod():
            exec(code.replace(":8555", f":{daemon.http_port}").replace("15_000", "1e9"), pod := {})
            return pod

        def serve(minutes, failing=0.01, slowness=1):
            for pod in pods * minutes:
                for seconds in slowness * rng.lognormal(-3, 0.3, 300 // len(pods)):
                    pod["note"](seconds, rng.random() < failing)
                clock[0] += 60 / len(pods)
                pod["provider"].force_flush()

        pods = [start_pod(), start_pod()]
        serve(150)
        for _ in range(2):
            pods.append(start_pod())
            serve(2)
            pods.pop(0)["provider"].shutdown()
        serve(30)
        assert daemon.ask({"op": "alert_log"})["alerts"] == []
        assert last(daemon, 'latency_p99{job="shop"}') == pytest.approx(np.exp(-3 + 2.33 * 0.3), rel=0.2)
        serve(3, failing=0.1, slowness=5)
        (problem,) = wait_for(lambda: posts.get("/pager"))
        assert (problem["group"], problem["alerts"], daemon.stats()["series"]) == ("job=shop", 2, 2)
        for pod in pods:
            pod["provider"].shutdown()
