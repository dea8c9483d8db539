"""Tasks of the GIFT-Eval benchmark (Aksu and others, 2024), with default settings.

Usage: python benchmarks/gift_eval.py FOLDER [far]

The short-term tasks are run, or with `far` the medium- and long-term ones.

FOLDER holds tasks.json, and an .npz file of series for each task. A task has `file`, `horizon`, `windows`,
`season`, `step` in seconds (null for months), and each `published` method's MASE and MSIS. Series of steps
under a day stream through a `Forecaster`; the others are fitted afresh at each origin.
"""

import json
import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import streamfc

MONDAY, DAY = 1_578_268_800, 86400
# A stream starts four weeks before its first origin, within these counts of steps. A fit sees so many.
LEAST_STREAMED, MOST_STREAMED, FITTED = 3000, 12_000, 4000


def messages_at(origins, series, task):
    horizon, step = task["horizon"], task["step"]
    values = [None if np.isnan(value) else value for value in series.tolist()]
    times = [
        MONDAY + step * k if step else f"{1900 + k // 12}-{k % 12 + 1:02}-01" for k in range(len(values))
    ]
    if not step or step >= DAY or len(origins) == 1:
        return [
            streamfc.fit(values[:n][-FITTED:], times[:n][-FITTED:], horizon=horizon).forecast for n in origins
        ]
    first = max(0, origins[0] - int(np.clip(28 * DAY // step, LEAST_STREAMED, MOST_STREAMED)))
    forecaster = streamfc.Forecaster(horizon=horizon)
    stream = ((k + 1, forecaster.update(values[k], times[k])) for k in range(first, origins[-1]))
    return [message for n, message in stream if n in origins]


def scaled_errors(series, task):
    """Return the absolute error, the interval score and the coverage of each forecast of one series."""
    horizon, season, found = task["horizon"], task["season"], [np.empty((0, 3))]
    origins = [len(series) - window * horizon for window in range(task["windows"], 0, -1)]
    for n, m in zip(origins, messages_at(origins, series, task), strict=True):
        changes, actual = np.abs(series[season:n] - series[: n - season]), series[n : n + horizon]
        if np.nansum(changes):
            miss = np.maximum(m.lower - actual, 0) + np.maximum(actual - m.upper, 0)
            scores = np.array([np.abs(actual - m.forecast), m.upper - m.lower + 40 * miss]) / np.nanmean(
                changes
            )
            found.append(np.column_stack([*scores, miss == 0])[~np.isnan(actual)])
    return np.concatenate(found)


def main():
    folder, ratios = Path(sys.argv[1]), {}
    tasks, is_near = json.loads((folder / "tasks.json").read_text()), sys.argv[2:] != ["far"]
    tasks = {name: task for name, task in tasks.items() if name.endswith("short") == is_near}
    print("| task | MASE | MSIS | coverage |")
    with get_context("spawn").Pool() as pool:
        for name, task in tasks.items():
            jobs = [(series.astype(float), task) for series in np.load(folder / task["file"]).values()]
            *own, coverage = np.concatenate(pool.starmap(scaled_errors, jobs)).mean(axis=0)
            for method, scores in ({"streamfc": own} | task["published"]).items():
                ratios.setdefault(method, []).append(np.divide(scores, task["published"]["seasonal_naive"]))
            mase, msis = ratios["streamfc"][-1]
            print(f"| {name} | {mase:.3f} | {msis:.3f} | {coverage:.1%} |", flush=True)
    for method, found in ratios.items():
        mase, msis = np.exp(np.log(found).mean(axis=0))
        print(f"{method}: MASE {mase:.3f} and MSIS {msis:.3f} of seasonal naive's")


if __name__ == "__main__":
    main()
