"""Topics as people have them: keyed otherwise, trimmed, made again, limited, and guarded."""

import zlib
from contextlib import closing

import numpy as np
import pytest

from streamfc.cluster.keys import partition_of
from streamfc.cluster.topics import Topics
from streamfc.config import Config
from tests import apache_kafka, plants
from tests.cluster.walks import IN_ONE_PROCESS, NAMES, RULES, replayed, rows
from tests.daemons import AR1, wait_for
from tests.kafkas import PARTITIONS, by_seq
from tests.processes import streamfc

pytestmark = IN_ONE_PROCESS


def test_a_key_goes_where_librdkafka_puts_it(cluster):
    cluster.create_topic(cluster.name("observations"))
    cluster.send(("é" * (k % 3) + "x" * (k % 7) + str(k), 0, 0) for k in range(200))
    with closing(cluster.reader("observations")) as reader:
        found = reader.consume(200, 60)
    assert [m.partition() for m in found] == [partition_of(m.key().decode(), PARTITIONS) for m in found]
    assert len(found) == 200


def test_observations_on_any_partition_reach_their_series(cluster):
    cluster.keys["sources"] = [own := f"own-{cluster.prefix}"]
    cluster.create_topic(own, 3)
    workers = [cluster.launch(RULES) for _ in range(2)]
    for worker in workers:
        worker.wait_to_log("partitions taken")
    for step in range(8):
        anywhere = {"partition": step % PARTITIONS} if step % 3 else {"topic": own, "key": "plant 7"}
        cluster.send(rows([step]), lambda _, anywhere=anywhere: anywhere)
        cluster.forecasts(16 * (step + 1))
    cluster.send(rows([8]))
    assert cluster.forecasts(144) == replayed(range(9))
    wait_for(lambda: [worker.stats()["kafka"]["partitions"] for worker in workers] == [2, 2])
    assert sum(worker.stats()["series"] for worker in workers) == 16
    assert cluster.records("rejections") == []


def test_series_move_to_their_input_when_a_rule_gains_one(cluster):
    names = ["outdoor", *(f"boiler{k}" for k in range(8))]
    first = cluster.start_worker()
    cluster.send(rows(range(10), names))
    cluster.forecasts(90)
    first.stop()
    cluster.send(rows([10], names), lambda _: {"key": "outdoor"})  # These get there before their series.
    second = cluster.start_worker('[[series]]\nmatch = "boiler*"\ninputs = ["outdoor"]\n')
    wait_for(lambda: len({m["series"] for m in cluster.messages("forecasts") if m["n"] == 11}) == 9)
    cluster.send(rows([11], names))
    wait_for(
        lambda: (
            {(name, 12) for name in names} <= {(m["series"], m["n"]) for m in cluster.messages("forecasts")}
        )
    )
    assert len(by_seq(cluster.messages("forecasts"))) == len(cluster.messages("forecasts"))
    assert second.stats()["kafka"]["moved"] > 0
    assert cluster.records("rejections") == []


def test_a_message_that_claims_to_be_a_series_costs_nothing(cluster):
    worker, producer = cluster.start_worker(RULES), cluster.producer()
    for head, content in [(b'["h",0,1]', zlib.compress(b"abc")), (b"7", b""), (b'["h",0,1]', None)]:
        producer.produce(cluster.name("observations"), content, headers={"streamfc-series": head})
    producer.flush()
    cluster.send(rows(range(3)))
    assert cluster.forecasts(48) == replayed(range(3))
    wait_for(lambda: worker.stats()["rejected"] == 3)


def test_observations_that_retention_took_are_reported(cluster):
    cluster.keys["partitions"], cluster.properties["auto.offset.reset"] = 1, "earliest"
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(30), ["g0"]))
    cluster.forecasts(30)
    first.stop()
    cluster.send(rows(range(30, 160), ["g0"]))
    cluster.delete_observations_before(130)
    second = cluster.start_worker(RULES)
    assert cluster.forecasts(60)["g0", 60]["n"] == 160
    (loss,) = wait_for(lambda: cluster.messages("rejections"))
    assert (loss["kind"], second.stats()["kafka"]["lost"]) == ("lost", 100)
    assert "offsets 30 to 129" in loss["reason"]


def make_again(cluster, name):
    cluster.admin.delete_topics([name])[name].result()
    wait_for(lambda: name not in cluster.admin.list_topics().topics)
    cluster.create_topic(name)
    cluster.connect()


def test_a_topic_that_is_made_again_under_a_worker_is_read_from_its_start(cluster):
    """The new topic stays shorter than the old, as any does in the second that a worker needs to notice."""
    worker = cluster.start_worker(RULES)
    cluster.send(rows(range(30)))
    cluster.forecasts(480)
    make_again(cluster, cluster.name("observations"))
    cluster.send(rows(range(30, 40)))
    assert cluster.forecasts(640) == replayed(range(40))
    wait_for(lambda: worker.status("/readyz") == 200)


def test_a_topic_that_was_made_again_and_has_outgrown_the_old_one_is_read_from_its_start(cluster):
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(10)))
    cluster.forecasts(160)
    first.stop()
    make_again(cluster, cluster.name("observations"))
    cluster.send(rows(range(10, 40)))
    cluster.start_worker(RULES)
    assert cluster.forecasts(640) == replayed(range(40))
    wait_for(lambda: len(cluster.messages("rejections")) >= PARTITIONS)
    assert [each["kind"] for each in cluster.messages("rejections")] == ["lost"] * PARTITIONS


def test_series_larger_than_a_record_are_moved_and_restored(cluster, daemons):
    rules = f"{RULES}horizon = 1000\n"
    cluster.create_topic(cluster.name("state"), cleanup_policy="compact", max_message_bytes=10_000)
    daemon = daemons(rules, kafka=cluster.section)
    daemon.observe(rows(range(100), ["g0"]))
    daemon.stop()
    assert "1 series copied" in streamfc("move", "-c", daemon.config).stderr
    first = cluster.start_worker(rules)
    cluster.send(rows(range(100, 110), ["g0"]))
    last = cluster.forecasts(10)["g0", 110]
    first.wait_for_checkpoint()
    first.stop()
    assert cluster.start_worker(rules).get("/api/forecast?series=g0") == last


@pytest.mark.parametrize(("topic", "policy"), [("state", "delete"), ("observations", "compact")])
def test_a_topic_that_would_lose_data_is_refused(cluster, topic, policy):
    cluster.create_topic(cluster.name(topic), cleanup_policy=policy)
    worker = cluster.launch(AR1).wait_to_log(f"cleanup.policy={policy}, and would lose")
    assert worker.process.wait() != 0


def test_the_newer_group_protocol(cluster):
    cluster.properties = {"group.protocol": "consumer"}
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(5)))
    second = cluster.start_worker(RULES)
    cluster.send(rows(range(5, 10)))
    first.stop()
    cluster.send(rows(range(10, 15)))
    assert cluster.forecasts(240) == replayed(range(15))
    assert second.stats()["series"] == len(NAMES)


def test_tls_and_sasl_with_only_the_rights_that_the_docs_list(cluster, brokers):
    cluster.secure(
        brokers, TOPIC="READ WRITE CREATE DESCRIBE_CONFIGS", GROUP="READ", TRANSACTIONAL_ID="WRITE"
    )
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(5)))
    cluster.forecasts(80)
    first.stop()
    second = cluster.start_worker(RULES)
    cluster.send(rows(range(5, 10)))
    assert cluster.forecasts(160) == replayed(range(10))
    assert second.stats()["kafka"]["without_transactions"] == 0
    assert apache_kafka.PASSWORD not in second.log.read_text()


def test_the_group_protocol_is_stated_and_may_be_changed(cluster, monkeypatch):
    made = []
    monkeypatch.setattr("streamfc.cluster.topics.Consumer", made.append)
    for properties in ({}, {"group.protocol": "consumer"}):
        Topics(Config.parse({"kafka": cluster.keys | {"properties": properties}})).consumer()
    assert [settings["group.protocol"] for settings in made] == ["classic", "consumer"]


def test_revised_inputs_reach_their_series_and_survive_a_kill(cluster):
    rules = plants.RULES.replace('["x"]', '[{ series = "x", omega = [2] }]\nmodel = {}')
    worker, x = cluster.start_worker(rules), plants.weather(100)
    cluster.send(plants.announced(30, x, x), lambda _: {"key": "x"})
    for revised in (x + 5, x - 5):
        cluster.send(plants.at("x", [33, 30], revised), lambda _: {"key": "x"})
        expected = pytest.approx(2 * np.where(np.isin(np.arange(100), [30, 33]), revised, x)[30:42])
        wait_for(
            lambda expected=expected: any(
                m["forecast"] == expected for m in plants.of(cluster.messages("forecasts"))
            )
        )
        worker.kill()
        worker = cluster.start_worker(rules)
    assert len(by_seq(cluster.messages("forecasts"))) == len(cluster.messages("forecasts"))
    assert cluster.records("rejections") == []
