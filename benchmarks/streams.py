"""Rolling accuracy on real streams, beside river and statsforecast.

Usage: python benchmarks/streams.py FOLDER [streamfc river statsforecast]

FOLDER holds CSV files of time and value, whose rows count as evenly spaced. Origins are scored from
row 1,200 on. Errors are relative to repeating the last value, and averaged geometrically over files.
"""

import csv
import sys
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streamfc import Forecaster

FIRST, HORIZON, REFIT = 1200, 12, 1000


def with_streamfc(values, start, step):
    forecaster = Forecaster()
    messages = (forecaster.update(value, start + k * step) for k, value in enumerate(values))
    return np.array([(m.forecast, m.lower, m.upper) for m in messages])[FIRST:]


def with_river(values, start, step):
    from river.time_series import SNARIMAX

    model, out = SNARIMAX(p=2, d=1, q=1), np.full((len(values), 3, HORIZON), np.nan)
    for k, value in enumerate(values.tolist()):
        try:
            model.learn_one(value)
            out[k, 0] = model.forecast(HORIZON) if k >= FIRST else np.nan
        except OverflowError:
            break
    return out[FIRST:]


def with_statsforecast(values, start, step):
    """AutoARIMA on the last 1,000 values, refitted every 1,000 steps and run forward in between."""
    from statsforecast.models import AutoARIMA

    out = []
    for k in range(FIRST, len(values)):
        window = values[k + 1 - REFIT : k + 1]
        if (k - FIRST) % REFIT == 0:
            model = AutoARIMA().fit(window)
        result = model.forward(window, HORIZON, level=[95])
        out.append([result[key] for key in ("mean", "lo-95", "hi-95")])
    return np.array(out)


def score(values, published, lead):
    actual = values[FIRST + lead :]
    forecast, lower, upper = published[:-lead, :, lead - 1].T
    error, naive = np.nan_to_num(actual - forecast, nan=np.inf), actual - values[FIRST:-lead]
    miss, unit = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0), np.abs(naive).mean()
    rmse, interval = np.linalg.norm(error) / np.linalg.norm(naive), np.mean(upper - lower + 40 * miss)
    return rmse, np.abs(error).mean() / unit, interval / unit, np.mean(miss == 0)


def read(path):
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    times = [datetime.fromisoformat(row[0]).replace(tzinfo=UTC).timestamp() for row in rows]
    return np.array([float(row[1]) for row in rows]), times[0], float(np.median(np.diff(times)))


def main():
    warnings.simplefilter("ignore")
    systems = {"streamfc": with_streamfc, "river": with_river, "statsforecast": with_statsforecast}
    streams = [read(path) for path in sorted(Path(sys.argv[1]).glob("*.csv"))]
    print("| system | lead | RMSE | MAE | interval score | well covered | worst RMSE | RMSE over 10 |")
    for name in sys.argv[2:] or systems:
        runs = [(stream[0], systems[name](*stream)) for stream in streams]
        for lead in (1, HORIZON):
            scores = np.array([score(*run, lead) for run in runs])
            means = " | ".join(f"{mean:.3g}" for mean in np.exp(np.log(scores[:, :3]).mean(axis=0)))
            covered, rmse = np.sum(np.abs(scores[:, 3] - 0.95) <= 0.015), scores[:, 0]
            row = f"{means} | {covered} of {len(runs)} | {rmse.max():.3g} | {np.sum(rmse > 10)}"
            print(f"| {name} | {lead} | {row} |", flush=True)


if __name__ == "__main__":
    main()
