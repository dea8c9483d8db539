"""The same tests for every way in."""

import gzip
import json
import math
import time
from pathlib import Path

import cramjam
import pyarrow as pa
import pytest
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from paho.mqtt import publish

from streamfc.config import load_config
from streamfc.rules import RuleBook
from streamfc.wire.arrow import encode_table
from tests.daemons import AR1, free_ports, receive, wait_for
from tests.feeds import engine_for, feed, noise
from tests.processes import streamfc
from tests.senders import Broker, field, remote_write

START = 1_750_000_200


def as_json(name, points):
    return [json.dumps({"series": name, "time": time, "value": value}) for time, value in points]


def as_lines(name, points, per_second):
    return "\n".join(
        f"{name.replace('/', ' ')}={value} {time * per_second}" for time, value in points
    ).encode()


def zeromq_json(daemon, name, points):
    source = daemon.feed()
    for frame in as_json(name, points):
        source.send_string(frame)


def zeromq_lines(daemon, name, points):
    daemon.feed().send(as_lines(name, points, 10**9))


def control(daemon, name, points):
    daemon.observe([(name, time, value) for time, value in points])


def http_json(daemon, name, points):
    daemon.http("/api/observations", "\n".join(as_json(name, points)))


def influx_1(daemon, name, points):
    daemon.http(
        "/write",
        gzip.compress(as_lines(name, points, 1000)),
        {"Content-Encoding": "gzip"},
        db="d",
        precision="ms",
    )


def influx_2(daemon, name, points):
    daemon.http("/api/v2/write", as_lines(name, points, 1), bucket="b", org="o", precision="s")


def prometheus(daemon, name, points):
    daemon.http("/api/v1/write", remote_write(({"__name__": name}, *((1000 * t, v) for t, v in points))))


def mqtt(daemon, name, points):
    messages = [(f"in/{name}", payload, 1) for payload in as_json(name, points)]
    publish.multiple(messages, "127.0.0.1", daemon.broker.port)


def as_arrow(name, points):
    return pa.table(
        {"series": [name] * len(points), "time": [t for t, _ in points], "value": [v for _, v in points]}
    )


def zeromq_arrow(daemon, name, points):
    daemon.feed().send(encode_table(as_arrow(name, points)))


def client_arrow(daemon, name, points):
    with daemon.client() as client:
        client.observe_arrow(as_arrow(name, points))


def csv_file(daemon, name, points):
    rows = "".join(f"{name},{time},{value}\n" for time, value in points)
    streamfc("send", "-", "-c", daemon.config, input=f"series,time,value\n{rows}")


@pytest.mark.parametrize(
    "send",
    [
        zeromq_json,
        zeromq_lines,
        control,
        http_json,
        influx_1,
        influx_2,
        prometheus,
        mqtt,
        csv_file,
        zeromq_arrow,
        client_arrow,
    ],
)
def test_a_source_gives_the_engines_forecasts_and_a_bad_value_costs_only_itself(request, send, tmp_path):
    if send is mqtt:
        broker = Broker(request.getfixturevalue("servers"), tmp_path)
        daemon = request.getfixturevalue("daemons")(AR1, mqtt=f'port = {broker.port}\ntopics = ["in/#"]')
        daemon.broker = broker
        wait_for(lambda: "MQTT subscription" in daemon.log.read_text())
    else:
        daemon = request.getfixturevalue("plain")
    name, slots = f"{send.__name__}/x", [*range(20), 22, 21, 22, *range(23, 40)]
    points = [
        (START + 60 * slot, value)
        for slot, value in zip(slots, (9 + noise(40)).round(3).tolist(), strict=True)
    ]
    forecasts, rejects = daemon.consumer(f"forecast/{name}\0"), daemon.consumer("reject/")
    send(daemon, name, [*points[:30], (START + 60 * 30, math.inf), *points[30:], (START, 1.0)])
    expected = feed(
        engine_for(model={"ar": [0.6], "mean": 9, "variance": 0.1}), [(name, *point) for point in points]
    )
    assert receive(forecasts, len(points)) == expected
    while receive(rejects)[0]["kind"] != "late":
        pass
    assert daemon.get(name) == expected[-1]


def test_the_influxdb_client_writes_with_a_token_and_hears_of_a_partial_write(daemons):
    daemon = daemons(AR1, http='token = "sesame"')
    with InfluxDBClient(
        f"http://127.0.0.1:{daemon.http_port}", "sesame", org="o", enable_gzip=True
    ) as client:
        assert client.ping()
        writer = client.write_api(SYNCHRONOUS)
        point = (
            Point("boiler room")
            .tag("z", "a,b")
            .tag("a", "1")
            .field("temp", 71.3)
            .field("starts", 4)
            .field("on", True)
        )
        writer.write("bucket", record=point.time(START * 1000, WritePrecision.MS))
        with pytest.raises(ApiException, match="partial write: unable to parse 'oops'") as refusal:
            writer.write("bucket", record=["oops", "m x=1"])
    _, found = daemon.http("/api/series", headers={"Authorization": "Bearer sesame"})
    assert [(s["series"], s["time"], s["value"]) for s in found["series"]] == [
        (r"boiler room/a=1,z=a\,b/starts", START, 4),
        (r"boiler room/a=1,z=a\,b/temp", START, 71.3),
        ("m/x", None, 1),
    ]
    assert refusal.value.status == 400
    assert daemon.http("/write", b"m x=1", u="any", p="sesame")[0] == 204
    assert daemon.http("/write", b"m x=1", u="any", p="wrong")[0] == 401
    assert daemon.http("/query", b"q=CREATE+DATABASE+%22telegraf%22", p="sesame")[0] == 200


def test_a_real_prometheus_scrapes_the_daemon_and_forwards_a_counter(daemons, servers, tmp_path):
    daemon, (port,) = daemons('[[series]]\nmatch = "*_total{*"\ncounter = true\n'), free_ports(1)
    target = f"127.0.0.1:{daemon.http_port}"
    keep = {"source_labels": ["__name__"], "regex": "streamfc_observations_total|up", "action": "keep"}
    settings = {
        "global": {"scrape_interval": "500ms"},
        "scrape_configs": [{"job_name": "streamfc", "static_configs": [{"targets": [target]}]}],
        "remote_write": [
            {
                "url": f"http://{target}/api/v1/write",
                "write_relabel_configs": [keep],
                "queue_config": {"batch_send_deadline": "100ms"},
            }
        ],
    }
    (tmp_path / "p.yml").write_text(json.dumps(settings))
    servers(
        port,
        "prometheus",
        "--config.file=p.yml",
        f"--web.listen-address=127.0.0.1:{port}",
        "--storage.tsdb.path=data",
    )
    labels = f'{{instance="{target}",job="streamfc"}}'
    rate = wait_for(lambda: (m := daemon.get(f"streamfc_observations_total{labels}")) and m["value"] and m)
    assert rate["time"] == pytest.approx(time.time(), abs=600)
    assert (daemon.get(f"up{labels}")["value"], daemon.stats()["rejected"]) == (1, 0)


def test_prometheus_is_not_told_that_a_batch_failed_for_samples_that_cannot_be_forecast(daemons):
    daemon = daemons(AR1)
    body = remote_write(
        ({"__name__": "deadline"}, (1000, math.inf), (2000, -math.inf)), ({"__name__": "up"}, (1000, 1.0))
    )
    histogram = field(1, field(1, field(1, b"__name__") + field(2, b"latency")) + field(4, b"\x08\x05"))
    body = bytes(cramjam.snappy.compress_raw(bytes(cramjam.snappy.decompress_raw(body)) + histogram))
    assert daemon.http("/api/v1/write", body)[0] == 204
    stats = daemon.stats()
    assert (stats["series"], stats["skipped"]) == (3, {"infinite": 2})  # The histogram has a count and a sum.
    assert 'streamfc_samples_skipped_total{reason="infinite"} 2' in daemon.http("/metrics")[1]


def test_the_recipe_for_prometheus_knows_each_kind_of_counter():
    book = RuleBook(load_config(Path(__file__).parents[1] / "config/prometheus.toml").rules)
    names = [f"http_{end}{labels}" for end in ("total", "count", "sum") for labels in ("", '{job="a"}')]
    assert all(book.rule_for(name).counter for name in [*names, 'http_bucket{le="1"}'])
    assert not book.rule_for('load1{job="a_total"}').counter


def test_a_counters_rate_is_forecast_and_a_reset_is_no_anomaly():
    readings = [(10 * k, (50 * k + k % 3) % 10_000) for k in range(600)]
    engine, rejections = engine_for(counter=True), []
    messages = feed(engine, [("c", *reading) for reading in [*readings, readings[-2]]], rejections=rejections)
    assert [k for k, message in enumerate(messages) if message["value"] is None] == [0, 200, 400]
    assert messages[-1]["forecast"] == pytest.approx([5] * 12, abs=0.25)
    assert not engine._table.columns["alerts.since"].any()
    assert "not after the counter's last reading" in rejections[0].reason


def test_a_rule_can_stamp_observations_with_their_arrival():
    engine = engine_for(stamp=True, step="1m")
    messages = [feed(engine, [("s", None, 1)], now=float(START + 60 * slot))[0] for slot in (0, 1, 5)]
    assert [(m["n"], m["time"]) for m in messages] == [(1, START), (2, START + 60), (6, START + 300)]
