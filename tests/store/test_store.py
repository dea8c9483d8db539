import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from streamfc.engine.forecast import block
from streamfc.engine.stored import archive
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import look
from streamfc.rules import Rule
from streamfc.store import schema
from streamfc.store.changes import Commanded, Fitted, Observed, OutlookMade, RulesSet
from streamfc.store.store import Store, _read_through
from streamfc.wire.output import forecast_messages
from tests.daemons import wait_for
from tests.feeds import collect, noise
from tests.models import seeds

BOOKS = [
    [Rule.parse({"match": "g*", "model": {"d": 1, "ma": [0.3]}, "same_step": "mean", "history": 64}), Rule()],
    [Rule.parse({"match": "g1"}), Rule.parse({"horizon": 3, "levels": [80, 95]})],
]
PLACES = {"rule", "refit.epoch", "stored", "changed", "history.unsaved", "rollups.unsaved", "rollups.pages"}
# These tell only how much of the settled copy's work has been saved.
CACHED = {"forecast.behind", "forecast.stashed.step", "forecast.stashed.lap"}


def state(engine):
    """Everything about each series but where it lies in memory."""
    table, found = engine._table, {}
    for name, index in table.index.items():
        row, series, own = table.columns[index], engine.series(name), table.row(index).forecast
        live = table.numbers_of(own.block)[: own.constants_size + own.state_size]
        fields = {
            k: row[k].tobytes()
            for k in row.dtype.names
            if k not in PLACES and k not in CACHED and not k.endswith(".at")
        }
        fields |= {"live": live.tobytes(), "history": series.values().tobytes()}
        clock, counter = table.row(index).clock, table.row(index).counter
        fields |= {
            "blocks": [table.numbers_of(b).tobytes() for b in (clock.tallies, clock.imputed, counter.gaps)]
        }
        hours, days, _ = engine.jobs.outlook_job(name).rollups
        fields |= {"copies": np.concatenate([*hours[:3], *days[:3]]).tobytes()}
        fields |= {"far": table.numbers_of(own.far.block).tobytes()}
        fields |= {"plan": series.plan, "rule": series.rule.key}
        found |= {(name, field): value for field, value in fields.items()}
    return found


def differences(a, b):
    return [key for key in a.keys() | b.keys() if a.get(key) != b.get(key)]


def commit(store, change):
    store.append(change)
    change.apply(store.engine)


def filled(path, steps=200):
    store = Store(path, BOOKS[0])
    commit(store, RulesSet(BOOKS[0]))
    commit(store, Observed(collect([(n, None, v) for v in noise(steps) for n in ("g0", "a0")]), 0.0))
    commit(store, Fitted(refit(store.engine.jobs.take_fit())))
    return store


def forecasts(engine):
    return list(forecast_messages(engine.current(sorted(engine.names)), plain=True))


@given(seeds)
def test_recovery_gives_the_same_state_wherever_a_snapshot_had_got_to(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("store") / "s.db"
    names, slot = ["g0", "g1", "a0", "a1", "a2"], 0
    store = Store(path, BOOKS[0])
    commit(store, RulesSet(BOOKS[0]))
    for action in rng.choice(6, 60, p=[0.4, 0.25, 0.15, 0.1, 0.03, 0.07]):
        if action == 0:
            slots = slot + np.cumsum(rng.choice([1, 0, -2, 3, 90], 40, p=[0.85, 0.05, 0.03, 0.06, 0.01]))
            slot, some = slots[-1], rng.choice(names, 3, replace=False).tolist()
            batch = collect([(name, 60.0 * s, rng.normal()) for s in slots for name in some])
            commit(store, Observed(batch, float(slot), int(rng.choice([0, 0, 0, 3000]))))
        elif action == 1:
            store.snapshot(1)
        elif action == 2 and (job := store.engine.jobs.take_fit()):
            commit(store, Fitted(refit(job)))
        elif action == 3:
            commit(
                store,
                Commanded(str(rng.choice(["delete", "reset", "refit", "retune"])), [str(rng.choice(names))]),
            )
        elif action == 4:
            commit(store, RulesSet(BOOKS[rng.integers(2)]))
        elif action == 5:
            expected = state(store.engine)
            store.abandon() if rng.random() < 0.8 else store.close()
            store = Store(path, BOOKS[1])
            assert differences(state(store.engine), expected) == []
    store.close()


@pytest.mark.parametrize("end", ["close", "abandon"])
def test_outlooks_and_rollups_survive_a_restart(tmp_path, end):
    rules = [Rule.parse({"horizon": "5h", "breach_above": 60, "breach_within": "2d", "history": 256})]
    store, line = Store(tmp_path / "s.db", rules), 40 + np.arange(3000) / 250 + noise(3000) / 50
    commit(store, RulesSet(rules))
    for first in range(0, 3000, 500):
        commit(store, Observed(collect([("s", 60 * k, line[k]) for k in range(first, first + 500)]), 0.0))
        if job := store.engine.jobs.take_fit():
            commit(store, Fitted(refit(job)))
        if first < 2500:
            commit(store, OutlookMade(look(store.engine.jobs.take_outlook())))
        if first == 1000:
            store.snapshot()
    expected, before = state(store.engine), forecasts(store.engine)
    assert expected["s", "far"]
    assert store.engine.series("s").alert_kinds == ["breach"]
    getattr(store, end)()
    with closing(Store(tmp_path / "s.db", rules)) as store:
        assert differences(state(store.engine), expected) == []
        assert forecasts(store.engine) == before
        assert store.engine.jobs.take_outlook().series == "s"


def test_the_journal_is_trimmed_and_a_deleted_series_leaves_nothing(tmp_path):
    store = filled(tmp_path / "s.db")
    store.snapshot()
    commit(store, Commanded("delete", ["g0", "a0"]))
    store.close()
    with closing(sqlite3.connect(tmp_path / "s.db")) as db:
        assert [
            db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in ("journal", "series", "pages")
        ] == [0] * 3


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("PRAGMA user_version = 99", "format 99, from a newer streamfc"),
        ("PRAGMA application_id = 7", "another program's database"),
        ("UPDATE series SET block = zeroblob(length(block))", "fails its checksum"),
        ("UPDATE pages SET page = zeroblob(512)", "fails its checksum"),
        ("UPDATE journal SET body = x'00'", "fails its checksum"),
        ("DELETE FROM journal WHERE position = (SELECT min(position) FROM journal)", "is missing"),
        ("DROP TABLE pages", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: b"not a database" * 100, "damaged"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_and_left_untouched(tmp_path, harm, message):
    path = tmp_path / "s.db"
    filled(path).close()
    store = Store(path, BOOKS[0])
    for _ in range(2):
        commit(store, Commanded("refit", ["a0"]))
    store.abandon()
    if callable(harm):
        path.write_bytes(harm(path.read_bytes()))
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(harm)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(UserError, match=message):
        Store(path, BOOKS[0])
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def bytes_read():
    return int(Path("/proc/thread-self/io").read_text().split()[1])


@pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="only Linux counts what a thread reads")
@pytest.mark.parametrize(("is_store", "memory", "expected"), [(True, 64, 16), (True, 4, 4), (False, 64, 0)])
def test_only_a_store_is_read_ahead_and_no_further_than_memory_goes(
    tmp_path, monkeypatch, is_store, memory, expected
):
    path, megabyte = tmp_path / "s.db", 1 << 20
    if is_store:
        filled(path).close()
    else:
        path.touch()
    os.truncate(path, 16 * megabyte)
    monkeypatch.setattr("streamfc.store.store.available_memory", lambda: memory * megabyte)
    before = bytes_read()
    _read_through(path)
    assert (bytes_read() - before) // megabyte == expected


def test_a_later_release_runs_its_migrations_and_rebuilds_blocks_of_an_old_layout(tmp_path, monkeypatch):
    store = filled(tmp_path / "s.db")
    expected, ran = forecasts(store.engine), []
    store.close()
    monkeypatch.setitem(schema.MIGRATIONS, schema.VERSION, ran.append)
    monkeypatch.setattr(schema, "VERSION", schema.VERSION + 1)
    monkeypatch.setattr(block, "FORM", block.FORM + 1)
    monkeypatch.setattr(archive, "SHAPE", "that of the later release")
    for _ in range(2):
        store = Store(tmp_path / "s.db", BOOKS[0])
        assert sorted(store.engine.archive.changed()) == ["a0", "g0"]
        assert forecasts(store.engine) == expected
        store.abandon()
    assert len(ran) == 1


def test_durable_means_that_the_files_held_it_when_they_were_synced(tmp_path, monkeypatch):
    store, disk = filled(tmp_path / "s.db"), tmp_path / "disk"
    disk.mkdir()

    def sync(descriptor):
        assert os.path.samestat(os.fstat(descriptor), (tmp_path / "s.db-wal").stat())
        subprocess.run(["cp", tmp_path / "s.db-wal", tmp_path / "s.db", disk], check=True)

    monkeypatch.setattr(os, "fsync", sync)
    commit(store, Observed(collect([("g0", None, 5)]), 0.0))
    store.syncer.hurry()
    wait_for(lambda: store.syncer.durable == store.position)
    monkeypatch.undo()
    survivor = Store(disk / "s.db", BOOKS[0])
    assert state(survivor.engine) == state(store.engine)
    survivor.close()
    store.close()
