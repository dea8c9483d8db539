"""Rolling accuracy and coverage on real feeds at their real times, with default settings.

Usage: python benchmarks/feeds.py FOLDER

FOLDER has a folder for each domain, of CSV files with a `value` column, after a column of times if there is
one. The last 20,000 rows of each are used. Each after the first 1,000 is compared with the forecasts made 1
and 12 rows earlier, where 12 steps reach it.
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from streamfc import Forecaster

ROWS, FIRST, HORIZON = 20_000, 1000, 12
# Times that count from the start of a trace are taken to start at a Monday's midnight.
MONDAY = 1_578_268_800
# An hour of the day is judged if it has this many forecasts, in a feed that lasts this many days.
LEAST_AN_HOUR, LEAST_DAYS = 150, 8
# A feed is a price if its name has one of these.
PRICES = "close|oil--|gas--"


def read(path, rows=ROWS):
    table = pd.read_csv(path)
    times = table.iloc[:, 0] if table.shape[1] > 1 else None
    if times is not None and times.dtype.kind not in "if":
        times = (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    if times is not None:
        times = (times + MONDAY * (times.iloc[0] < 1e6)).to_numpy(float)[-rows:]
    return times, table["value"].to_numpy(float)[-rows:]


def run(times, values):
    """Return each row's step, or 0 if it published nothing, and its forecasts and limits."""
    forecaster, last = Forecaster(), 0
    steps, published = np.zeros(len(values), int), np.full((len(values), 3, HORIZON), np.nan)
    for row, value in enumerate(values.tolist()):
        try:
            message = forecaster.update(value, None if times is None else float(times[row]))
        except ValueError:
            continue
        if message.seq > last:
            last, steps[row] = message.seq, message.n
            published[row] = message.forecast, message.lower, message.upper
    return steps, published


def score(path):
    times, values = read(path)
    steps, published = run(times, values)
    has_hours = times is not None and np.median(np.diff(times)) <= 3600 and np.ptp(times) > LEAST_DAYS * 86400
    rows = []
    for ahead in (1, HORIZON):
        origins = np.arange(FIRST, len(values) - ahead)
        leads = steps[origins + ahead] - steps[origins]
        reached = (steps[origins] > 0) & (leads >= 1) & (leads <= HORIZON)
        origins, leads = origins[reached], leads[reached]
        if len(origins) < 50:
            continue
        forecast, lower, upper = published[origins, :, leads - 1].T
        actual = values[origins + ahead]
        naive, miss = actual - values[origins], np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
        worst_hour = np.nan
        if has_hours:
            hours = pd.Series(miss == 0).groupby(times[origins + ahead] // 3600 % 24).agg(["mean", "size"])
            worst_hour = hours["mean"][hours["size"] > LEAST_AN_HOUR].min()
        rmse = np.linalg.norm(actual - forecast) / np.linalg.norm(naive)
        interval = np.mean(upper - lower + 40 * miss) / np.abs(naive).mean()
        rows.append([path.name, path.parent.name, ahead, rmse, interval, np.mean(miss == 0), worst_hour])
    return rows


def main():
    with get_context("spawn").Pool() as pool:
        scored = pool.map(score, sorted(Path(sys.argv[1]).glob("*/*.csv*")), 1)
    names = ["feed", "domain", "lead", "rmse", "interval", "coverage", "worst_hour"]
    table = pd.DataFrame([row for rows in scored for row in rows], columns=names)
    table = pd.concat([table, table[table.feed.str.contains(PRICES)].assign(domain="prices")])
    print("| feeds | lead | RMSE | worst RMSE | interval score | well covered | worst hour |")
    for (domain, lead), rows in table.groupby(["domain", "lead"]):
        rmse, interval = np.exp(np.log(rows[["rmse", "interval"]]).mean())
        covered = f"{np.sum(abs(rows.coverage - 0.95) <= 0.015)} of {len(rows)}"
        figures = f"{rmse:.3f} | {rows.rmse.max():.2f} | {interval:.2f} | {covered}"
        print(f"| {domain} | {lead} | {figures} | {rows.worst_hour.median():.1%} |")


if __name__ == "__main__":
    main()
