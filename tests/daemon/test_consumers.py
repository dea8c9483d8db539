import json
from itertools import islice

import pytest
import zmq

from streamfc.client import subscription
from tests.daemons import AR1, receive


def everyone(count, value):
    return [(f"s{i}", None, value) for i in range(count)]


def test_a_late_joiner_gets_the_current_forecasts_and_then_the_stream_with_no_repeat(daemons):
    daemon = daemons(AR1)
    daemon.observe(everyone(3000, 1))
    with daemon.client() as client:
        stream = client.subscribe()
        daemon.observe(everyone(3000, 2))  # This overtakes all but the first page.
        daemon.observe([("end", None, 0)] * 2)
        seqs = {}
        for message in stream:
            assert message.seq > seqs.get(message.series, 0)
            seqs[message.series] = message.seq
            if len(seqs) == 3001 and set(seqs.values()) == {2}:
                break
        daemon.observe([("s7", None, 3)])
        assert (next(stream).series, stream.missed) == ("s7", 0)


def test_a_client_that_fell_behind_catches_up_and_costs_the_others_nothing(daemons, monkeypatch):
    monkeypatch.setattr(subscription, "QUEUE", 10)
    daemon = daemons(AR1, publish="queue = 5000")
    healthy = daemon.consumer("forecast/")
    with daemon.client() as client:
        stalled = client.subscribe()
        for value in range(25):
            daemon.observe(everyone(2000, value))
            assert {message["value"] for message in receive(healthy, 2000)} == {value}
        behind = {f"s{i}" for i in range(2000)}
        while behind:
            if (message := next(stalled)).value == 24:
                behind.remove(message.series)
        assert stalled.missed > 0


def test_heartbeats_tell_a_quiet_daemon_from_a_dead_one_and_a_restart_is_caught_up_with(daemons):
    daemon = daemons(AR1)
    first, second = receive(daemon.consumer("heartbeat/"), 2)
    assert (second["beat"] - first["beat"], second["health"]) == (1, "ok")
    with daemon.client(timeout=2) as client:
        stream = client.subscribe("s")
        assert stream.poll(3) is None
        daemon.kill()
        with pytest.raises(TimeoutError, match="no heartbeat"):
            next(stream)
        daemon.start().observe([("s", None, 1)])
        assert [message.seq for message in islice(stream, 1)] == [1]


def test_thousands_of_subscriptions_are_all_served(daemons):
    daemon = daemons(AR1)
    consumer = daemon.consumer(*(f"forecast/s{i}\0" for i in range(5000)), sndhwm=0)
    daemon.observe(everyone(5000, 1))
    assert len({message["series"] for message in receive(consumer, 5000)}) == 5000


def test_a_stop_does_not_wait_for_ever_on_a_stalled_consumer(daemons):
    daemon = daemons(AR1)
    daemon.consumer("forecast/", rcvhwm=1, rcvbuf=1024)
    daemon.observe(everyone(20_000, 1))
    daemon.stop()
    assert json.loads(daemon.log.read_text().splitlines()[-1])["event"] == "stopped"


def test_many_frames_are_one_refusal(daemons):
    daemon = daemons(AR1)
    source, rejects = daemon.feed(), daemon.consumer("reject/")
    source.send_multipart([b"x"] * 10_000)
    assert "a topic and one frame" in receive(rejects)[0]["reason"]
    dealer = daemon.socket(zmq.DEALER, daemon.control)
    dealer.send_multipart([b"x"] * 10_000)
    assert b'"ok":false' in dealer.recv_multipart()[-1]
