import re
import socket
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import zmq

from streamfc._machine import available_memory
from streamfc._schema import size
from streamfc.config import Receiver
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.engine import Engine
from streamfc.fitting.refit import refit
from streamfc.notify.posting import Poster
from streamfc.quotas import Quotas
from streamfc.rules import Rule
from streamfc.store.alert_log import AlertLog
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.json_paths import JsonPaths
from streamfc.wire.messages import encode
from tests.daemons import AR1, receive, wait_for
from tests.feeds import engine_for, feed, noise, pour
from tests.processes import streamfc

WIDE = "[defaults]\nhorizon = 10080\n"


def test_new_series_that_do_not_fit_are_refused_and_a_store_that_does_not_says_what_it_needs(daemons):
    daemon = daemons(WIDE, limits='memory = "453MB"')
    reply = daemon.observe([(f"s{k}", None, 1) for k in range(2000)])
    assert 100 < reply["accepted"] < 300
    assert {r["reason"] for r in reply["rejected"]} == {
        "no new series is taken: limits.memory, 453MB, is spoken for"
    }
    assert daemon.observe([("s0", None, 2)])["accepted"] == 1
    memory = daemon.stats()["memory"]
    assert 443e6 < memory["counted"] <= memory["limit"] == 453e6
    assert "streamfc_memory_limit_bytes 4.53e+08" in daemon.http("/metrics")[1]
    daemon.kill()

    daemon.configure("", limits='memory = "413MB"')
    done = streamfc("run", "-c", daemon.config)
    (needed,) = re.findall(r"needs limits.memory of (\w+), and that is 413MB", done.stderr)
    assert (done.returncode, size(needed) <= 453e6) == (2, True)
    daemon.configure(WIDE, limits=f'memory = "{needed}"')
    assert daemon.start().stats()["series"] == reply["accepted"]
    assert not daemon.observe([("new", None, 1)])["accepted"]
    daemon.ask({"op": "delete", "series": [f"s{k}" for k in range(50)]})
    assert daemon.observe([("new", None, 1)])["accepted"]


def test_a_store_is_never_refused_under_the_limit_that_it_ran_with(daemons):
    daemon = daemons(WIDE, limits='memory = "453MB"')
    count = daemon.observe([(f"old{k}", None, 1) for k in range(400)])["accepted"]
    daemon.stop()
    daemon.start().ask({"op": "delete", "series": [f"old{k}" for k in range(count)]})
    assert daemon.observe([(f"new{k}", None, 1) for k in range(400)])["accepted"] == count
    daemon.kill()
    daemon.configure(WIDE, limits='memory = "452MB"')
    assert daemon.start().stats()["series"] == count


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b'{"%s": [%s0]}' % (b"k" * 2000, b"0," * 250_000), "nested numbers"),
        (b"[%s{}]" % (b"{}," * 2_000_000), "brackets"),
    ],
    ids=["long names", "empty objects"],
)
def test_a_small_frame_cannot_unfold_into_a_great_deal(frame, reason):
    read_frame(frame, collected := Collector(200_000), JsonPaths(value=["*"]), "topic")
    assert (len(collected), reason in collected.faults[0].reason) == (1, True)


def test_rules_that_would_not_fit_are_not_loaded_and_that_shows(daemons):
    daemon = daemons(limits='memory = "453MB"')
    daemon.observe([(f"s{k}", None, 1) for k in range(1000)])
    daemon.configure(WIDE, limits='memory = "453MB"')
    assert "holding 1,000 series under these rules needs limits.memory of" in daemon.reload()["reason"]
    assert "needs limits.memory" in streamfc("status", "-c", daemon.config).stdout
    assert "streamfc_config_reload_successful 0.0" in daemon.http("/metrics")[1]
    assert len(daemon.get("s0")["forecast"]) == 12
    daemon.configure("", limits='memory = "453MB"')
    daemon.reload()
    assert daemon.stats()["reload_error"] is None


class Nowhere(Publisher):
    def deliver(self, *_):
        pass


def test_plans_histories_and_rollups_stop_growing_at_the_limit():
    engine = Engine([Rule(step="30m")])
    limits = Quotas(memory=Quotas().needed_for(3.5 * engine.costs.of_new(Rule())))
    service, values = Service(engine, Nowhere(), limits, AlertLog.in_memory()), noise(30_000)
    for first in range(0, len(values), 500):
        collected = Collector()
        for name in "abcd":
            for k in range(first, first + 500):
                collected.add(0, name, 1800 * k, 20 * (k % 48 > 24) + values[k])
        service.observe(collected)
        while first < 2000 and (job := engine.jobs.take_fit()):
            service.apply_result(refit(job))
        service.budget.count_again()
        service.ration()
    assert sorted(engine.names) == ["a", "b", "c"]
    assert engine.history_reserved == 3 * 1024
    assert engine.costs.total() <= limits.series_bytes + 3 * 12 * 512  # what one batch can fold
    for name in "bc":
        service.command("delete", [name])
    service.ration()
    assert engine.rationed(True, 10) == []


@pytest.mark.parametrize(
    "keys", [{}, {"horizon": 2000}, {"model": {"d": 1}, "horizon": 2000}, {"horizon": "1d"}]
)
def test_a_series_with_no_season_is_charged_at_least_what_it_comes_to_hold(keys):
    engine = engine_for(**keys)
    charged = engine.costs.of_new(Rule.parse(keys))
    pour(engine, 600 * np.arange(500), noise(500))
    (series,) = engine.archive.export(["s"])
    assert len(series.row) + len(series.block) + 8 * 1024 <= charged


def test_the_default_limit_is_the_least_of_the_cgroups_above(tmp_path):
    (tmp_path / "a/b").mkdir(parents=True)
    for folder, limit in (("a", "5000"), ("a/b", "max")):
        (tmp_path / folder / "memory.max").write_text(f"{limit}\n")
    (tmp_path / "own").write_text("0::/a/b\n")
    assert available_memory(tmp_path, tmp_path / "own") == 5000
    assert available_memory(tmp_path, tmp_path / "absent") > 1e8


def test_a_consumer_that_never_reads_is_dropped_and_one_that_does_loses_nothing(daemons):
    daemon = daemons(f"{AR1}horizon = 10080\n", limits='memory = "480MB"')
    stalled, reader = daemon.consumer("forecast/", rcvhwm=2), daemon.consumer("forecast/")
    for batch in range(40):
        daemon.observe([("s", None, 9.1)] * 10)
        assert [reader.recv_multipart()[1].count(b'"seq":%d,' % (10 * batch + k)) for k in range(1, 11)] == [
            1
        ] * 10
    assert daemon.stats()["stalled_peers"] >= 1

    def hears_again():
        daemon.observe([("t", None, 9)])
        return stalled.poll(100) and receive(stalled)[0].get("series") == "t"

    wait_for(hears_again)


def test_a_client_that_never_reads_its_replies_is_dropped(daemons):
    daemon = daemons(f"{AR1}horizon = 10080\n", limits='memory = "480MB"')
    daemon.observe([("s", None, 9.1)])
    with closing(daemon.socket(zmq.DEALER, daemon.control, rcvhwm=2)) as deaf:
        for _ in range(200):
            deaf.send_json({"op": "get", "series": "s"})
        wait_for(lambda: daemon.stats()["stalled_peers"])


def test_the_history_of_a_long_horizon_has_every_step_asked_for(daemons):
    daemon = daemons(WIDE)
    daemon.observe([("s", 60 * k, value) for k, value in enumerate(noise(300))])
    past = daemon.http("/api/history", series="s", steps=120)[1]
    assert [len(past[key]) for key in ("values", "forecast")] == [120, 120]


@pytest.mark.parametrize("rule", [{"horizon": 300}, {"inputs": ["x"]}])
def test_an_excerpt_retraces_as_its_series_does(rule):
    engine, steps = engine_for({"match": "s", **rule}), np.arange(400)
    x = 10 * (steps % 24 > 12) + noise(400)
    feed(
        engine,
        [
            (name, 3600 * k, v[k])
            for k in steps.tolist()
            for name, v in (("x", x), ("s", np.roll(x, 2) + noise(400, 1)))
        ],
    )
    own, copy = engine.series("s"), engine.copy_of("s").for_retracing()
    np.testing.assert_allclose(
        copy.retrace(50)[:, :: copy.rule.horizon], own.retrace(50)[:, :: own.rule.horizon]
    )


def test_health_and_heartbeats_go_on_within_a_long_batch(daemons):
    daemon = daemons(WIDE)
    forecasts, beats = daemon.consumer("forecast/first"), daemon.consumer("heartbeat/")
    observations = [("first", None, 1), *[("s", None, k % 7) for k in range(199_000)]]
    daemon.socket(zmq.DEALER, daemon.control).send_json(
        {
            "op": "observe",
            "observations": [{"series": name, "value": value} for name, _, value in observations],
        }
    )
    receive(forecasts)
    assert daemon.http("/healthz") == (200, {"ok": True, "health": "ok"})
    while not (published := receive(beats)[0]["published"]):
        pass
    assert published < len(observations)


def test_what_waits_for_a_consumer_is_counted_with_all_that_it_takes(daemons):
    """Short messages, each of which takes more than twice its length. Consumers have 30 MB here."""
    daemon = daemons(
        f"{AR1}horizon = 1\nlevels = []\n", limits='memory = "480MB"', publish="queue = 10000000"
    )
    daemon.consumer("forecast/", rcvhwm=2, rcvbuf=4096)
    sent = 0
    while not daemon.stats()["stalled_peers"]:
        sent += daemon.observe([("s", None, 9.5)] * 5000)["accepted"]
        assert sent <= 110_000  # The system's buffers take up to 20,000.
    assert sent >= 50_000


def test_a_message_holds_no_more_than_its_length():
    tracemalloc.start()
    bodies = [encode({"forecast": [k] * 100}) for k in range(1000)]
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size < sum(map(len, bodies)) + 100 * len(bodies)


def test_the_alerts_that_wait_for_a_receiver_are_bounded_in_bytes():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        poster = Poster(Receiver(kind="webhook", url=f"http://127.0.0.1:{deaf.getsockname()[1]}"), 100_000)
        for _ in range(100):
            poster.put({"summary": "x" * 9700})
        assert (poster.dropped in (89, 90), poster.has_room) == (True, False)
    poster.close()
