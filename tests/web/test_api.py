import gzip
import json
import re
import resource
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.daemons import AR1, program, receive, wait_for
from tests.feeds import noise
from tests.processes import streamfc

ODD = '../<script>"a&b"\\ é'


def test_a_series_can_be_found_and_read_whatever_its_name(daemons):
    daemon = daemons(AR1)
    published = daemon.consumer("forecast/")
    daemon.observe([(ODD, 60 * k, value) for k, value in enumerate(9 + noise(50) / 4)])
    messages = receive(published, 50)
    daemon.observe([(f"s{i:03}", None, 9) for i in range(300)] + [("s250", None, 99)])
    assert daemon.http("/api/forecast", series=ODD) == (200, messages[-1])
    assert daemon.http("/api/model", series=ODD)[1]["equation"] == "(1 - 0.6B) (Z(t) - 9) = a(t)"
    _, past = daemon.http("/api/history", series=ODD, steps=20)
    assert (past["first"], past["times"]) == (31, [m["time"] for m in messages[30:]])
    assert past["values"] == [m["value"] for m in messages[30:]]
    np.testing.assert_allclose(
        past["limits"]["95"]["upper"], [m["limits"]["95"]["upper"][0] for m in messages[29:-1]]
    )
    _, found = daemon.http("/api/series", q="S2", limit=3)
    assert (found["total"], [s["series"] for s in found["series"]]) == (100, ["s250", "s200", "s201"])
    assert [s["series"] for s in daemon.http("/api/series", q="s?99", offset=2)[1]["series"]] == ["s299"]
    assert daemon.http("/api/alerts", series="s250")[1]["firing"][0]["kind"] == "anomaly"
    assert daemon.http("/api/forecast", series="absent")[0] == 404
    assert daemon.http("/api/history", series=ODD, steps="many")[0] == 400


def test_posts_are_applied_once_and_bounded(daemons):
    daemon = daemons(AR1, limits="frame_bytes = 100_000")
    body, zipped = b'[{"series": "s", "value": 1}, 7]', {"Content-Encoding": "gzip"}
    for _ in range(2):
        status, reply = daemon.http("/api/observations", gzip.compress(body), zipped, producer="p", batch=1)
        assert (status, reply["accepted"], reply["rejected"][0]["index"]) == (200, 1, 1)
    assert daemon.get("s")["seq"] == 1
    assert daemon.http("/api/observations", b"{")[0] == 400
    assert daemon.http("/api/observations", gzip.compress(body)[:-9], zipped)[0] == 400
    assert daemon.http("/api/observations", gzip.compress(bytes(50_000_000)), zipped)[0] == 413


def test_a_series_is_followed_by_server_sent_events(daemons):
    daemon = daemons(AR1)
    daemon.observe([("s", None, 9)])
    with closing(HTTPConnection("127.0.0.1", daemon.http_port, timeout=60)) as connection:
        connection.request("GET", "/api/stream?series=s")
        response = connection.getresponse()
        lines = (line.decode().strip() for line in response if line.startswith((b"event", b"data")))
        assert (next(lines), json.loads(next(lines)[6:])["seq"]) == ("event: forecast", 1)
        daemon.observe([("s2", None, 9), ("s", None, 99)])
        assert [next(lines) for _ in range(4)][::2] == ["event: forecast", "event: alert"]
        daemon.stop()
    assert [event["level"] for event in daemon.events()] == ["info"] * 2


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_site_can_neither_read_nor_write(plain, headers):
    assert plain.http("/api/series", headers=headers)[0] == 403
    assert plain.http("/api/observations", b'{"series": "evil", "value": 1}', headers)[0] == 403
    assert plain.get("evil") is None
    assert plain.http("/api/series", headers={"Origin": f"http://127.0.0.1:{plain.http_port}"})[0] == 200


def test_a_token_guards_all_data_and_is_required_beyond_loopback(daemons):
    daemon = daemons(AR1, http='token = "sesame"')
    for path in ("/api/series", "/metrics", "/api/stream", "/static/../api/series"):
        assert daemon.http(path, headers={"Authorization": "Bearer wrong"})[0] in (401, 404)
    assert daemon.http("/api/series", headers={"Authorization": "Bearer sesame"})[0] == 200
    assert [daemon.http(path)[0] for path in ("/", "/healthz", "/readyz")] == [200] * 3
    assert "sesame" not in daemon.log.read_text()
    exposed = daemons(start=False)
    exposed.config.write_text(exposed.config.read_text().replace('bind = "127.0.0.1:', 'bind = "0.0.0.0:'))
    assert "set http.token" in streamfc("run", "-c", exposed.config).stderr


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit to mimic a full disk")
def test_a_full_disk_shows_in_health(daemons):
    daemon = daemons(AR1)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert daemon.http("/api/observations", b'{"series": "s", "value": 1}')[0] == 503
    assert (daemon.http("/healthz")[0], daemon.http("/readyz")[0]) == (503, 503)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: daemon.http("/readyz")[0] == 200)


def test_metrics_are_right_and_pass_promtool(daemons):
    daemon = daemons(AR1, metrics='series = ["..*"]')
    daemon.observe([(ODD, None, 9), (ODD, None, 9.1), (ODD, None, 9.9), ("other", None, 9), ("", None, 1)])
    _, text = daemon.http("/metrics")
    samples = {
        (s.name, *s.labels.values()): s.value for f in text_string_to_metric_families(text) for s in f.samples
    }
    assert samples["streamfc_observations_total",] == 4
    assert samples["streamfc_rejections_total", "malformed"] == 1
    assert (samples["streamfc_values_judged_total",], samples["streamfc_values_covered_total",]) == (2, 1)
    assert samples["streamfc_forecast", "1", ODD] == pytest.approx(9.54)
    assert "other" not in text
    subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), check=True)
    rules = Path(__file__).parents[2] / "config/prometheus-rules.yml"
    subprocess.run([program("promtool"), "check", "rules", rules], check=True)
    assert set(re.findall(r"streamfc_\w+", rules.read_text())) <= {key[0] for key in samples}
