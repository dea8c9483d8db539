import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import urlopen

from tests.daemons import AR1, free_ports, receive, wait_for


def calm(count):
    return [("s", None, 9)] * count


def test_an_alert_survives_a_restart_without_firing_again(daemons):
    daemon = daemons(AR1)
    first = daemon.consumer("alert/s\0")
    daemon.observe([*calm(5), ("s", None, 20)])
    (fired,) = receive(first)
    daemon.kill()
    second = daemon.start().consumer("alert/")
    assert daemon.ask({"op": "alerts"})["alerts"] == [fired]
    daemon.observe([("s", None, 40), *calm(20)])
    assert [(alert["kind"], alert["state"]) for alert in receive(second)] == [("anomaly", "resolved")]


def test_a_stopped_feed_is_stale_until_it_resumes_or_is_deleted(daemons):
    daemon = daemons(AR1 + 'stale = "300ms"\n')
    alerts = daemon.consumer("alert/")
    daemon.observe(calm(1))
    assert [(a["kind"], a["state"]) for a in receive(alerts)] == [("stale", "firing")]
    daemon.kill()
    alerts = daemon.start().consumer("alert/")
    daemon.observe(calm(1))
    assert [alert["state"] for alert in receive(alerts, 2)] == ["resolved", "firing"]
    daemon.ask({"op": "delete", "series": "s"})
    assert receive(alerts)[0]["state"] == "resolved"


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
    assert alert["labels"] == {"alertname": "StreamfcAnomaly", "kind": "anomaly", "series": "s"}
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
