import json
import os
import signal
from itertools import pairwise

import pytest
import zmq

from tests.daemons import receive, wait_for
from tests.feeds import noise
from tests.processes import streamfc

HOUR, DAY = 3600, 86400
# It reaches 95 on day 15.
DISK = [("disk", HOUR * k, 50 + k / 8 + e / 50) for k, e in enumerate(noise(330))]


def test_an_outlook_is_the_same_by_every_route(daemons):
    daemon = daemons()
    daemon.observe(DISK)
    wait_for(lambda: daemon.get("disk")["status"] == "ready")
    reply = daemon.ask({"op": "outlook", "series": "disk", "span": "30d", "threshold": 95})
    assert reply["outlook"]["breach"]["at"] == pytest.approx(15 * DAY, abs=3 * HOUR)
    assert daemon.http("/api/outlook", series="disk", span="30d", threshold=95) == (200, reply)
    with daemon.client() as client:
        assert client.outlook("disk", "30d", 95) == reply["outlook"]
    command = ["outlook", "disk", "--span", "30d", "--threshold", 95, "-c", daemon.config, "--timeout", 60]
    assert json.loads(streamfc(*command, "--format", "json").stdout) == reply["outlook"]
    assert "disk rises to 95 at 1970-01-1" in streamfc(*command).stdout

    assert daemon.http("/api/outlook", series="absent")[0] == 404
    assert daemon.http("/api/outlook", series="disk", span="soon")[0] == 400
    assert daemon.http("/api/outlook", series="disk", threshold="nan")[0] == 400
    daemon.observe([("untimed", None, 1)])
    assert "500 steps" in daemon.ask({"op": "outlook", "series": "untimed"})["error"]
    assert daemon.http("/api/outlook", series="untimed")[0] == 400


def test_a_slow_outlook_holds_up_nothing_but_its_own_peers_later_replies(daemons):
    daemon = daemons(fitting="workers = 1")
    daemon.observe(DISK[:300])
    wait_for(lambda: daemon.get("disk")["status"] == "ready")
    (worker,) = daemon.stats()["fit_workers"]
    os.kill(worker, signal.SIGSTOP)
    asker = daemon.socket(zmq.DEALER, daemon.control)
    for op in ("outlook", "get"):
        asker.send_json({"op": op, "series": "disk"})
    assert daemon.observe(DISK[300:])["accepted"] == 30
    assert daemon.get("disk")["n"] == 330
    assert not asker.poll(0)
    os.kill(worker, signal.SIGCONT)
    assert [sorted(asker.recv_json()) for _ in range(2)] == [["ok", "outlook"], ["forecast", "ok"]]


def test_breach_within_fires_in_the_daemon_and_survives_a_kill(daemons):
    rule = '[defaults]\nbreach_above = 95\nbreach_within = "3d"\nanomaly = false\n'  # One value is 3.8 σ out.
    daemon = daemons(rule, fitting="workers = 1")
    alerts = daemon.consumer("alert/")
    for start, end in pairwise([0, 285, 300, 315, 330]):
        daemon.observe(DISK[start:end])
        # The queues leave out what the worker has in hand, but a question waits behind that.
        wait_for(lambda: not any(map(daemon.stats().get, ("fit_queue", "outlook_queue"))))
        assert daemon.ask({"op": "outlook", "series": "disk"})["ok"]
    (fired,) = receive(alerts)
    # Each later outlook moves the time a little, so the list need not repeat what was published.
    (latest,) = daemon.ask({"op": "alerts"})["alerts"]
    for alert in fired, latest:
        assert (alert["kind"], alert["at"]) == ("breach", pytest.approx(15 * DAY, abs=3 * HOUR))
    assert latest["since"] == fired["since"]
    daemon.kill()
    assert daemon.start().ask({"op": "alerts"})["alerts"] == [latest]


def test_a_file_has_an_outlook_too(tmp_path):
    file = tmp_path / "disk.csv"
    file.write_text("time,value\n" + "".join(f"{1_750_000_000 + t},{v}\n" for _, t, v in DISK))
    outlook = json.loads(
        streamfc("forecast", file, "--span", "5d", "--threshold", 95, "--format", "json").stdout
    )
    assert outlook["breach"]["at"] == pytest.approx(1_750_000_000 + 15 * DAY, abs=3 * HOUR)
    assert (
        len(json.loads(streamfc("forecast", file, "--horizon", "2d", "--format", "json").stdout)["forecast"])
        == 48
    )


def test_a_full_disk_is_said_to_be_so_and_a_new_one_costs_only_itself(tmp_path):
    file = tmp_path / "disks.csv"
    rows = "".join(f"{1_750_000_000 + t},full,{v + 46}\n" for _, t, v in DISK)
    file.write_text(f"time,series,value\n1750000000,new,5\n{rows}")
    done = streamfc("forecast", file, "--span", "5d", "--threshold", 95)
    assert "full is above 95, and is not forecast to fall to it" in done.stdout
    assert (done.returncode, "\nno outlook for new:" in done.stderr) == (0, True)
