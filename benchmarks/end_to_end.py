"""The daemon over loopback sockets, with its store on."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pyarrow as pa
import zmq

from benchmarks.durability import cpu_seconds, daemon_with, resident
from benchmarks.in_process import VALUES
from streamfc.wire.arrow import encode_table
from streamfc.wire.remote_write import RequestWriter
from tests.daemons import free_ports, wait_for

GIVEN = "model = { ar = [0.5, -0.2], d = 1, ma = [0.4] }\n"
START = 1_767_225_600
RELAY = """
import sys, zmq
context = zmq.Context()
source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
source.subscribe(b""); source.bind(sys.argv[1]); sink.bind(sys.argv[2])
while source.poll(20_000):
    frame = source.recv()
    sink.send(b"forecast/probe", zmq.SNDMORE); sink.send(frame)
"""


def table(count, step, prefix="plant/"):
    names = [f"{prefix}{i:06}/temperature" for i in range(count)]
    return pa.table(
        {
            "series": names,
            "time": np.full(count, 3600.0 * step),
            "value": VALUES[np.arange(count) % 20_000 + step],
        }
    )


def json_rate():
    frames = [
        json.dumps({"series": f"s{k % 1000}", "value": v}).encode()
        for k, v in enumerate(np.tile(VALUES[:1000], 100))
    ]
    with daemon_with(f"[defaults]\nanomaly = false\n{GIVEN}") as daemon:
        feed, consumer, rates = daemon.start().feed(), daemon.consumer("forecast/"), []
        for _ in range(4):
            start = time.perf_counter()
            for frame in frames:
                feed.send(frame)
            for _ in range(2 * len(frames)):
                consumer.recv()
            rates.append(len(frames) / (time.perf_counter() - start))
        return np.median(rates[1:])


def arrow_rate(count=10_000, steps=640):
    frames = [encode_table(table(count, step)) for step in range(steps)]
    with daemon_with(f"[defaults]\n{GIVEN}") as daemon, daemon.start().client() as client:
        feed, batches = daemon.feed(), client.subscribe_arrow()
        for some in (frames[:40], frames[40:]):
            start, left = time.perf_counter(), count * len(some)
            for frame in some:
                feed.send(frame)
            while left:
                left -= next(batches).num_rows
        return count * len(some) / (time.perf_counter() - start)


def lines_body(count, step):
    line = "cpu,host=server-{:05},region=eu-west-1 usage={!r} {}"
    values = VALUES[step : step + count].tolist()
    return "\n".join(line.format(k, v, (START + 60 * step) * 10**9) for k, v in enumerate(values)).encode()


def remote_write_body(count, step):
    writer = RequestWriter(START + 60 * step)
    for k, value in enumerate(VALUES[step : step + count].tolist()):
        writer.add({"instance": f"server-{k:05}:9100", "job": "node"}, [(("node_load1", ()), value)])
    return writer.body()


def request_rate(path, body_of, count=2000, steps=340):
    """One sender, which waits for each acknowledgement; nobody subscribes."""
    bodies = [body_of(count, step) for step in range(steps)]
    with daemon_with(f"[defaults]\n{GIVEN}") as daemon:
        daemon.start()
        for some in (bodies[:40], bodies[40:]):
            start = time.perf_counter()
            for body in some:
                assert daemon.http(path, body)[0] == 204
        return count * len(some) / (time.perf_counter() - start)


def line_protocol_rate():
    return request_rate("/write", lines_body)


def remote_write_rate():
    return request_rate("/api/v1/write", remote_write_body)


def delays(feed, consumer, count=4000):
    """Return the median and the 99th percentile, in ms, at 1,000 messages a second."""
    taken, due = [], time.perf_counter()
    for value in VALUES[:count].tolist():
        frame, start = json.dumps({"series": "probe", "value": value}).encode(), time.perf_counter()
        feed.send(frame)
        consumer.recv(), consumer.recv()
        taken.append(time.perf_counter() - start)
        due = max(due + 0.001, time.perf_counter())
        time.sleep(max(0, due - time.perf_counter()))
    return np.percentile(taken[100:], [50, 99]) * 1000


def relay_latency():
    addresses = [f"tcp://127.0.0.1:{port}" for port in free_ports(2)]
    with subprocess.Popen([sys.executable, "-c", RELAY, *addresses]) as relay, zmq.Context() as context:
        with context.socket(zmq.PUB) as feed, context.socket(zmq.SUB) as consumer:
            feed.connect(addresses[0]), consumer.connect(addresses[1]), consumer.subscribe(b"")
            time.sleep(1)
            result = delays(feed, consumer)
        relay.kill()
    return result


def daemon_latency():
    """Return the delays when quiet, and then while 10,000 series are refitted and a snapshot is written."""
    with daemon_with(f'[[series]]\nmatch = "probe"\n{GIVEN}') as daemon, daemon.start().client() as client:
        feed, consumer = daemon.feed(), daemon.consumer("forecast/probe")
        quiet = delays(feed, consumer)
        for step in range(500):  # Nearly enough for a snapshot to fall due.
            client.observe_arrow(table(10_000, step))
        wait_for(lambda: client.stats()["fits"])
        before = client.stats()
        while (busy := delays(feed, consumer, 8000)) is not None:
            after = client.stats()
            if after["store"]["snapshots"] > before["store"]["snapshots"]:
                assert after["fit_queue"] > 0
                return quiet, busy
            before = after


def idle_share(seconds=10):
    with daemon_with(f"[defaults]\n{GIVEN}") as daemon, daemon.start().client() as client:
        client.observe_arrow(table(100_000, 0))
        time.sleep(2)
        before = cpu_seconds(daemon.process.pid)
        time.sleep(seconds)
        return (cpu_seconds(daemon.process.pid) - before) / seconds


def bytes_a_series(count, age):
    """Return the growth of a fresh process for each non-seasonal series, less 8 bytes a value held."""
    code = f"from benchmarks.end_to_end import _measure_growth; _measure_growth({count}, {age})"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def _measure_growth(count, age):
    from benchmarks.in_process import fleet

    with fleet(100, age):
        before = resident(os.getpid())
    with fleet(count, age, seasons=[]) as made:
        print((resident(os.getpid()) - before) / count - 8 * made.step)
