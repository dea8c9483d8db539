"""The default `anomaly` alert against incidents that the data's publishers labelled.

Usage: python benchmarks/anomalies.py FEEDS NAB [OTHER_NAB]

FEEDS is the folder of feeds.py, with incidents.json, which maps each labelled file of ops/ to its incidents'
first and last times. After the first 2,000 rows, an alert that fires within 5 rows of an incident is true,
and that incident is caught. NAB holds CSV files of the Numenta Anomaly Benchmark and anomaly_windows.json,
and is scored by that benchmark's standard profile. OTHER_NAB holds more of its files, scored apart.
"""

import json
import math
import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.rules import Rule

FIRST_ROW, NEAR = 2000, 5
FALSE_ALERT = 0.11


def unix(times):
    times = pd.Series(times)
    if times.dtype.kind in "if":
        return times.to_numpy(float)
    return (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def replay(path, spans):
    """Return the count of rows, those at which an anomaly fired, and each incident's first and last."""
    table = pd.read_csv(path)
    rows = np.zeros(len(table), OBSERVATION)
    rows["time"], rows["value"] = unix(table.iloc[:, 0]), table["value"]
    outcomes = Engine([Rule()], refit).process(Batch(["s"], rows))
    fired = [
        a["time"] - 1 for o in outcomes for a in o.alerts if (a["kind"], a["state"]) == ("anomaly", "firing")
    ]
    times = np.maximum.accumulate(rows["time"])
    return len(rows), np.searchsorted(times, fired), [np.searchsorted(times, unix(span)) for span in spans]


def matches(_, fired, spans):
    """Return the counts of incidents, of those caught, of alerts, and of the true ones."""
    fired, spans = fired[fired >= FIRST_ROW], [span for span in spans if span[0] >= FIRST_ROW]
    near = np.zeros((len(spans), len(fired)), bool)
    for own, (first, last) in zip(near, spans, strict=True):
        own[:] = (first - NEAR <= fired) & (fired <= last + NEAR)
    return len(spans), near.any(axis=1).sum(), len(fired), near.any(axis=0).sum()


def nab_points(count, fired, spans):
    """Return the windows, those caught, the false alerts, and the points."""

    def weight(place):
        return -math.tanh(2.5 * place) if place <= 3 else -1.0

    fired, points, caught, false = fired[fired >= min(int(0.15 * count), 750)].tolist(), 0.0, 0, 0
    for first, last in spans:
        inside = [row for row in fired if first <= row <= last]
        points += weight((inside[0] - last - 1) / (last - first + 1)) / weight(-1) if inside else -1
        caught += bool(inside)
    for row in fired:
        if not any(first <= row <= last for first, last in spans):
            ended = [(row - last) / (last - first) for first, last in spans if last < row]
            points, false = points + FALSE_ALERT * (weight(ended[-1]) if ended else -1), false + 1
    return len(spans), caught, false, points


def main():
    feeds, *folders = map(Path, sys.argv[1:])
    labelled = json.loads((feeds / "incidents.json").read_text())
    windows = json.loads((folders[0] / "anomaly_windows.json").read_text())
    with get_context("spawn").Pool() as pool:
        runs = pool.starmap(
            replay, [(feeds / "ops" / f"{k}.csv.gz", spans) for k, spans in labelled.items()], 1
        )
        incidents, caught, alerts, true = np.sum([matches(*run) for run in runs], axis=0)
        f1 = 2 / (incidents / caught + alerts / true)
        print(f"operations: caught {caught} of {incidents}; {true} of {alerts} alerts were true; F1 {f1:.3f}")
        for folder in folders:
            runs = pool.starmap(
                replay, [(path, windows[path.name]) for path in sorted(folder.glob("*.csv"))], 1
            )
            count, caught, false, points = np.sum([nab_points(*run) for run in runs], axis=0)
            rows, score = sum(run[0] for run in runs), 50 * (points + count) / count
            print(f"{folder.name}: {score:.1f}; {caught:g} of {count:g} caught; {false:g} false in {rows:,}")


if __name__ == "__main__":
    main()
