"""Keys, and the records of the state topic, with no broker."""

from hypothesis import given
from hypothesis import strategies as st

from streamfc.cluster.keys import Keys
from streamfc.cluster.partitions import Partition
from streamfc.cluster.restoring import restore
from streamfc.config import Config
from streamfc.rules import Rule
from streamfc.store.changes import Observed, Ruled
from tests.cluster.walks import GIVEN, rows
from tests.feeds import collect, current, engine_for, feed


@given(st.integers(0, 30), st.integers(0, 30), st.integers(200, 5000))
def test_series_written_at_any_points_of_the_journal_are_restored(first, second, largest):
    engine, partition, topic = engine_for(GIVEN), Partition(0, largest), []
    partition.note(Ruled(list(engine.book.rules)))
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
