"""A partition is read from the very offset that its restore has reached, however slow the brokers are."""

import signal
import time
from unittest.mock import Mock

from confluent_kafka import TopicPartition

from streamfc.cluster.group_consumer import GroupConsumer
from streamfc.cluster.topics import Topics
from streamfc.config import Config
from tests.cluster.walks import IN_ONE_PROCESS, RULES, replayed, rows
from tests.daemons import wait_for
from tests.processes import environment_running

pytestmark = IN_ONE_PROCESS
# It has time to ask for the first offset before the worker can seek.
CONSUMER_THAT_CANNOT_PAUSE = """
import time, confluent_kafka

class Consumer(confluent_kafka.Consumer):
    def pause(self, places):
        pass

    def incremental_assign(self, places):
        super().incremental_assign(places)
        time.sleep(1)

confluent_kafka.Consumer = Consumer
"""


def join(cluster):
    """Return a member, and its listener, which has yet to be called.

    The one partition has offsets 2 to 9. They are fetched one by one, as the parts of a long backlog are.
    """
    cluster.keys["partitions"], listener = 1, Mock()
    properties = {"queued.min.messages": 1, "max.partition.fetch.bytes": 1, "fetch.queue.backoff.ms": 10}
    topics = Topics(Config.parse({"kafka": cluster.keys | {"properties": properties}}))
    for step in range(10):
        cluster.send(rows([step], ["g0"]))
    cluster.delete_observations_before(2)
    return GroupConsumer(topics, cluster.prefix, [topics.observations], listener), listener


def read_up_to(member, last):
    """Return the offsets that come."""
    found = []

    def has_last():
        found.extend(message.offset() for lot in member.read(0.05) for message in lot.messages)
        return last in found

    wait_for(has_last)
    return found


def test_a_held_partition_brings_nothing_until_it_is_started(cluster):
    member, listener = join(cluster)
    listener.assigned.side_effect = member.hold
    try:
        wait_for(lambda: [*member.read(0.05)] or listener.assigned.called)
        assert [*member.read(1.5)] == []
        wait_for(lambda: member.start(TopicPartition(cluster.name("observations"), 0, 7)))
        assert read_up_to(member, 9) == [7, 8, 9]
    finally:
        member.close().join()


def test_nothing_is_passed_over_if_a_restore_ends_before_the_brokers_have_answered(cluster, brokers):
    def hold_and_start(places):
        brokers.send_signal(signal.SIGSTOP)
        try:
            member.hold(places)
            time.sleep(0.7)  # Any question that the client has about the partition is now on its way.
            wait_for(lambda: member.start(TopicPartition(cluster.name("observations"), 0, 4)))
        finally:
            brokers.send_signal(signal.SIGCONT)
        time.sleep(1.5)  # A question whose answer came too late has now been asked again.
        cluster.send(rows([10], ["g0"]))

    member, listener = join(cluster)
    listener.assigned.side_effect = hold_and_start
    try:
        member.consumer.position([TopicPartition(cluster.name("observations"), 0)])
        member.consumer.list_topics(cluster.name("observations"))  # It now knows which broker to ask.
        assert read_up_to(member, 10) == [*range(4, 11)]
    finally:
        member.close().join()


def test_a_successor_goes_on_even_if_its_client_ignores_a_pause(cluster, tmp_path, monkeypatch):
    cluster.keys["partitions"] = 1
    first = cluster.start_worker(RULES)
    cluster.send(rows(range(30), ["g0"]))
    cluster.forecasts(30)
    first.stop()
    cluster.delete_observations_before(20)
    cluster.send(rows(range(30, 40), ["g0"]))
    monkeypatch.setenv("PYTHONPATH", environment_running(CONSUMER_THAT_CANNOT_PAUSE, tmp_path)["PYTHONPATH"])
    second = cluster.start_worker(RULES, afresh=True)
    assert cluster.forecasts(40) == replayed(range(40), ["g0"])
    assert second.stats()["kafka"]["lost"] == 0
