"""A worker's parts, with no broker."""

from unittest.mock import MagicMock, Mock, patch

from confluent_kafka import TopicPartition
from hypothesis import example, given
from hypothesis import strategies as st

from streamfc.cluster import moving
from streamfc.cluster.assignment import AssignedPartitions
from streamfc.cluster.group_consumer import BYTES_A_TURN, GroupConsumer
from streamfc.cluster.keys import Keys
from streamfc.cluster.partitions import Partition
from streamfc.cluster.restoring import restore
from streamfc.cluster.topics import DeliveryError
from streamfc.config import Config
from streamfc.daemon.erasing import Eraser
from streamfc.daemon.service import Service
from streamfc.notify.silences import Silence
from streamfc.quotas import Quotas
from streamfc.rules import Rule
from streamfc.store.alert_log import AlertLog
from streamfc.store.changes import Commanded, Observed, RulesSet
from tests.cluster.walks import GIVEN, NAMES, rows
from tests.daemons import free_ports
from tests.depth import examples
from tests.feeds import collect, current, engine_for, feed
from tests.kafkas import Worker


@given(st.integers(0, 30), st.integers(0, 30), st.integers(200, 5000))
def test_series_written_at_any_points_of_the_journal_are_restored(first, second, largest):
    engine, partition, topic = engine_for(GIVEN), Partition(0, largest), []
    partition.note(RulesSet(list(engine.book.rules)))
    for step in range(31):
        partition.note(Observed(collect(rows([step], ["g0", "g1"])), 0.0))
        feed(engine, rows([step], ["g0", "g1"]))
        partition.offset += 2
        for series in engine.archive.export(["g0"] * (step == first) + ["g1"] * (step == second)):
            topic += partition.write(series)
        topic += partition.seal()
    assert max(len(key) + len(value or b"") for key, value in topic) <= largest + 4
    restored = restore({key: value for key, value in dict(topic).items() if value}, Partition(0, largest))
    assert restored.partition.offset == 62
    assert all(current(restored.engine, name) == current(engine, name) for name in ("g0", "g1"))


def test_series_that_are_modelled_together_share_a_key():
    rules = [{"match": "boiler/*", "inputs": ["outdoor", "wind"]}, {"match": "wind", "inputs": ["gauge"]}]
    key = Keys(Config.parse({"series": rules, "group": [{"series": ["q", "p"]}]}).rules)
    assert {key(name) for name in ("boiler/7", "outdoor", "wind", "gauge")} == {"gauge"}
    assert (key("q"), key("other"), Keys([Rule()])("s")) == ("p", "other", "s")


STEPS = st.tuples(
    st.sampled_from(["observe"] * 3 + ["delete", "reset", "checkpoint"]), st.sampled_from("abc")
)


@example(
    [
        ("observe", "a"),
        *[("checkpoint", "a")] * 3,
        ("delete", "a"),
        ("checkpoint", "a"),
        ("observe", "a"),
        ("checkpoint", "a"),
    ]
)
@given(st.lists(STEPS, min_size=20, max_size=60))
@examples(150)
def test_whatever_happens_during_checkpoints_a_successor_has_the_same_series(steps):
    """Each step of a checkpoint writes one series."""
    engine, topic = engine_for(GIVEN), {}
    assignment = AssignedPartitions(engine, Mock(state="state"))
    assignment.held[0] = partition = Partition(0, 5000)
    assignment.note(RulesSet(list(engine.book.rules)))
    for count, (action, letter) in enumerate(steps):
        name = f"g{letter}"
        if action == "checkpoint":
            with patch("streamfc.cluster.assignment.SERIES_A_STEP", 1):
                assignment.checkpoint_some() if assignment.is_checkpointing else assignment.start_checkpoint(
                    [0]
                )
        elif action == "observe" or name in engine.names:
            is_new = action == "observe"
            change = Observed(collect(rows([count], [name])), 0.0) if is_new else Commanded(action, [name])
            assignment.homes[name] = partition
            partition.note(change)
            change.apply(engine)
        transaction = assignment.seal()
        topic |= {message.key: message.value for message in transaction.journals + transaction.state}
    successor = restore({key: value for key, value in topic.items() if value}, Partition(0, 5000)).engine
    assert {n: current(successor, n) for n in successor.names} == {
        n: current(engine, n) for n in engine.names
    }


def test_a_turn_takes_few_large_messages_and_none_of_a_partition_that_has_gone():
    def poll(_):
        polls.append(None)
        if len(polls) == 2:
            topics.member().subscribe.call_args.kwargs["on_revoke"](None, [TopicPartition("t", 1)])
        own = {"topic": "t", "partition": len(polls), "error": None, "__len__": BYTES_A_TURN // 3 + 1}
        return MagicMock(**{f"{key}.return_value": value for key, value in own.items()})

    topics, polls = Mock(), []
    topics.member().poll = poll
    subscription = GroupConsumer(topics, "group", ["t"], Mock())
    assert ([lot.number for lot in subscription.read(0)], subscription.has_backlog) == ([2, 3], True)


def test_erasing_passes_over_series_that_have_gone_and_goes_back_for_those_that_have_come():
    engine = engine_for(GIVEN)
    service = Service(engine, Mock(), Quotas(), AlertLog.in_memory())
    service.erase = lambda names, *_: erased.extend(names) or []
    service.silences.adopt(1, Silence.parse({"id": 1, "match": "g*", "start": 0, "end": 60, "learn": False}))
    eraser, erased = Eraser(service), []
    feed(engine, rows([0], NAMES))
    eraser.start_again()
    eraser.step()
    engine.commands.delete("g0")
    eraser.step()
    feed(engine, rows([0], [*NAMES[1:], "g98", "g99"]))
    eraser.start_again()
    eraser.step()
    feed(engine, rows([0], ["gnew"]))
    eraser.start_again()
    while eraser.is_busy:
        eraser.step()
    assert {*erased} == engine.names


def test_a_move_waits_for_new_brokers_to_choose_a_coordinator():
    reader = Mock(read=Mock(side_effect=[DeliveryError("Not coordinator"), {b"key": b"record"}]))
    assert moving._read(reader, 0) == {b"key": b"record"}


def test_a_worker_that_finds_no_broker_says_so_and_stops_when_told(tmp_path):
    worker = Worker(tmp_path / "w", f'[kafka]\nbrokers = "127.0.0.1:{free_ports(1)[0]}"\n')
    try:
        worker.wait_to_log(
            "Connection refused"
        ).stop()  # Had it waited for its answer, it would exit with 75.
    finally:
        worker.kill()
