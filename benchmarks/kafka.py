"""A worker's rate beside the most that Quix Streams could give, on a Tansu broker on loopback.

Usage, from the project's folder, with quixstreams installed: python -m benchmarks.kafka [NAME ...]

The broker shares the machine, so rates are per second of the worker's own CPU time. The Quix application
saves no state: `quix` calls the engine for each record, and `idle_quix` emits one fixed forecast.
"""

import json
import os
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.durability import cpu_seconds
from benchmarks.in_process import MODEL
from streamfc import Forecaster
from tests.kafkas import Cluster

COUNT = 200_000


def fill(cluster):
    cluster.send((f"s{k % 1000}", None, k % 7) for k in range(COUNT))


def idle_quix(cluster):
    fixed = dict(Forecaster(MODEL).update(1.234))
    return run_quix(cluster, lambda _: fixed)


def quix(cluster):
    forecaster = Forecaster(MODEL)
    return run_quix(cluster, lambda observation: forecaster.update(observation["value"]))


def run_quix(cluster, forecast):
    from quixstreams import Application

    cluster.create_topics()
    fill(cluster)
    app, marks = (
        Application(cluster.address, consumer_group="quix", auto_offset_reset="earliest", loglevel="ERROR"),
        [],
    )

    def answer(observation):
        marks.append(time.process_time() if len(marks) in (1000, COUNT - 1) else 0)
        return forecast(observation)

    source = app.dataframe(app.topic(f"{cluster.prefix}.observations"))
    source.apply(answer).to_topic(app.topic(f"{cluster.prefix}.forecasts"))
    app.run(count=COUNT, collect=False, timeout=60)
    return (COUNT - 1000) / (marks[-1] - marks[1000])


def worker(cluster):
    process = cluster.start_worker(
        "[defaults]\nanomaly = false\nmodel = { ar = [0.5, -0.2], d = 1, ma = [0.4] }"
    )
    before = cpu_seconds(process.pid)
    fill(cluster)
    while json.loads(process.stats())["accepted"] < COUNT:
        time.sleep(0.2)
    return COUNT / (cpu_seconds(process.pid) - before)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("idle_quix", "quix", "worker"):
        with tempfile.TemporaryDirectory() as folder, closing(Cluster(Path(folder))) as made:
            os.chdir(folder)
            print(f"{name}: {globals()[name](made):,.0f} messages a CPU second")
