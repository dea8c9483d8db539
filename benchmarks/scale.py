"""One daemon with many automatic one-minute series: through their first fits and a snapshot, and a kill.

Usage, from the project's folder: python -m benchmarks.scale COUNT [MINUTES]

The first 48 steps come as fast as they are taken, and the rest at twice real time. The run goes on until all
the series have been fitted, or for MINUTES at most. A million need 20 GB of memory and 20 GB of disk.
"""

import math
import sys
import time
from collections import defaultdict

import numpy as np
import pyarrow as pa

from benchmarks.durability import cpu_seconds, daemon_with, resident
from streamfc.engine import FIRST_FIT

BATCH, START, SECONDS_A_STEP = 10_000, 1_767_225_600, 30.0
# The limit counts whole histories, which this run is too short to fill.
LIMITS = '[limits]\nmemory = "40GB"\ntotal_history = 2_000_000_000\n'
PAGES = "/metrics", "/api/stats", "/api/series", "/api/series?q=server-0000042", "/api/alerts"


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


def run(count, minutes=math.inf):
    with daemon_with(LIMITS) as daemon, daemon.start().client(timeout=600) as client:
        feed, pid, start = Feed(client, count), daemon.process.pid, time.monotonic()
        wait = max(feed.send_step() for _ in range(FIRST_FIT))
        print(f"{FIRST_FIT} steps: {time.monotonic() - start:.0f} s, longest wait {wait:.2f} s", flush=True)
        waits, lags, pages, due = [], [], defaultdict(list), time.monotonic()
        while (stats := client.stats())["series_by_status"][
            "warming"
        ] and time.monotonic() < start + 60 * minutes:
            if time.monotonic() >= due:
                waits.append(feed.send_step())
                lags.append(time.monotonic() - due)
                due += SECONDS_A_STEP
                for page in PAGES:
                    (status, _), seconds = timed(daemon.http, page)
                    assert status == 200, page
                    pages[page].append(seconds)
            time.sleep(2)
        store, fits = stats["store"], sum(stats["fits"].values())
        print(f"{time.monotonic() - start:.0f} s: {fits:,} fits, {store['snapshots']} snapshots")
        print(f"series: {stats['series_by_status']}; the daemon's own CPU: {cpu_seconds(pid):.0f} s")
        print(f"a step is all taken within {max(lags):.1f} s; a batch waits up to {max(waits):.2f} s")
        print(*(f"{page}: up to {max(seconds):.2f} s" for page, seconds in pages.items()), sep="; ")
        print(f"memory {resident(pid) / 1e9:.2f} GB; store {store['bytes'] / 1e9:.2f} GB", flush=True)
        daemon.kill()
        print(f"restart after a kill: {timed(daemon.start, 'run', 3600)[1]:.0f} s")
        assert daemon.get("cpu/host=server-0000000/usage")["n"] == feed.step


if __name__ == "__main__":
    run(int(sys.argv[1]), *map(float, sys.argv[2:]))
