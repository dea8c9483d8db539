"""One daemon with many automatic one-minute series: through their first fits and a snapshot, and a kill.

Usage, from the project's folder: python -m benchmarks.scale COUNT [MINUTES]

The first 48 steps come as fast as they are taken, and the rest at twice real time. The run goes on until all
the series have been fitted, or for MINUTES at most. There is a fitting process for each core. A million
series need 20 GB of memory and 25 GB of disk.
"""

import math
import os
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.durability import cpu_seconds, daemon_with, resident
from streamfc.method import FIRST_FIT

BATCH, START, SECONDS_A_STEP = 10_000, 1_767_225_600, 30.0
# The limit counts whole histories, which this run is too short to fill.
LIMITS = '[limits]\nmemory = "40GB"\ntotal_history = 2_000_000_000\n'
PAGES = (
    *("/metrics", "/api/stats", "/api/series", "/api/series?q=server-0000042", "/api/series?state=firing"),
    *("/api/alerts", "/api/incidents", "/api/history?series=cpu/host=server-0000042/usage"),
)
REPORT_EVERY = 10  # steps


class Feed:
    """Half of the series wander, and half are noise about a level."""

    def __init__(self, client, count):
        self._client, self._rng, self.step = client, np.random.default_rng(0), 0
        self._names = pa.array([f"cpu/host=server-{k:07}/usage" for k in range(count)])
        self._kept, self._state = np.where(np.arange(count) % 2, 1.0, 0.5), np.zeros(count)

    def send_step(self):
        """Return the longest that a batch waited for its acknowledgement."""
        self._state = self._kept * self._state + self._rng.normal(size=len(self._state))
        waits = []
        for at in range(0, len(self._state), BATCH):
            values, start = 100 + self._state[at : at + BATCH], time.monotonic()
            columns = {
                "series": self._names[at : at + BATCH],
                "time": np.full(len(values), START + 60 * self.step),
            }
            assert not self._client.observe_arrow(pa.table(columns | {"value": values}))["rejected"]
            waits.append(time.monotonic() - start)
        self.step += 1
        return max(waits)


def timed(function, *arguments):
    start = time.monotonic()
    return function(*arguments), time.monotonic() - start


def most_resident(pid):
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


class Run:
    def __init__(self, daemon, client, count):
        self.daemon, self.client, self.feed = daemon, client, Feed(client, count)
        self.start, self.waits, self.lags, self.pages = time.monotonic(), [], [], defaultdict(list)

    def step(self, due):
        self.waits.append(self.feed.send_step())
        self.lags.append(time.monotonic() - due)
        for page in PAGES:
            (status, _), seconds = timed(self.daemon.http, page)
            assert status == 200, page
            self.pages[page].append(seconds)

    def report(self):
        stats, pid = self.client.stats(), self.daemon.process.pid
        store, fitting = stats["store"], sum(map(cpu_seconds, stats["fit_workers"]))
        print(
            f"after {time.monotonic() - self.start:.0f} s and {self.feed.step} steps:",
            f"  series {stats['series_by_status']}, fits {stats['fits']}, {store['snapshots']} snapshots",
            f"  CPU: the daemon {cpu_seconds(pid):.0f} s, its fitting processes {fitting:.0f} s",
            f"  memory {resident(pid) / 1e9:.2f} GB, at most {most_resident(pid) / 1e9:.2f}",
            f"  store {store['bytes'] / 1e9:.2f} GB",
            f"  a step is all taken in {spread(self.lags)}; a batch of it waits {spread(self.waits)}",
            *(f"  {page}: {spread(seconds)}" for page, seconds in self.pages.items()),
            sep="\n",
            flush=True,
        )


def spread(seconds):
    return f"{np.median(seconds):.2f} s (at most {max(seconds):.2f})"


def run(count, minutes=math.inf):
    fitting = f"workers = {os.cpu_count()}"
    with daemon_with(LIMITS, fitting=fitting) as daemon, daemon.start().client(timeout=600) as client:
        going = Run(daemon, client, count)
        wait = max(going.feed.send_step() for _ in range(FIRST_FIT))
        due, end = time.monotonic(), going.start + 60 * minutes
        print(f"{FIRST_FIT} steps: {due - going.start:.0f} s, longest wait {wait:.2f} s", flush=True)
        while client.stats()["series_by_status"]["warming"] and time.monotonic() < end:
            if time.monotonic() >= due:
                going.step(due)
                due += SECONDS_A_STEP
                if going.feed.step % REPORT_EVERY == 0:
                    going.report()
            time.sleep(min(max(due - time.monotonic(), 0), 2))
        going.report()
        daemon.kill()
        print(f"restart after a kill: {timed(daemon.start, 'run', 3600)[1]:.0f} s", end=", ")
        print(f"in at most {most_resident(daemon.process.pid) / 1e9:.2f} GB")
        assert daemon.stats()["series"] == count
        assert daemon.get("cpu/host=server-0000000/usage")["n"] == going.feed.step


if __name__ == "__main__":
    run(int(sys.argv[1]), *map(float, sys.argv[2:]))
