"""The next day's peak, and the chances of reaching a threshold, on real feeds.

Usage: python benchmarks/risk.py FOLDER

FOLDER is that of feeds.py. A feed counts if its step is an hour or less and it lasts five days. It is asked
at up to 30 origins, after its first fifth and its first three days. The thresholds get chances of 10, 50 and
90%. The peak's error is beside that of the largest forecast, as a geometric mean over the feeds.
Half of the sources, by a checksum of their names, were kept aside while the method was made.
"""

import sys
from multiprocessing import get_context
from pathlib import Path
from zlib import crc32

import numpy as np
import pandas as pd
from feeds import read

from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.outlook.spans import OutlookBuilder
from streamfc.rules import Rule

HOUR, DAY, ROWS, ORIGINS = 3600, 86400, 40_000, 30


@np.errstate(all="ignore")
def score(path):
    times, values = read(path, ROWS)
    if times is None or np.median(np.diff(times)) > HOUR or np.ptp(times) < 5 * DAY:
        return []
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    engine, rows, done, found = Engine([Rule()], refit), np.zeros(len(values), OBSERVATION), 0, []
    rows["time"], rows["value"] = times, values
    first, last = times[0] + max(3 * DAY, np.ptp(times) / 5), times[-1] - DAY
    origins = np.linspace(first, last, int(min(ORIGINS, 1.1 * (last - first) / DAY + 1)))
    for count in np.unique(np.searchsorted(times, origins, "right")):
        for _ in engine.process(Batch(["s"], rows[done:count])):
            pass
        done, builder = count, OutlookBuilder(past := engine.jobs.outlook_job("s"))
        if len(day := values[(times > times[count - 1]) & (times <= past.grid.time + DAY)]) > 1:
            leads, peak = builder.steps_in(DAY), day.max()
            peaks = builder.highs(leads, 0, True).paths[:, -1]
            high, middle, low, lower, upper = np.quantile(peaks, [0.9, 0.5, 0.1, 0.025, 0.975])
            found.append(
                {
                    "feed": path.name,
                    "half": ["used", "kept aside"][crc32(path.name.split("--")[0].encode()) % 2],
                }
                | {
                    "10%": peak >= high,
                    "50%": peak >= middle,
                    "90%": peak >= low,
                    "covered": lower <= peak <= upper,
                }
                | {
                    "error": abs(peak - middle),
                    "plain": abs(peak - builder.forecast_path(leads).forecast.max()),
                }
            )
    return found


def summary(cases):
    errors = cases.groupby("feed")[["error", "plain"]].mean()
    shares = cases[["10%", "50%", "90%", "covered"]].mean().to_dict()
    return {"days": len(cases), **shares, "peak's error": np.exp(np.log(errors.error / errors.plain).mean())}


if __name__ == "__main__":
    with get_context("fork").Pool() as pool:
        scored = pool.map(score, sorted(Path(sys.argv[1]).glob("*/*.csv*")), 1)
    cases = pd.DataFrame([case for feed in scored for case in feed])
    table = {half: summary(own) for half, own in cases.groupby("half")} | {"all": summary(cases)}
    print(pd.DataFrame(table).T.round(3).to_string())
