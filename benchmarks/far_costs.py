"""What looking far ahead costs: rollups, an outlook, and a week's horizon.

Usage: python -m benchmarks.far_costs
"""

import time

import numpy as np

from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer, look
from streamfc.rules import Rule
from streamfc.warming import warm_serving

DAY = 86400


def minutes(first, count):
    """One series with a daily season."""
    rows = np.zeros(count, OBSERVATION)
    rows["time"] = 60 * np.arange(first, first + count)
    rows["value"] = (
        50 + 10 * np.sin(2 * np.pi * rows["time"] / DAY) + np.random.default_rng(first).normal(size=count)
    )
    return Batch(["s"], rows)


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def pour(engine, batch):
    return seconds(lambda: sum(1 for _ in engine.process(batch)))


def state_bytes(engine):
    row = engine._table.row(0).forecast
    return 8 * (row.block.size + row.far.block.size)


def main():
    warm_serving()
    engine = Engine([Rule()], refit)
    pour(engine, minutes(0, 40 * 1440))
    for span in ("1d", "1d", "7d", "365d"):
        taken = seconds(
            lambda span=span: answer(engine.jobs.outlook_job("s"), OutlookRequest(span=span, threshold=95))
        )
        print(f"an outlook over {span}, from 40 days of minutes: {taken:.2f} s")
    print(f"of which on the loop: {1000 * seconds(lambda: engine.jobs.outlook_job('s')):.2f} ms")

    # A history that holds everything folds nothing.
    for name, rule in (("a given model", Rule.parse({"model": {"d": 1}})), ("an automatic one", Rule())):
        best = {}
        for room in (0, 50_000) * 15:
            (engine := Engine([rule])).add("s", room)
            pour(engine, minutes(0, 2000))
            best[room] = min(best.get(room, np.inf), pour(engine, minutes(2000, 40_000)))
        print(f"folding adds {best[0] / best[50_000] - 1:.1%} to {name}")

    for horizon in (12, 10_080):
        engine = Engine([Rule(horizon=horizon)], refit, look)
        pour(engine, minutes(0, 6000))
        whole = pour(engine, minutes(6000, 2048)) / 2048
        on_loop = min(pour(engine, minutes(8048 + 50 * k, 50)) for k in range(5)) / 50
        print(
            f"horizon {horizon}: {state_bytes(engine) / 1000:.0f} KB, {1e6 * on_loop:.0f} µs a value,"
            f" and {1e6 * whole:.0f} µs with fits and outlooks"
        )


if __name__ == "__main__":
    main()
