"""Nothing acknowledged is lost, and nothing committed comes twice, whatever fails."""

import signal
import threading
from unittest.mock import Mock

import pytest
from confluent_kafka import TopicPartition

from streamfc.cluster.committing import AbortedError, Committer, Progress, Transaction
from streamfc.cluster.group_consumer import GroupConsumer
from streamfc.cluster.keys import partition_of
from streamfc.cluster.sending import Message
from streamfc.cluster.state import JOURNAL, PAGE, SERIES
from streamfc.cluster.topics import Topics
from streamfc.config import Config
from tests.cluster.walks import IN_ONE_PROCESS, NAMES, RULES, replayed, rows
from tests.daemons import AR1, wait_for
from tests.hooks import hook, still_open
from tests.kafkas import PARTITIONS, by_seq
from tests.processes import environment_running

pytestmark = IN_ONE_PROCESS
AUTOMATIC = ["a0", "a1", "a2", "a3"]
# librdkafka does this now and then when the group's coordinator dies.
HANGING_PRODUCER = """
import os, pathlib, threading, confluent_kafka

class Producer(confluent_kafka.Producer):
    def send_offsets_to_transaction(self, *arguments):
        for path in pathlib.Path(os.environ["HANGS"]).iterdir():
            path.unlink()
            threading.Event().wait()
        return super().send_offsets_to_transaction(*arguments)

confluent_kafka.Producer = Producer
"""


def is_compacted(cluster):
    """The very first record of each partition of the state has gone."""
    return not any(each.key() == JOURNAL + b"1" and each.value() for each in cluster.records("state"))


def test_workers_and_a_broker_fail_while_data_flows_and_the_state_is_compacted(cluster, brokers):
    first = cluster.start_worker(RULES)
    cluster.configure_topic("state", segment_ms=1000, min_cleanable_dirty_ratio=0.01)
    cluster.send(rows(range(200), NAMES + AUTOMATIC))
    steps, done = [200], threading.Event()

    def flow():
        while not done.wait(0.1):
            cluster.send(rows(steps, NAMES + AUTOMATIC))
            steps[0] += 1

    def catch_up():
        cluster.forecasts(20 * (steps[0] + 2))

    (flowing := threading.Thread(target=flow)).start()
    try:
        second = cluster.start_worker(RULES)
        catch_up()
        assert 0 < second.stats()["series"] < 20
        first.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: second.stats()["series"] == 20, 120)
        catch_up()
        taken = first.log.read_text().count("partitions taken")
        first.process.send_signal(signal.SIGCONT)
        first.wait_to_log("partitions taken", taken + 1)
        brokers.kill(1)
        try:
            catch_up()
            second.kill()
            wait_for(lambda: first.stats()["series"] == 20, 120)
            catch_up()
        finally:
            brokers.start(1)
        wait_for(lambda: is_compacted(cluster), 120)
        third = cluster.start_worker(RULES)
        first.stop()
        catch_up()
    finally:
        done.set()
        flowing.join()

    published = cluster.forecasts(20 * steps[0])
    assert {key: m for key, m in published.items() if key[0] in NAMES} == replayed(range(steps[0]))
    for name in AUTOMATIC:
        assert [published[name, k + 1]["n"] for k in range(steps[0])] == [*range(1, steps[0] + 1)]
        assert third.get(f"/api/model?series={name}")["history"] == steps[0]
    assert cluster.records("rejections") == []


def test_a_successor_has_the_very_state_of_automatic_series(cluster):
    """The first leaves only a journal. The second leaves a checkpoint."""
    cluster.keys["checkpoint"] = "1h"
    first = cluster.start_worker()
    cluster.send(rows(range(150), AUTOMATIC))
    paths = [f"/api/{what}?series={name}" for name in AUTOMATIC for what in ("forecast", "model", "history")]

    def settled(worker, steps):
        cluster.send(rows(steps, AUTOMATIC))
        cluster.forecasts(4 * steps.stop)
        wait_for(lambda: not any(worker.get(path)["fit_pending"] for path in paths[1::3]))
        worker.wait_for_checkpoint() if cluster.keys["checkpoint"] == "1s" else None
        return [*map(worker.get, paths)]

    wait_for(lambda: len({m["series"] for m in cluster.messages("models")}) == 4, 120)
    before = settled(first, range(150, 153))
    first.stop()
    cluster.keys["checkpoint"] = "1s"
    second = cluster.start_worker(afresh=True)
    assert [*map(second.get, paths)] == before
    before = settled(second, range(153, 160))
    second.kill()
    assert [*map(cluster.start_worker().get, paths)] == before


def test_a_flood_that_ends_just_after_a_successor_takes_over_is_still_one(cluster):
    """Each partition brings only three of its alerts."""
    many = [f"s{k}" for k in range(100)]
    names = [n for p in range(PARTITIONS) for n in [n for n in many if partition_of(n, PARTITIONS) == p][:3]]
    first = cluster.start_worker(AR1)
    cluster.send((name, None, value) for name in names for value in (9, 30))
    cluster.forecasts(2 * len(names))
    first.stop()
    with hook() as (url, posts):
        second = cluster.start_worker(f'{AR1}[[receivers]]\nkind = "webhook"\nurl = "{url}"\nflood = 5\n')
        wait_for(lambda: second.stats()["series"] == len(names))
        cluster.send([(name, None, 9) for name in names] * 12)
        wait_for(lambda: any(post.get("count") == 0 for post in posts.get("/", ())))
        second.stop()
    assert [post["state"] for post in posts["/"]] == ["resolved"] * 6


def test_a_successor_resolves_just_what_the_receiver_was_told(cluster):
    names = [f"s{k}" for k in range(40)]
    with hook() as (url, posts):
        rules = f'{AR1}[[receivers]]\nkind = "webhook"\nurl = "{url}"\nflood = 5\n'
        first = cluster.start_worker(rules)
        cluster.send((name, None, value) for k, name in enumerate(names) for value in (9, 30 + k))
        cluster.forecasts(2 * len(names))
        wait_for(lambda: "*" in still_open(posts.get("/", ())))
        first.stop()
        told = still_open(posts["/"])
        second = cluster.start_worker(rules)
        wait_for(lambda: second.stats()["series"] == len(names))
        cluster.send([(name, None, 9) for name in names] * 12)
        wait_for(lambda: not still_open(posts["/"]))
    assert {post["series"] for post in posts["/"] if post["state"] == "resolved"} == told


def test_kafka_refuses_all_that_a_dropped_worker_sends(cluster):
    topics = Topics(Config.parse({"kafka": cluster.keys | {"properties": cluster.properties}}))
    committer, listener = Committer(topics, True), Mock()
    stale = GroupConsumer(topics, cluster.prefix, [topics.observations], listener)
    wait_for(lambda: [*stale.read(0.05)] or listener.assigned.called)
    standing = stale.consumer.consumer_group_metadata()
    stale.close().join()
    worker = cluster.start_worker(RULES)

    transaction = Transaction(
        progress=[Progress(stale.consumer, [TopicPartition(topics.observations, 0, 99)])]
    )
    transaction.outputs.append(Message(cluster.name("forecasts"), "g0", b'{"series": "g0", "seq": 1}'))
    transaction.state.append(Message(topics.state, b"stale", b"state", 0))
    with pytest.raises(AbortedError, match="Unknown member"):
        committer._transact(transaction, [standing])
    cluster.send(rows(range(3)))
    assert cluster.forecasts(48) == replayed(range(3))
    worker.stop()
    assert b"stale" not in [each.key() for each in cluster.records("state")]


@pytest.fixture
def hangs(tmp_path, monkeypatch):
    """In a worker that is started afresh, one transaction hangs for each file in this folder."""
    (folder := tmp_path / "hangs").mkdir()
    monkeypatch.setenv("PYTHONPATH", environment_running(HANGING_PRODUCER, tmp_path)["PYTHONPATH"])
    monkeypatch.setenv("HANGS", str(folder))
    return folder


def test_a_worker_goes_on_with_a_new_producer_if_its_own_hangs_and_can_still_stop(cluster, hangs):
    cluster.properties["transaction.timeout.ms"] = 5000
    worker = cluster.start_worker(RULES, afresh=True)
    cluster.send(rows(range(3)))
    cluster.forecasts(48)
    (hangs / "one").touch()
    cluster.send(rows(range(3, 6)))
    worker.wait_to_log("a transaction has had no answer")
    assert cluster.forecasts(96) == replayed(range(6))
    worker.stop()


def test_a_worker_exits_if_every_new_producer_hangs_too(cluster, hangs):
    cluster.properties["transaction.timeout.ms"] = 2000
    for name in "abcdefgh":
        (hangs / name).touch()
    worker = cluster.launch(RULES, afresh=True).wait_to_log("running")
    cluster.send(rows(range(3)))
    worker.wait_to_log("has not answered 4 transactions in a row")
    assert worker.process.wait() != 0
    assert cluster.records("forecasts") == []


def test_other_partitions_go_on_while_one_is_restored_for_longer_than_the_group_would_wait(cluster):
    """An open transaction holds up whoever reads that partition of the state."""
    cluster.properties["max.poll.interval.ms"] = cluster.properties["session.timeout.ms"]
    cluster.create_topic(cluster.name("state"), cleanup_policy="compact")
    holder = cluster.producer(**{"transactional.id": cluster.prefix, "transaction.timeout.ms": 300_000})
    holder.init_transactions()
    holder.begin_transaction()
    holder.produce(cluster.name("state"), b"held", b"held", 0)
    holder.flush()
    worker = cluster.launch(RULES).wait_to_log("running")
    cluster.send(rows(range(5)))
    others = [name for name in NAMES if partition_of(name, PARTITIONS)]
    assert {name for name, _ in cluster.forecasts(5 * len(others))} == {*others}
    since = worker.stats()["uptime"]
    wait_for(lambda: worker.stats()["uptime"] > since + 7)
    assert (worker.status("/healthz"), worker.status("/readyz")) == (200, 503)
    holder.abort_transaction()
    assert cluster.forecasts(80) == replayed(range(5))
    assert "joining the group again" not in worker.log.read_text()


def test_a_checkpoint_writes_only_what_has_changed(cluster):
    worker = cluster.start_worker(RULES)
    cluster.send(rows(range(600), NAMES[:4]))

    def written(count):
        cluster.forecasts(count)
        worker.wait_for_checkpoint()
        worker.wait_for_checkpoint()  # By now the one before has been committed.
        found = [each for each in cluster.records("state") if each.key().startswith((SERIES, PAGE))]
        return {(each.key(), each.offset()) for each in found if each.value()}

    before = written(2400)
    cluster.send(rows([600], ["g0"]))
    series, page = sorted((key for key, _ in written(2401) - before), reverse=True)
    assert (series, page.startswith(PAGE + b"g0")) == (SERIES + b"g0", True)
    assert len({key for key, _ in before if key.startswith(PAGE + b"g0")}) > 1


def test_a_worker_without_brokers_is_alive_but_not_ready(cluster, brokers):
    worker = cluster.start_worker(RULES)
    cluster.send(rows(range(5)))
    wait_for(lambda: worker.status("/readyz") == 200)
    brokers.kill(0, 1, 2)
    try:
        wait_for(lambda: worker.status("/readyz") == 503)
        assert worker.status("/healthz") == 200
    finally:
        brokers.start(0, 1, 2)
    cluster.send(rows(range(5, 10)))
    assert cluster.forecasts(160) == replayed(range(10))
    wait_for(lambda: worker.status("/readyz") == 200)


def test_without_transactions_nothing_is_lost_and_the_worker_says_what_may_happen(cluster, brokers):
    cluster.secure(brokers, TOPIC="READ WRITE CREATE", GROUP="READ")
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(20)))
    first.wait_for_checkpoint()
    cluster.send(rows(range(20, 30)))
    first.kill()
    second = cluster.start_worker(RULES)
    cluster.send(rows(range(30, 40)))
    wait_for(lambda: len(by_seq(cluster.messages("forecasts"))) == 640, 120)
    expected = replayed(range(40))
    assert all(m == expected[m["series"], m["seq"]] for m in cluster.messages("forecasts"))
    assert "may be repeated" in second.log.read_text()
    assert second.stats()["kafka"]["without_transactions"] == 1
