"""A worker's rate, its delay, and the time that a failover takes, on three Apache Kafka brokers on loopback.

Usage, from the project's folder: scripts/kafka -- python -m benchmarks.kafka [NAME ...]

The brokers share the machine, so rates are per second of the worker's own CPU time. `quix` and `idle_quix`
need quixstreams, and save no state: the first calls the engine for each record, and the second emits one
fixed forecast.
"""

import json
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.durability import cpu_seconds
from benchmarks.in_process import MODEL
from streamfc import Forecaster
from tests.daemons import wait_for
from tests.kafkas import Cluster

RULES = "[defaults]\nanomaly = false\nstale = false\nmodel = { ar = [0.5, -0.2], d = 1, ma = [0.4] }"
COUNT = 600_000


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

    for topic in ("observations", "forecasts"):
        cluster.create_topic(cluster.name(topic))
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
    return f"{(COUNT - 1000) / (marks[-1] - marks[1000]):,.0f} messages a CPU second"


def rate(cluster):
    first = cluster.start_worker(RULES)
    first.stop()
    fill(cluster)
    worker = cluster.start_worker(RULES)
    before, done = cpu_seconds(worker.process.pid), worker.stats()["accepted"]
    while worker.stats()["accepted"] < COUNT:
        time.sleep(0.1)
    return f"{(COUNT - done) / (cpu_seconds(worker.process.pid) - before):,.0f} messages a CPU second"


@contextmanager
def probing(cluster):
    """Send 100 observations a second, each with the clock as its value. Yield the list of their delays."""
    delays, sent, ended, producer = [], [], threading.Event(), cluster.producer()

    def send():
        while not ended.wait(0.01):
            name = f"probe{len(sent) % 32}"
            body = json.dumps({"series": name, "value": time.monotonic()})
            sent.append(producer.produce(cluster.name("observations"), body, name))

    def read():
        with closing(cluster.reader("forecasts")) as reader:
            while not ended.is_set() or sender.is_alive() or len(delays) < len(sent):
                for found in reader.consume(10_000, 0.005):
                    if not found.error() and found.key().startswith(b"probe"):
                        delays.append(time.monotonic() - json.loads(found.value())["value"])

    sender, receiver = threading.Thread(target=send), threading.Thread(target=read)
    sender.start()
    receiver.start()
    time.sleep(3)
    try:
        yield delays
    finally:
        ended.set()
        receiver.join()


def summary(delays):
    return "median {:.2f} s, 99% {:.2f} s, longest {:.2f} s".format(*np.quantile(delays, [0.5, 0.99, 1]))


def delay(cluster):
    cluster.start_worker(RULES)
    with probing(cluster) as delays:
        start = len(delays)
        time.sleep(20)
    return summary(delays[start:])


def with_many_series(cluster, count=20_000):
    worker = cluster.start_worker(RULES)
    cluster.send((f"s{k % count}", None, k % 7) for k in range(5 * count))
    wait_for(lambda: worker.stats()["accepted"] == 5 * count)
    return worker


def checkpoint(cluster):
    """The delay while 20,000 series, all changed, are written."""
    cluster.keys["checkpoint"] = "30s"
    worker = with_many_series(cluster)
    with probing(cluster) as delays:
        wait_for(lambda: worker.stats()["uptime"] > 29)
        start = len(delays)
        assert not worker.stats()["store"]["snapshots"]
        while not worker.stats()["store"]["snapshots"]:
            time.sleep(0.2)
        time.sleep(1)
    return summary(delays[start:])


def failover(cluster, sign=signal.SIGKILL):
    """The longest delay when one of two workers, with 20,000 series between them, ends."""
    cluster.keys["checkpoint"] = "10s"
    first, second = with_many_series(cluster), cluster.start_worker(RULES)
    first.wait_for_checkpoint()
    with probing(cluster) as delays:
        start = len(delays)
        first.process.send_signal(sign)
        while second.stats()["kafka"]["partitions"] < cluster.keys["partitions"]:
            time.sleep(0.2)
    return f"longest delay {max(delays[start:]):.1f} s"


def handover(cluster):
    return failover(cluster, signal.SIGTERM)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("rate", "delay", "checkpoint", "handover", "failover"):
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(Cluster(Path(folder), os.environ["STREAMFC_TEST_KAFKA"])) as made,
        ):
            os.chdir(folder)
            made.properties = {}
            print(f"{name}: {globals()[name](made)}")
