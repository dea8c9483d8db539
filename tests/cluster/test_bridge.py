"""The bridge makes a cluster look like one daemon."""

import json
from urllib.parse import urlsplit

import zmq
from paho.mqtt import publish

from tests import outages
from tests.cluster.walks import IN_ONE_PROCESS, NAMES, RULES, replayed, rows
from tests.daemons import AR1, receive, wait_for
from tests.hooks import hook
from tests.kafkas import by_seq
from tests.processes import streamfc
from tests.senders import Broker, remote_write

pytestmark = IN_ONE_PROCESS


def test_a_daemon_moves_into_the_cluster_and_its_clients_do_not_change(cluster, daemons):
    names = NAMES[:5]
    daemon = daemons(RULES, kafka=cluster.section)
    daemon.observe(rows(range(100), names))
    assert "another daemon is using" in streamfc("move", "-c", daemon.config).stderr
    daemon.stop()
    assert "5 series copied" in streamfc("move", "-c", daemon.config).stderr
    cluster.start_worker(RULES)
    daemon.start("bridge")
    source, rejects = daemon.feed(), daemon.consumer("reject/")
    expected = replayed(range(111), names)
    with daemon.client() as client:
        stream = client.subscribe("g*")
        assert by_seq(next(stream) for _ in names) == {(name, 100): expected[name, 100] for name in names}
        for name, time, value in rows(range(100, 110), names):
            client.observe(name, value, time)
        assert client.flush() == []
        source.send_json([{"series": s, "time": t, "value": v} for s, t, v in rows([110, 0], names)])
        assert by_seq(next(stream) for _ in range(55)) == {k: m for k, m in expected.items() if k[1] > 100}
        assert client.get("g3") == expected["g3", 111]
        assert next(client.subscribe("g4")) == expected["g4", 111]
    assert receive(rejects)[0]["kind"] == "late"
    daemon.stop()


def test_every_source_comes_in_at_the_bridge(cluster, daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path)
    cluster.start_worker()
    mqtt = f'port = {broker.port}\ntopics = ["room"]'
    bridge = daemons(start=False, kafka=cluster.section, mqtt=mqtt).start("bridge")
    wait_for(lambda: "MQTT subscription" in bridge.log.read_text())
    publish.single("room", "21.5", 1, hostname="127.0.0.1", port=broker.port)
    assert bridge.http("/api/observations", b'{"series": "posted", "value": 1}')[0] == 200
    assert bridge.http("/write", b"disk,path=/ used=2")[0] == 204
    assert bridge.http("/api/v1/write", remote_write(({"__name__": "up"}, (1000, 3.0))))[0] == 204
    assert sorted(message["value"] for message in cluster.forecasts(4).values()) == [1, 2, 3, 21.5]


def test_one_view_of_all_the_workers_series(cluster, daemons):
    workers = [cluster.launch(RULES) for _ in range(2)]
    bridge = daemons(RULES, start=False, kafka=cluster.section).start("bridge")
    bridge.observe(rows(range(100), [*NAMES, "auto"]))
    cluster.forecasts(1700)
    for worker in workers:
        worker.wait_to_log("partitions taken")
    wait_for(lambda: all(w.stats()["series"] and w.status("/readyz") == 200 for w in workers))
    expected = replayed(range(100))

    assert wait_for(lambda: bridge.stats()["series"] == 17)
    with bridge.client() as client:
        assert sorted(each["series"] for each in client.series("g*")) == sorted(NAMES)
    pages = [bridge.http("/api/series", offset=at, limit=10)[1] for at in (0, 10)]
    assert sorted(each["series"] for page in pages for each in page["series"]) == sorted([*NAMES, "auto"])
    for name in NAMES:
        assert bridge.http("/api/forecast", series=name) == (200, expected[name, 100])
        assert bridge.ask({"op": "describe", "series": name})["ok"]
    assert bridge.http("/api/forecast", series="absent")[0] == 404
    assert bridge.http("/")[0] == 200

    wish = json.dumps({"match": "g*", "duration": "1h"})
    assert bridge.http("/api/silences", wish, {"content-type": "application/json"})[0] == 200
    wait_for(lambda: all(len(worker.get("/api/silences")["silences"]) == 1 for worker in workers))

    bridge.observe((name, 6000, 1e6) for name in NAMES)
    wait_for(lambda: len(bridge.http("/api/alerts")[1]["firing"]) == 16)
    paged, before = [], {}
    while page := bridge.ask({"op": "alert_log", "limit": 5, **before})["alerts"]:
        paged, before = paged + page, {"before": page[-1]["id"]}
    assert paged == bridge.ask({"op": "alert_log", "limit": 100})["alerts"]
    assert {alert["series"] for alert in paged} >= {*NAMES}

    def fits():
        return sum(count for worker in workers for count in worker.stats()["fits"].values())

    wait_for(lambda: bridge.get("auto")["version"] > 1)
    before = fits()
    assert bridge.ask({"op": "refit", "series": ["auto"]})["count"] == 1
    wait_for(lambda: fits() > before)
    assert bridge.ask({"op": "delete", "series": NAMES})["count"] == 16
    assert sum(worker.stats()["series"] for worker in workers) == 1


def test_a_worker_and_a_bridge_may_share_a_configuration_and_a_machine(cluster, daemons):
    worker = daemons(start=False, kafka=cluster.section).start("worker")
    bridge = daemons(start=False)
    bridge.http_port = worker.http_port
    bridge.configure(kafka=cluster.section)
    (address,) = next(event["http"] for event in bridge.start("bridge").events() if "http" in event)
    bridge.http_port = urlsplit(address).port
    assert "bridge" in bridge.http("/api/stats")[1]
    assert "bridge" not in worker.http("/api/stats")[1]


def test_a_retry_is_not_acknowledged_if_kafka_does_not_take_its_batch(cluster, daemons):
    """The topic refuses the batch, but only once the retry has come."""
    cluster.properties["linger.ms"] = 3000
    bridge = daemons(start=False, kafka=cluster.section).start("bridge")
    cluster.configure_topic("observations", max_message_bytes=10)
    request = {"op": "observe", "observations": [{"series": "s", "value": 1}], "producer": "p", "batch": 1}
    senders = [bridge.socket(zmq.REQ, bridge.control) for _ in range(2)]
    for sender in senders:
        sender.send_json(request)
    assert [sender.recv_json()["ok"] for sender in senders] == [False, False]


def test_labels_are_dropped_before_series_are_placed_and_lists_cover_every_worker(cluster, daemons):
    drop, rules = 'drop_labels = ["replica"]', f"{AR1}breach_above = 1\n"
    workers = [cluster.start_worker(f"[ingest]\n{drop}\n{rules}") for _ in range(2)]
    bridge = daemons(start=False, kafka=cluster.section, ingest=drop).start("bridge")
    bridge.observe(
        [(f'up{{k="{k}",replica="{r}"}}', 60 * t, 9) for t in (1, 2, 3) for k in range(20) for r in "ab"]
    )
    wait_for(lambda: all(held := [worker.stats()["series"] for worker in workers]) and sum(held) == 20)
    wait_for(lambda: bridge.http("/api/breaches")[1].get("total") == 20)
    wait_for(lambda: {each["n"] for each in bridge.ask({"op": "list"}).get("series", ())} == {3})
    bridge.ask({"op": "silence", "labels": ["k!=0"], "start": 100, "end": 150, "learn": False})
    removed = {"values": 19, "series": 19}
    wait_for(lambda: [each["removed"] for each in bridge.ask({"op": "silences"})["silences"]] == [removed])
    assert bridge.http("/api/silences")[1]["silences"][0]["removed"] == removed


def test_a_problem_spans_the_workers_and_outlives_the_one_that_told_of_it(cluster, daemons):
    with hook() as (url, posts):
        rules = f'[problems]\nwait = "4s"\n[[receivers]]\nkind = "webhook"\nurl = "{url}"\nproblems = true\n'
        workers = [cluster.launch(rules) for _ in range(2)]
        bridge = daemons(rules, start=False, kafka=cluster.section).start("bridge")
        wait_for(lambda: (now := bridge.stats())["kafka"].get("workers") == 2 and not now["trouble"], 120)
        consumer = bridge.consumer("problem/")
        outages.send(bridge, range(420))

        def firing():
            return bridge.http("/api/problems", state="firing")[1].get("problems", [])

        (problem,) = wait_for(lambda: [x for x in firing() if (x["alerts"], x["moved"]) == (20, 1)])
        assert (problem["first"], receive(consumer)[0]["id"]) == ([outages.name("a", 7)], problem["id"])
        verdict = {"id": problem["members"][1]["alert"], "verdict": "false"}
        assert bridge.http("/api/feedback", json.dumps(verdict))[1]["least_score"] > 1
        assert bridge.stats()["verdicts"]["*"]["false"] == 1
        assert bridge.ask({"op": "try", "rules": [{"severity": "info"}]})["changes"][0]["count"] == 21
        assert bridge.ask({"op": "reload"})["workers"] == 2
        wait_for(lambda: posts)
        for worker in workers:
            worker.stop()
        cluster.start_worker(rules)
        assert [each["id"] for each in wait_for(firing)] == [problem["id"]]
        assert bridge.ask({"op": "describe", "series": problem["members"][1]["series"]})["least_score"] > 1
        assert bridge.stats()["verdicts"]["*"]["false"] == 1
        assert bridge.ask({"op": "feedback", **verdict, "verdict": "undo"})["least_score"] is None
        other = problem["members"][2]
        assert bridge.ask({"op": "feedback", "id": other["alert"], "verdict": "intended"})["ok"]
        assert bridge.ask({"op": "describe", "series": other["series"]})["alerts"] == []
        assert bridge.stats()["verdicts"] == {"*": {"true": 0, "false": 0, "intended": 1}}
        outages.send(bridge, range(420, 500))
        wait_for(lambda: posts["/"][-1]["state"] == "resolved")
    assert [(post["id"], post["state"]) for post in posts["/"]] == [(1, "firing"), (1, "resolved")]
