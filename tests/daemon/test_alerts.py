import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import urlopen

import cramjam
import pytest

from streamfc.wire.remote_write import STALE_MARKER
from tests.daemons import AR1, free_ports, receive, wait_for
from tests.remote_writes import WriteRequest


def calm(count):
    return [("s", None, 9)] * count


def test_an_alert_survives_a_restart_without_firing_again(daemons):
    daemon = daemons(AR1)
    first = daemon.consumer("alert/s\0")
    daemon.observe([*calm(5), ("s", None, 20)])
    (fired,) = receive(first)
    assert fired.pop("id") == 1
    daemon.kill()
    second = daemon.start().consumer("alert/")
    assert daemon.ask({"op": "alerts"})["alerts"] == [fired]
    daemon.observe([("s", None, 40), *calm(20)])
    assert [(alert["kind"], alert["state"]) for alert in receive(second)] == [("anomaly", "resolved")]


def test_a_stopped_feed_is_stale_until_it_resumes_or_is_deleted(daemons):
    daemon = daemons(AR1 + 'stale = "300ms"\nestablished = 1\n')
    alerts = daemon.consumer("alert/")
    daemon.observe(calm(1))
    assert [(a["kind"], a["state"]) for a in receive(alerts)] == [("stale", "firing")]
    daemon.kill()
    alerts = daemon.start().consumer("alert/")
    daemon.observe(calm(1))
    assert [alert["state"] for alert in receive(alerts, 2)] == ["resolved", "firing"]
    daemon.ask({"op": "delete", "series": "s"})
    assert receive(alerts)[0]["state"] == "resolved"


def test_only_an_established_feed_goes_stale_and_only_for_the_stated_time(daemons):
    daemon = daemons(AR1 + 'stale = "300ms"\nstale_for = "1s"\n')
    alerts = daemon.consumer("alert/")
    daemon.observe([*calm(30), *[(f"pod{k}", None, 9) for k in range(300)] * 5, ("pod0", None, 99)])
    seen = [(a["series"], a["kind"], a["state"], a["summary"]) for a in receive(alerts, 4)]
    assert [alert[:3] for alert in seen] == [
        ("pod0", "anomaly", "firing"),
        ("s", "stale", "firing"),
        ("pod0", "anomaly", "resolved"),
        ("s", "stale", "resolved"),
    ]
    assert seen[-1][-1] == "the feed has ended"
    daemon.observe([("later", None, 9)] * 30)
    assert receive(alerts)[0]["series"] == "later"


def test_a_stale_marker_ends_a_series_quietly(daemons):
    daemon = daemons(AR1 + 'stale = "2s"\n')
    alerts, request = daemon.consumer("alert/"), WriteRequest()
    for name, last in (("gone", [STALE_MARKER]), ("back", [STALE_MARKER, struct.pack("<d", 9)])):
        series = request.timeseries.add(labels=[{"name": "__name__", "value": name}])
        for k, bits in enumerate([struct.pack("<d", 9)] * 40 + last):
            series.samples.add(value=struct.unpack("<Q", bits)[0], timestamp=1_750_000_000_000 + 1000 * k)
    assert (
        daemon.http("/api/v1/write", bytes(cramjam.snappy.compress_raw(request.SerializeToString())))[0]
        == 204
    )
    assert receive(alerts)[0]["series"] == "back"
    assert [alert["series"] for alert in daemon.ask({"op": "alerts"})["alerts"]] == ["back"]


def test_the_log_outlives_a_kill_and_a_series_with_what_was_published(daemons):
    daemon = daemons(AR1)
    forecasts = daemon.consumer("forecast/")
    daemon.observe([("s", 60 * k, 30 if k == 40 else 9 + k % 3 / 10) for k in range(80)])
    published = receive(forecasts, 80)
    daemon.ask({"op": "delete", "series": "s"})
    daemon.kill()
    ended, fired = daemon.start().http("/api/alerts", series="s")[1]["recent"]
    assert (fired["state"], fired["score"], ended["outcome"]) == (
        "firing",
        published[40]["score"],
        "returned",
    )
    assert daemon.ask({"op": "alert_log", "before": ended["id"]})["alerts"] == [fired]
    around = daemon.http("/api/alert", id=fired["id"])[1]["around"]
    assert around["steps"] == list(range(26, 74))
    assert around["values"] == [message["value"] for message in published[25:73]]
    assert around["upper"] == pytest.approx([m["limits"]["95"]["upper"][0] for m in published[24:72]])
    assert daemon.http("/api/alert", id=99)[0] == 404


def test_alertmanager_hears_of_an_alert_and_of_its_end(daemons, servers, tmp_path):
    (port,) = free_ports(1)
    (tmp_path / "manager.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]")
    daemon = daemons(f'{AR1}[[receivers]]\nkind = "alertmanager"\nurl = "http://127.0.0.1:{port}"\n')
    daemon.observe([*calm(5), ("s", None, 20)])  # Before it is up, so this takes a retry.
    flags = f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address=", "--storage.path=."
    servers(port, "prometheus-alertmanager", "--config.file=manager.yml", *flags)

    def active():
        with urlopen(f"http://127.0.0.1:{port}/api/v2/alerts") as response:
            return json.load(response)

    (alert,) = wait_for(active)
    assert alert["labels"] == {
        "alertname": "StreamfcAnomaly",
        "kind": "anomaly",
        "series": "s",
        "severity": "warning",
    }
    assert alert["generatorURL"].startswith(
        f"http://127.0.0.1:{daemon.http_port}/#series=s&kind=anomaly&since="
    )
    assert alert["annotations"]["summary"] == "s: saw 20 where 9 was forecast"
    daemon.observe(calm(20))
    wait_for(lambda: not active())


def test_a_webhook_is_retried_off_the_loop_and_its_secrets_stay_out_of_the_log(daemons):
    posts, answers, release = [], [503, 200, 400], threading.Event()

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            release.wait()
            posts.append(
                (
                    self.headers["authorization"],
                    json.loads(self.rfile.read(int(self.headers["content-length"]))),
                )
            )
            self.send_response(answers.pop(0))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/hush"
        daemon = daemons(f'{AR1}[[receivers]]\nkind = "webhook"\nurl = "{url}"\ntoken = "hush"\n')
        daemon.observe([*calm(5), ("s", None, 20)])
        assert daemon.observe(calm(20))["accepted"] == 20
        release.set()
        wait_for(lambda: "HTTP 400" in daemon.log.read_text())
        server.shutdown()
    assert [(token, alert["state"]) for token, alert in posts] == [
        ("Bearer hush", s) for s in ("firing", "firing", "resolved")
    ]
    assert "hush" not in daemon.log.read_text()
