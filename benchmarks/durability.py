"""Kills, a soak, and the time of a restart, on real daemons.

Usage, from the project's folder: python -m benchmarks.durability kills|soak|restart [COUNT]
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from streamfc.engine import OBSERVATION, Batch
from streamfc.fitting.refit import refit
from streamfc.rules import Rule
from streamfc.store.changes import Fitted, Observed, RulesSet
from streamfc.store.snapshots import LEAST_WORK, allowance
from streamfc.store.store import Store
from tests import killing
from tests.daemons import Daemon


@contextmanager
def daemon_with(rules="", **sections):
    with tempfile.TemporaryDirectory() as folder, closing(Daemon(Path(folder), rules, **sections)) as daemon:
        yield daemon


def resident(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096


def cpu_seconds(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def kills(count=200):
    with daemon_with(killing.RULES) as daemon:
        observations, swaps, snapshots = killing.kill_repeatedly(
            daemon.start(), count, np.random.default_rng(0)
        )
    print(f"{count} kills among {swaps} swaps and {snapshots} snapshots")
    print(f"{observations:,} acknowledged observations, none lost or doubled")


def soak(count=20_000_000, series=2000):
    rng, level = np.random.default_rng(0), np.zeros(series)
    with daemon_with() as daemon, daemon.start().client() as client:
        for step in range(1, count // series + 1):
            level = 0.8 * level + rng.normal(size=series)
            batch = [
                {"series": f"s{i}", "time": 3600 * step, "value": v} for i, v in enumerate(level.tolist())
            ]
            client.request("observe", observations=batch, producer="soak", batch=step)
            if step % (count // series // 10) == 0:
                stats, memory = client.stats(), resident(daemon.process.pid)
                sizes = f"memory {memory / 1e6:.0f} MB, store {stats['store']['bytes'] / 1e6:.0f} MB"
                print(f"{stats['accepted']:>11,} observations: {sizes}, fits {stats['fits']}", flush=True)


def fill_store(path, series, steps):
    """Every series has a fitted model and a full history, and a snapshot is just falling due."""
    store, rng, names = Store(path, [Rule()]), np.random.default_rng(0), [f"s{i}" for i in range(series)]
    store.append(RulesSet([Rule()]))

    def observe(first, count, journalled):
        observations = np.zeros((count, series), OBSERVATION)
        observations["series"], observations["value"] = np.arange(series), rng.normal(size=(count, series))
        observations["time"] = 3600 * np.arange(first, first + count)[:, None]
        change = Observed(Batch(names, observations.ravel() if journalled else observations.T.ravel()), 0.0)
        if journalled:
            store.append(change)
        change.apply(store.engine)

    for first in range(0, steps, 64):
        observe(first, 64, False)
    verdict = refit(store.engine.jobs.fit_job(names[0]))
    for name in names:
        Fitted(verdict._replace(series=name)).apply(store.engine)
    store.close()
    store = Store(path, [Rule()])
    for step in range(steps, steps + (allowance(series) - LEAST_WORK) // series):
        observe(step, 1, True)
    store.abandon()


def restart(series=100_000):
    with daemon_with() as daemon:
        fill_store(path := daemon.folder / "state.db", series, 1024)
        start = time.perf_counter()
        with closing(sqlite3.connect(path)) as db:
            for query in ("SELECT block FROM series", "SELECT row FROM series", "SELECT page FROM pages"):
                np.frombuffer(b"".join(blob for (blob,) in db.execute(query)), np.uint8)
        print(f"reading {path.stat().st_size / 1e6:.0f} MB into arrays: {time.perf_counter() - start:.1f} s")
        for ending in ("a kill", "a clean stop"):
            start = time.perf_counter()
            assert daemon.start().stats()["series"] == series
            print(f"restart with {series:,} series after {ending}: {time.perf_counter() - start:.1f} s")
            daemon.stop()


if __name__ == "__main__":
    {"kills": kills, "soak": soak, "restart": restart}[sys.argv[1]](*map(int, sys.argv[2:]))
