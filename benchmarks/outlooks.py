"""Outlooks at one day and one week on real feeds, beside seasonal naive and a line through the last day.

Usage: python benchmarks/outlooks.py FOLDER

FOLDER is that of feeds.py. A feed counts if its step is an hour or less, and it lasts three weeks or more.
It is asked at ten origins, after its first third and its first ten days. "1d" scores the second half of the
next day, and "7d" the seventh day. Seasonal naive repeats the last day, or the last week. The line is what
Prometheus' `predict_linear` gives. Each feed's figures go to standard error.
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from feeds import read

from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer
from streamfc.rules import Rule
from streamfc.wire.messages import Outlook

HOUR, DAY, WEEK = 3600, 86400, 7 * 86400
ROWS, ORIGINS = 60_000, 10
# The stretch that is scored, in seconds after the origin.
AHEAD = {"1d": (DAY / 2, DAY), "7d": (6 * DAY, WEEK)}


def outlooks(times, values):
    """Yield each origin's count of rows, and its outlook for each span."""
    engine, rows, done = Engine([Rule()], refit), np.zeros(len(values), OBSERVATION), 0
    rows["time"], rows["value"] = times, values
    first = max(times[0] + 10 * DAY, times[len(times) // 3])
    for count in np.unique(np.searchsorted(times, np.linspace(first, times[-1] - WEEK, ORIGINS), "right")):
        for _ in engine.process(Batch(["s"], rows[done:count])):
            pass
        done, past = count, engine.jobs.outlook_job("s")
        yield count, {span: Outlook(answer(past, OutlookRequest(span=span))) for span in AHEAD}


def score(path):
    times, values = read(path, ROWS)
    if times is None or np.median(np.diff(times)) > HOUR or np.ptp(times) < 3 * WEEK:
        return []
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    errors = {span: [] for span in AHEAD}
    for count, found in outlooks(times, values):
        origin, seen = times[count - 1], slice(count)
        day = slice(min(np.searchsorted(times, origin - DAY), count - 2), count)
        line = np.polyfit(times[day] - origin, values[day], 1)
        for span, outlook in found.items():
            scored = (times > origin + AHEAD[span][0]) & (times <= origin + AHEAD[span][1])
            coming, actual = times[scored], values[scored]
            own, lower, upper = (
                np.interp(coming, outlook.times, x) for x in (outlook.forecast, outlook.lower, outlook.upper)
            )
            naives = [
                values[seen][
                    np.searchsorted(times, coming - period * np.ceil((coming - origin) / period), "right") - 1
                ]
                for period in (DAY, WEEK)
            ]
            forecasts = [own, *naives, np.polyval(line, coming - origin)]
            errors[span].append(
                np.vstack([np.abs(forecasts - actual), (lower <= actual) & (actual <= upper)])
            )
    return [
        [path.name, path.parent.name, span, *np.hstack(found).mean(axis=1)]
        for span, found in errors.items()
        if np.hstack(found).size
    ]


def main():
    with get_context("spawn").Pool() as pool:
        scored = pool.map(score, sorted(Path(sys.argv[1]).glob("*/*.csv*")), 1)
    names = ["feed", "domain", "span", "own", "daily", "weekly", "line", "coverage"]
    table = pd.DataFrame([row for rows in scored for row in rows], columns=names)
    print(table.to_string(), file=sys.stderr)
    print(
        "| feeds | ahead | MAE against the last day | against the last week | against the line | coverage |"
    )
    for (domain, span), rows in pd.concat([table, table.assign(domain="all")]).groupby(["domain", "span"]):
        ratios = [np.exp(np.log(rows.own / rows[other]).mean()) for other in ("daily", "weekly", "line")]
        figures = " | ".join(f"{ratio:.2f}" for ratio in ratios)
        print(f"| {domain} ({len(rows)}) | {span} | {figures} | {rows.coverage.mean():.1%} |")


if __name__ == "__main__":
    main()
