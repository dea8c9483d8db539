"""What 100,000 members of 100 derived series cost, beside as many given models.

Usage: python -m benchmarks.derived
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from streamfc import Fleet

COUNT, OUTPUTS, STEPS = 100_000, 100, 30
DERIVED = """
[[derived]]
name = "calls"
expr = "sum by (service) (rate(calls_total[1m]))"
[defaults]
forecast = false
"""
GIVEN = "[defaults]\nmodel = { ar = [0.5, 0.2], d = 1, ma = [0.3] }\n"


def names():
    return [f'calls_total{{pod="pod-{k:06}",service="service-{k % OUTPUTS}"}}' for k in range(COUNT)]


def times(config):
    """Return the seconds of the first step, and the median of the others."""
    fleet, own, rng, took = Fleet(config=config), names(), np.random.default_rng(0), []
    for step, values in enumerate(rng.poisson(100, (STEPS, COUNT)).cumsum(axis=0).astype(float)):
        began = time.process_time()
        fleet.update(own, values, 1_767_571_200 + 60 * step)
        took.append(time.process_time() - began)
    return took[0], np.median(took[1:])


def bytes_each(config):
    """The names count too, and what is remembered of the last batch does not."""
    fleet = Fleet(config=config)
    tracemalloc.start()
    for step in range(2):
        fleet.update(names(), np.ones(COUNT), 1_767_571_200 + 60 * step)
    fleet.update(names()[:1], [1.0], 1_767_571_320)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / COUNT


def main():
    with tempfile.TemporaryDirectory() as folder:
        for title, text in (("members", DERIVED), ("given models", GIVEN)):
            (config := Path(folder, "streamfc.toml")).write_text(text)
            first, later = (1e6 * seconds / COUNT for seconds in times(config))
            print(f"{title}: {first:.1f} µs at first, then {later:.2f} µs; {bytes_each(config):.0f} bytes")


if __name__ == "__main__":
    main()
