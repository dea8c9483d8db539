import json
from contextlib import closing

import numpy as np
import pytest

from streamfc.cluster import state
from streamfc.cluster.keys import Keys
from streamfc.cluster.partitions import Partition
from streamfc.config import Config
from streamfc.rules import Rule
from tests.daemons import receive, streamfc, wait_for
from tests.feeds import collect, engine_for, feed, noise
from tests.kafkas import Cluster

RULES = '[[series]]\nmatch = "g*"\nmodel = { ar = [0.5], d = 1, ma = [0.3] }\n'
GIVEN = {"match": "g*", "model": {"ar": [0.5], "d": 1, "ma": [0.3]}}
WALKS = np.cumsum(noise(40_000).reshape(-1, 20), axis=0).round(3)


@pytest.fixture
def cluster(tmp_path):
    with closing(Cluster(tmp_path)) as made:
        yield made


def rows(steps, names):
    return [(name, 60 * step, WALKS[step, k]) for step in steps for k, name in enumerate(names)]


def by_seq(messages):
    return {(message["series"], message["seq"]): message for message in messages}


def test_workers_come_and_go_while_data_flows(cluster):
    given, automatic = [f"g{k}" for k in range(16)], ["a0", "a1", "a2", "a3"]
    step = 0

    def flow(steps=3):
        nonlocal step
        cluster.send(rows(range(step, step + steps), given + automatic))
        step += steps

    def has_caught_up():
        return len(by_seq(cluster.messages("forecasts"))) == 20 * step

    first = cluster.start_worker(RULES)
    flow(300)
    wait_for(lambda: len({m["series"] for m in cluster.messages("models")}) == 4)
    second = cluster.start_worker(RULES)
    flow()
    wait_for(has_caught_up)
    assert 0 < json.loads(second.stats())["series"] < 20
    checkpoints = json.loads(first.stats())["store"]["snapshots"]
    wait_for(lambda: json.loads(first.stats())["store"]["snapshots"] > checkpoints)
    flow()
    first.kill()
    flow()
    third = cluster.start_worker(RULES)
    flow()
    second.terminate()
    flow()
    wait_for(lambda: has_caught_up() and json.loads(third.stats())["series"] == 20, 120)

    published, expected = (
        cluster.messages("forecasts"),
        by_seq(feed(engine_for(GIVEN), rows(range(step), given))),
    )
    assert all(m == expected[m["series"], m["seq"]] for m in published if m["series"] in given)
    for name in automatic:
        described = json.loads(third.get(f"/api/model?series={name}"))
        assert (described["history"], described["seq"], described["status"]) == (step, step, "ready")
    assert not any(m["status"] == "warming" for m in published if m["seq"] > 300)
    assert "streamfc_observations_total" in third.get("/metrics")
    assert second.wait(60) == 0


def test_a_daemon_moves_into_the_cluster_and_its_clients_do_not_change(cluster, daemons):
    names = ["g0", "g1", "g2", "g3", "g4"]
    daemon = daemons(RULES, kafka=cluster.section)
    daemon.observe(rows(range(100), names))
    assert "another daemon is using" in streamfc("move", "-c", daemon.config).stderr
    daemon.stop()
    assert "5 series copied" in streamfc("move", "-c", daemon.config).stderr
    cluster.start_worker(RULES)
    daemon.start("bridge")
    source, rejects = daemon.feed(), daemon.consumer("reject/")
    expected = by_seq(feed(engine_for(GIVEN), rows(range(111), names)))
    with daemon.client() as client:
        stream = client.subscribe("g*")
        for name, time, value in rows(range(100, 110), names):
            client.observe(name, value, time)
        assert client.flush() == []
        source.send_json([{"series": s, "time": t, "value": v} for s, t, v in rows([110, 0], names)])
        assert by_seq(next(stream) for _ in range(55)) == {
            key: m for key, m in expected.items() if key[1] > 100
        }
        assert client.get("g3") == expected["g3", 111]
        assert next(client.subscribe("g4")) == expected["g4", 111]
    assert receive(rejects)[0]["kind"] == "late"
    daemon.stop()


def test_a_record_restores_its_series_and_says_which_observations_they_show():
    engine, other = engine_for(), engine_for(horizon=3)
    feed(engine, rows(range(200), ["a", "b"]))
    record = state.encode(engine, ["a", "b"], 77)
    assert state.decode(other, record) == ["a", "b"]
    assert feed(other, rows(range(200, 420), ["a", "b"])) == feed(engine, rows(range(200, 420), ["a", "b"]))
    partition = Partition(76, 70, ahead={"a": state.offset_of(record)})
    (outcome,) = other.process(collect(rows([420], ["a", "b"])), skip=partition)
    assert outcome.forecasts.names() == ["b"]


def test_series_that_are_modelled_together_share_a_key():
    rules = [{"match": "boiler/*", "inputs": ["outdoor", "wind"]}, {"match": "wind", "inputs": ["gauge"]}]
    key = Keys(Config.parse({"series": rules, "group": [{"series": ["q", "p"]}]}).rules)
    assert [key(name) for name in ("boiler/7", "outdoor", "wind", "gauge", "q", "other")] == ["gauge"] * 4 + [
        "p",
        "other",
    ]
    assert Keys([Rule()])("s") == "s"
