"""A day ahead with inputs that are known that far, and without them.

Usage: python benchmarks/inputs.py FOLDER

The folder has a CSV file for each set, perhaps gzipped: `time`, `target`, and then its inputs. Each is
streamed through a `Fleet`. The next day is forecast once a day over the last 20; for daily data, weeks take
the place of days.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from streamfc import Fleet

ORIGINS, CYCLES = 20, 110


def streamed(times, target, inputs, horizon):
    """Return the forecasts of the last days, one after another."""
    names, found = [f"input/{title}" for title in inputs], []
    with tempfile.TemporaryDirectory() as folder:
        rules = f'[[series]]\nmatch = "target"\nhorizon = {horizon}\ninputs = {names}\n'
        (config := Path(folder, "config.toml")).write_text(
            f'{rules}[[series]]\nmatch = "input/*"\nahead = true\n'
        )
        fleet = Fleet(config=config)
    for day in np.array_split(np.arange(len(times)), len(times) // horizon):
        for name, title in zip(names, inputs, strict=True):
            fleet.update(name, inputs[title].to_numpy(float)[day], times[day])
        if day[0] >= len(times) - ORIGINS * horizon:
            found.append(fleet.get("target").forecast)
        fleet.update("target", target[day], times[day])
    return np.concatenate(found)


def main():
    print("| set | alone | with its inputs |")
    scores = []
    for path in sorted(Path(sys.argv[1]).glob("*.csv*")):
        table = pd.read_csv(path)
        times = (
            (pd.to_datetime(table.pop("time"), utc=True) - pd.Timestamp(0, tz="UTC"))
            .dt.total_seconds()
            .to_numpy()
        )
        horizon = round(86400 / step) if (step := np.median(np.diff(times))) < 86400 else 7
        count = horizon * min(CYCLES, len(times) // horizon)
        times, table = times[-count:], table[-count:]
        target, inputs = table.pop("target").to_numpy(float), table.interpolate(limit_direction="both")
        came = target[-ORIGINS * horizon :]
        naive = np.nanmean(
            np.abs(pd.Series(target).ffill().to_numpy()[-len(came) - horizon : -horizon] - came)
        )
        errors = (streamed(times, target, each, horizon) - came for each in (inputs[[]], inputs))
        scores.append([np.nanmean(np.abs(each)) / naive for each in errors])
        print(f"| {path.name.split('.')[0]} | {scores[-1][0]:.3f} | {scores[-1][1]:.3f} |")
    print("| geometric mean | {:.3f} | {:.3f} |".format(*np.exp(np.log(scores).mean(axis=0))))


if __name__ == "__main__":
    main()
