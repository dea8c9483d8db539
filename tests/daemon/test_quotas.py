import json
import resource
from pathlib import Path

import pytest
import zmq

from tests.daemons import AR1, free_ports, receive, wait_for
from tests.processes import streamfc

LIMITS = "frame_bytes = 100_000\nbatch = 50\nseries = 3"


def cap_memory(daemon, room):
    size = int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[0]) * resource.getpagesize()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, (size + room, size + room))


def test_each_limit_is_a_clear_refusal(daemons):
    daemon = daemons(AR1, limits=LIMITS)
    source, rejects = daemon.feed(), daemon.consumer("reject/")
    one = json.dumps({"series": "a", "value": 1})
    for frame in (" " * 150_000, f"[{','.join([one] * 51)}]", "\n".join([one] * 51)):
        source.send_string(frame)
    reasons = [message["reason"] for message in receive(rejects, 3)]
    assert [
        "limits.frame_bytes" in reasons[0],
        "limits.batch" in reasons[1],
        "limits.batch" in reasons[2],
    ] == [True] * 3
    assert "limits.batch" in daemon.observe([("a", None, 1)] * 51)["error"]
    assert "limits.frame_bytes" in daemon.ask(b" " * 150_000)["error"]
    reply = daemon.observe([(name, None, 1) for name in "abcda"])
    assert reply["rejected"] == [{"index": 3, "reason": "no new series is taken: limits.series is 3"}]
    with daemon.client() as client:
        for value in range(500):
            client.observe("b", value)
        assert (client.flush(), client.get("b").seq) == ([], 501)


@pytest.mark.parametrize("key", ["horizon", "history"])
def test_a_rule_beyond_a_limit_is_refused_before_anything_is_allocated(daemons, key):
    done = streamfc("run", "-c", daemons(f"[defaults]\n{key} = 10_000_000_000", start=False).config)
    assert done.returncode == 2
    assert f"over limits.{key}" in done.stderr


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_huge_frames_and_a_flood_fit_under_a_cap_on_memory(daemons):
    daemon = daemons(AR1, limits="frame_bytes = 1_000_000\nseries = 1000")
    cap_memory(daemon, 300 << 20)
    daemon.feed().send(bytes(400 << 20), copy=False)
    source, lag = daemon.feed(), 0
    frames = [json.dumps([{"series": f"s{100 * n + k}", "value": 1} for k in range(100)]) for n in range(10)]
    source.send(b"[" + b"0," * 490_000 + b"0]")
    for frame in frames * 300:  # The daemon's queue stays full, which its heartbeats must survive.
        source.send_string(frame)
    while (stats := daemon.stats())["accepted"] < 300_000:
        lag = max(lag, stats["lag"])
    assert lag > 0
    assert (stats["rejected_by_kind"], daemon.stats()["lag"]) == ({"limit": 1}, 0)


def test_a_feed_that_the_daemon_connects_to_is_not_lost_after_an_oversized_frame(daemons):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    daemon = daemons(AR1, limits=LIMITS, ingest=f'connect = ["{address}"]')
    with daemon.context.socket(zmq.XPUB) as source:
        source.rcvtimeo = 60_000
        source.bind(address)
        source.recv()
        source.send(bytes(1_000_000))
        assert [source.recv(), source.recv()] == [b"\0", b"\1"]  # It leaves, and subscribes again.
        source.send_json({"series": "s", "value": 1})
        assert wait_for(lambda: daemon.get("s"))["seq"] == 1
