import json
import signal
import time

import numpy as np
import pytest
import zmq

from tests.daemons import AR1, receive
from tests.feeds import engine_for, feed, noise
from tests.processes import streamfc

BAD = [b"", b"{", b"\xff\xfe", b"null", b"[" * 100_000, b'{"value": 1}', b'{"series": "s", "value": "abc"}']


def test_live_forecasts_equal_the_engines_and_bad_input_changes_nothing(daemons):
    daemon = daemons(AR1)
    source, forecasts, rejects = daemon.feed(), daemon.consumer("forecast/s\0"), daemon.consumer("reject/")
    values = np.round(noise(20 * len(BAD)), 3).tolist()
    for junk, value in zip(BAD * 20, values, strict=True):
        source.send(junk)
        source.send_multipart(
            [b"topic", json.dumps([{"series": s, "value": value} for s in ("s", "s1")]).encode()]
        )
    expected = feed(
        engine_for(model={"ar": [0.6], "mean": 9, "variance": 0.1}), [("s", None, v) for v in values]
    )
    assert receive(forecasts, len(values)) == expected
    assert "'abc' is not a number" in receive(rejects, len(values))[-1]["reason"]
    assert daemon.ask({"op": "get", "series": "s"}) == {"ok": True, "forecast": expected[-1]}
    stats = daemon.ask({"op": "stats"})
    assert (stats["series"], stats["accepted"], stats["rejected"]) == (2, 2 * len(values), len(values))
    assert 10 <= sum(event["event"] == "input rejected" for event in daemon.events()) < len(values)


def test_the_control_socket_serves_dealers_and_explains_refusals(daemons):
    daemon = daemons(AR1)
    dealer = daemon.socket(zmq.DEALER, daemon.control)
    dealer.send_json({"op": "observe", "observations": [{"series": "s", "value": 1}, {"series": "s"}]})
    reply = dealer.recv_json()
    assert (reply["ok"], reply["accepted"], reply["rejected"][0]["index"]) == (True, 1, 1)
    assert all(daemon.ask(junk)["ok"] is False for junk in BAD)
    assert daemon.ask({"op": "alerts", "cursor": 10**20})["ok"] is False
    assert "'stats'" in daemon.ask({"op": "stat"})["error"]
    assert "no series is named 'x'" in daemon.ask({"op": "get", "series": "x"})["error"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(daemons, number):
    daemon = daemons(AR1, start=False).start(afresh=True)
    daemon.process.send_signal(number)
    assert daemon.process.wait() == 0
    assert daemon.events()[-1]["event"] == "stopped"


def test_a_port_in_use_is_one_line(daemons):
    first, second = daemons(AR1), daemons(start=False)
    second.publish = first.publish
    second.configure()
    done = streamfc("run", "-c", second.config)
    assert done.returncode == 75
    assert done.stderr == f"streamfc: cannot use {first.publish} (publish.bind): address already in use\n"


def test_the_client_feeds_and_follows(daemons):
    with daemons(AR1).client() as client:
        subscription = client.subscribe("boiler/*p")
        for name in ("boiler/flow", "boiler/temp"):
            client.observe(name, 8.9, "2026-01-05T10:00:00Z")
        message = next(subscription)
        assert (message.series, message["time"]) == ("boiler/temp", 1767607200)
        assert message.forecast[:2] == pytest.approx([8.94, 8.964])
        assert client.get("boiler/temp") == message
        with pytest.raises(ValueError, match="not a number"):
            client.observe("boiler/temp", "hot")


def test_invalid_readings_and_a_wrong_clock_are_published_and_survive_a_kill(daemons):
    daemon, now = daemons('[defaults]\nstep = "1s"\nvalid = [0, 100]\nlateness = 60\n'), int(time.time())
    rejects, clocks = daemon.consumer("reject/"), daemon.consumer("clock/")
    reply = daemon.observe(
        [("s", now - 20, 1), ("s", now - 19, -999), ("s", now + 900, 50), ("s", now + 901, 50)]
    )
    assert (reply["accepted"], receive(rejects)[0]["kind"]) == (4, "invalid")
    daemon.observe([("s", now + k, 2) for k in range(3)])
    (event,) = receive(clocks)
    assert (event["event"], event["from"], event["to"]) == ("wrong_clock", now + 901, now + 2)
    daemon.kill()
    history = daemon.start().http("/api/history", series="s")[1]
    kept = {t - now: value for t, value in zip(history["times"], history["values"], strict=True) if value}
    assert (kept, daemon.ask({"op": "describe", "series": "s"})["invalid"]) == ({-20: 1, 0: 2, 1: 2, 2: 2}, 1)
