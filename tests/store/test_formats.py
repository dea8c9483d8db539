"""Stores and state records of released formats must open for ever.

`python -m tests.store.test_formats` adds the fixtures of a new format.
"""

import gzip
import json
import shutil
import sqlite3
from base64 import b64decode, b64encode
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamfc.cluster import state
from streamfc.cluster.partitions import Partition
from streamfc.cluster.restoring import restore
from streamfc.config import Config
from streamfc.engine import Engine
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.store import schema
from streamfc.store.backup import back_up
from streamfc.store.changes import Commanded, Fitted, Observed, RulesSet
from streamfc.store.receipts import Receipt
from streamfc.store.store import Store
from streamfc.wire.output import forecast_messages
from tests.feeds import collect, feed, noise, var_series

FIXTURES = Path(__file__).parent / "fixtures"
RULES = Config.parse(
    {
        "series": [
            {"match": "given", "model": {"d": 1, "ma": [0.3]}, "same_step": "mean"},
            {"match": "y", "inputs": ["auto"]},
        ],
        "group": [{"series": ["a", "b"]}],
        "defaults": {"horizon": 3},
    }
).rules
RECEIPT, LARGEST = Receipt("producer", 1, 7), 9000


def observations(steps):
    daily = 50 + 10 * (np.arange(300) % 24 > 8) + noise(300)
    columns = {"given": np.cumsum(noise(300)), "auto": daily, "y": 2 * daily + noise(300, 1)}
    columns |= dict(zip("ab", var_series(300).T, strict=True))
    return [(name, 3600 * step, values[step]) for step in steps for name, values in columns.items()]


def summary(engine):
    messages = forecast_messages(engine.current(engine.names), plain=True)
    return {m["series"]: m | {"history": engine.series(m["series"]).values().tolist()} for m in messages}


def forecast_of(message):
    return np.array(message["forecast"])


def upper_of(message):
    return np.array(message["limits"]["95"]["upper"])


def made_afresh(opened):
    """Return the summary of an engine that has the same values and plans, and has never been stored."""
    engine = Engine(RULES)
    feed(engine, observations(range(260)))
    for name in ("auto", "y", "a", "b"):
        engine.commands.adopt(name, opened.series(name).plan)
    return summary(engine)


def check_summary(engine, file):
    found, expected = summary(engine), json.loads((FIXTURES / file).read_text())
    assert found.keys() == expected.keys()
    afresh = made_afresh(engine)
    for name, message in expected.items():
        for field in ("seq", "n", "time", "step", "status", "model", "version", "history"):
            assert found[name][field] == message[field]
        pair = found[name], message if name == "given" else afresh[name]
        forecasts, uppers = ([read(m) for m in pair] for read in (forecast_of, upper_of))
        if name == "given":
            assert np.r_[forecasts[0], uppers[0]] == pytest.approx(np.r_[forecasts[1], uppers[1]], rel=1e-9)
        else:  # Its state is made again from its plan and history, by today's method.
            reach = uppers[1] - forecasts[1]
            assert np.all(np.abs(forecasts[0] - forecasts[1]) < 0.05 * reach)
            assert uppers[0] - forecasts[0] == pytest.approx(reach, rel=0.35)
            stored = forecast_of(message)
            assert np.all(np.abs(forecasts[0] - stored) < 0.1 * (upper_of(message) - stored))


@pytest.mark.parametrize("version", range(1, state.VERSION + 1))
def test_a_state_topic_of_each_form_opens_whole_and_goes_on(version):
    """The fixtures of the first two forms are one record, and the later ones a partition's."""
    content = gzip.decompress((FIXTURES / f"state-{version}.gz").read_bytes())
    if version < 3:
        partition, engine = restore({b"a": content}, Partition(0, LARGEST))
        assert partition.ahead == dict.fromkeys(engine.names, 77)
        check_summary(engine, f"format-{version}.json")
    else:
        records = {b64decode(key): b64decode(value) for key, value in json.loads(content).items()}
        partition, engine = restore(records, Partition(0, LARGEST))
        assert (partition.offset, partition.topic_id) == (77, "topic")
        check_summary(engine, f"state-{version}.json")
    assert {message["n"] for message in feed(engine, observations([260]))} == {261}


def test_a_damaged_store_of_an_older_format_is_left_untouched(tmp_path):
    path = Path(shutil.copy(FIXTURES / "format-1.sqlite", tmp_path))
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("UPDATE pages SET page = zeroblob(512)")
    before = path.read_bytes()
    with pytest.raises(UserError, match="damaged"):
        Store(path, RULES)
    assert path.read_bytes() == before


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
def test_a_store_of_each_format_opens_whole_and_goes_on(version, tmp_path):
    store = Store(Path(shutil.copy(FIXTURES / f"format-{version}.sqlite", tmp_path)), RULES)
    check_summary(store.engine, f"format-{version}.json")
    assert store.earlier_reply(RECEIPT)["duplicate"]
    assert {message["n"] for message in feed(store.engine, observations([260]))} == {261}
    store.abandon()


def write_fixture(folder):
    """Some of it is in snapshots, and every kind of change is in the journal."""

    def commit(change, *receipt):
        store.append(change, *receipt)
        change.apply(store.engine)

    store = Store(folder / "s.db", RULES)
    commit(RulesSet(RULES))
    commit(Observed(collect(observations(range(240))), 0.0))
    for name in ("auto", "y", "a"):
        commit(Fitted(refit(store.engine.jobs.fit_job(name))))
    store.close()
    store = Store(folder / "s.db", RULES)
    commit(RulesSet(RULES))
    commit(Observed(collect(observations(range(240, 250))), 1.0), RECEIPT, {"accepted": 50, "rejected": []})
    commit(Commanded("refit", ["auto"]))
    commit(Fitted(refit(store.engine.jobs.fit_job("auto"))))
    commit(Observed(collect(observations(range(250, 260))), 2.0))
    back_up(folder / "s.db", FIXTURES / f"format-{schema.VERSION}.sqlite")
    (FIXTURES / f"format-{schema.VERSION}.json").write_text(json.dumps(summary(store.engine)) + "\n")
    store.abandon()


def write_state_fixture():
    """There is a marker, a checkpoint that was cut short, and a journal."""
    engine, partition, topic = Engine(RULES), Partition(0, LARGEST, 77, "topic"), {}

    def commit(change):
        partition.note(change)
        change.apply(engine)
        topic.update(partition.seal())

    def write(names):
        for series in engine.archive.export(names, True):
            topic.update(partition.write(series))

    commit(RulesSet(RULES))
    commit(Observed(collect(observations(range(240))), 0.0))
    for name in ("auto", "y", "a"):
        commit(Fitted(refit(engine.jobs.fit_job(name))))
    write(list(engine.names))
    topic.update(partition.trim(partition.position, 70, RulesSet(RULES).encode()))
    commit(Observed(collect(observations(range(240, 250))), 1.0))
    write(["given"])
    commit(Commanded("refit", ["auto"]))
    commit(Fitted(refit(engine.jobs.fit_job("auto"))))
    commit(Observed(collect(observations(range(250, 260))), 2.0))
    records = {b64encode(key).decode(): b64encode(value).decode() for key, value in topic.items() if value}
    (FIXTURES / f"state-{state.VERSION}.gz").write_bytes(gzip.compress(json.dumps(records).encode(), mtime=0))
    (FIXTURES / f"state-{state.VERSION}.json").write_text(json.dumps(summary(engine)) + "\n")


if __name__ == "__main__":
    import tempfile

    if not (FIXTURES / f"format-{schema.VERSION}.sqlite").exists():
        with tempfile.TemporaryDirectory() as made:
            write_fixture(Path(made))
    if not (FIXTURES / f"state-{state.VERSION}.gz").exists():
        write_state_fixture()
