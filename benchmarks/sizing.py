"""What real seasonal series cost in memory and CPU time, with all their fits and the history that they hold.

Usage, from the project's folder: python -m benchmarks.sizing FOLDER

FOLDER is as for `feeds.py`. For each length of step, the feeds that last long enough and turn out to have a
season are copied to make a fleet. All its series are given a day's values in one call. Memory is as a
daemon counts it against `limits.memory`.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.feeds import read
from streamfc import Fleet

DAY, COUNT = 86400, 72
# The shortest and the longest step of each kind, in seconds, and for how many days it runs.
KINDS = {"a minute": (60, 60, 27), "5 to 30 minutes": (300, 1800, 100), "an hour": (3600, 3600, 700)}


def seasonal_feeds(folder, shortest, longest, days):
    for path in sorted(folder.glob("*/*.csv*")):
        times, values = read(path, 1 << 30)
        if times is not None and shortest <= np.median(np.diff(times)) <= longest:
            kept = times < times[0] + days * DAY
            if not kept.all():
                (fleet := Fleet()).update("s", values[kept], times[kept])
                if any(expert.season for expert in fleet._engine.series("s").plan.experts):
                    yield times[kept], values[kept]


def measure(folder, kind):
    days = KINDS[kind][2]
    feeds = list(seasonal_feeds(folder, *KINDS[kind]))
    fleet, seconds, counts = Fleet(), [], []
    for day in range(days):
        parts = [
            (times[own], values[own])
            for times, values in (feeds[number % len(feeds)] for number in range(COUNT))
            for own in [(times - times[0]) // DAY == day]
        ]
        names = [f"s{number}" for number, (times, _) in enumerate(parts) for _ in times]
        times, values = map(np.concatenate, zip(*parts, strict=True))
        start = time.process_time()
        counts.append(len(fleet.update(names, values, times)))
        seconds.append(time.process_time() - start)
    memory = fleet._engine.costs.total()
    with tempfile.TemporaryDirectory() as scratch:
        fleet.save(store := Path(scratch, "s.db"))
        stored = store.stat().st_size
    held = np.mean([fleet._engine.series(name).steps_held for name in fleet.names])
    first, last = (
        1e6 * sum(seconds[part]) / sum(counts[part]) for part in (slice(days // 4), slice(days // 2, None))
    )
    return (
        f"{kind}: {len(feeds)} feeds, {days} days; {held:,.0f} steps held;"
        f" {memory / COUNT / 1000:.0f} KB a series, and {stored / COUNT / 1000:.0f} KB stored;"
        f" {first:.1f} µs a value in the first quarter, and {last:.1f} in the second half"
    )


if __name__ == "__main__":
    for each in KINDS:
        print(measure(Path(sys.argv[1]), each), flush=True)
