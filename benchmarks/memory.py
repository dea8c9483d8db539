"""A real daemon's resident memory against its limit, while it is full and everything that can wait does.

Usage, from the project's folder: python -m benchmarks.memory [queues|reloads]
It exits with 1 if the daemon passes its limit.
"""

import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.durability import daemon_with, resident
from tests.daemons import wait_for

GIVEN = "[defaults]\nmodel = { ar = [0.6], mean = 9.0, variance = 0.1 }\n"


def report(what, daemon):
    status = dict(
        line.split(":") for line in Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines()
    )
    peak, memory = 1024 * int(status["VmHWM"].split()[0]), daemon.stats()["memory"]
    figures = (resident(daemon.process.pid), peak, memory["counted"], memory["limit"])
    print(
        "{:<44} resident {:5.0f} MB, at most {:5.0f}; counted {:5.0f} of {:.0f}".format(
            what, *np.divide(figures, 1e6)
        )
    )
    return peak <= memory["limit"]


def queues():
    """The histories are full. Then 3 consumers, 200 streams and 3 receivers take nothing."""
    with ExitStack() as stack:
        deaf = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        receivers = f'[[receivers]]\nkind = "webhook"\nurl = "http://127.0.0.1:{deaf}"\nflood = 0\n' * 3
        daemon = stack.enter_context(daemon_with(GIVEN + receivers, limits='memory = "600MB"')).start()
        client, rng = stack.enter_context(daemon.client(timeout=300)), np.random.default_rng(0)
        report("empty", daemon)
        names = [
            f"s{k}" for k in range(daemon.observe((f"s{k}", None, 9) for k in range(15_000))["accepted"])
        ]

        def send(names, steps, spikes=0.0):
            for _ in range(steps):
                values = 9 + rng.normal(0, 0.3, len(names)) + 99 * (rng.random(len(names)) < spikes)
                client.observe_arrow(pa.table({"series": names, "value": values}))

        send(names, 1100)
        report(f"{len(names):,} series with full histories", daemon)
        for k in range(3):
            daemon.consumer("forecast/", rcvhwm=2)
            send(names, 4 if k < 2 else 30)
        report("and 3 consumers that do not read", daemon)
        for k in range(200):
            peer = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.http_port)))
            peer.sendall(f"GET /api/stream?series=s{k} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode())
        send(names[:200] * 20, 300)
        send(names, 100, spikes=0.03)
        return report("and 200 such streams, and 3 such receivers", daemon)


def reloads():
    """The series' blocks take most of the limit, and change their size at each reload."""
    limits = 'memory = "1200MB"'
    with daemon_with(f"{GIVEN}horizon = 5000\n", limits=limits) as daemon:
        names = [f"s{k}" for k in range(2400)]
        daemon.start().observe((name, None, 9) for name in names)
        is_within = report(f"{len(names):,} series, horizon 5000", daemon)
        for horizon in (5100, 5200, 4900, 12):
            daemon.configure(f"{GIVEN}horizon = {horizon}\n", limits=limits)
            assert daemon.reload()["event"] == "configuration reloaded"
            daemon.observe((name, None, 9) for name in names)
            wait_for(lambda horizon=horizon: len(daemon.get("s0")["forecast"]) == horizon)
            is_within &= report(f"reloaded with horizon {horizon}", daemon)
        return is_within


if __name__ == "__main__":
    results = [globals()[name]() for name in sys.argv[1:] or ("queues", "reloads")]
    sys.exit(not all(results))
