"""Scores young and grown series by source, against recorded figures. A change of method must pass it.

Usage: python -m training.gate [FOLDER [--held-out]] [--record]

With no folder, it takes seeded, generated series. `--record` makes the present figures the recorded ones.
docs/benchmarks.md says how series are scored.
"""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from streamfc import Fleet
from streamfc._machine import available_cores
from streamfc._types import Floats
from training.generators import GENERATORS, generated
from training.sources import Series, real_series

RECORDED = Path(__file__).with_name("gate.json")
AGES, LEADS = {"young": (20, 500), "grown": (1000, 5000)}, (1, 12)
SERIES_A_SOURCE, SEEDS, GENERATED_STEPS = 6, 3, 1600
# A series that changes fewer times than this is not scored, and no score counts as less than the second.
FEWEST_CHANGES, BEST = 30, 0.01
# Winkler's score for limits of 95% is their width, and this many times the distance of a miss.
MISS_WEIGHT = 2 / 0.05
# The gate is passed if no mean, and no source's figure, is over so many times the recorded one.
WORST_MEAN, WORST_SOURCE = 1.01, 1.15
Figures = dict[str, float]  # such as {"young error": 0.7}


def scores(values: Floats, published: Floats) -> Figures:
    """`published` has, for each origin, the forecasts and the lower and upper limits, by lead."""
    found = defaultdict[str, list[float]](list)
    for age, (first, last) in AGES.items():
        for lead in LEADS:
            origins = np.arange(first, min(last, len(values) - lead))
            origins = origins[np.isfinite(values[origins] + values[origins + lead])]
            actual, (forecast, lower, upper) = values[origins + lead], published[origins, :, lead - 1].T
            if np.count_nonzero(changes := actual - values[origins]) < FEWEST_CHANGES:
                continue
            unit, misses = np.abs(changes).mean(), np.maximum(np.maximum(lower - actual, actual - upper), 0)
            found[f"{age} error"].append(np.abs(actual - forecast).mean() / unit)
            found[f"{age} interval"].append((upper - lower + MISS_WEIGHT * misses).mean() / unit)
            found[f"{age} coverage"].append(np.mean(misses == 0))
    return {key: _mean(key, each) for key, each in found.items()}


def streamed(series: Series) -> Figures:
    """An origin at which nothing was published has the forecasts before it, and so counts against them."""
    series = series._replace(values=series.values[: AGES["grown"][1]])
    out = Fleet().update("series", series.values, series.times)
    latest = np.searchsorted(np.maximum.accumulate(out.time), series.times + series.step / 2) - 1
    return scores(series.values, np.stack([out.forecast, out.lower, out.upper], 1)[np.maximum(latest, 0)])


def averaged(rows: Iterable[Figures]) -> Figures:
    listed = list(rows)
    keys = dict.fromkeys(key for row in listed for key in row)
    return {key: _mean(key, [row[key] for row in listed if key in row]) for key in keys}


def _mean(key: str, figures: list[float]) -> float:
    return float(np.mean(figures) if "coverage" in key else np.exp(np.log(np.maximum(figures, BEST)).mean()))


def by_source(series: list[Series], results: Iterable[Figures]) -> dict[str, Figures]:
    grouped = defaultdict[str, list[Figures]](list)
    for each, figures in zip(series, results, strict=True):
        grouped[each.source].append(figures)
    return {source: averaged(rows) for source, rows in grouped.items()}


def faults(found: dict[str, Figures], recorded: dict[str, Figures]) -> list[str]:
    """Return where the error or the interval score is too much worse. A figure that is NaN always is."""
    if found.keys() != recorded.keys():
        return [f"only one side has {', '.join(sorted(found.keys() ^ recorded.keys()))}"]
    rows = [(source, found[source], recorded[source], WORST_SOURCE) for source in recorded]
    rows.append(("the mean", averaged(found.values()), averaged(recorded.values()), WORST_MEAN))
    return [
        f"{name}: {key} is {ratio:.3f} times the recorded one"
        for name, new, old, worst in rows
        for key in old
        if "coverage" not in key and not (ratio := new.get(key, np.nan) / old[key]) <= worst
    ]


def generated_series() -> list[Series]:
    return [generated(kind, seed, GENERATED_STEPS) for kind in GENERATORS for seed in range(SEEDS)]


def _show(found: dict[str, Figures], recorded: dict[str, Figures]) -> None:
    """Each figure is followed by its ratio to the recorded one."""
    means = averaged(found.values())
    print(f"| source | {' | '.join(means)} |")
    for name, new in (found | {"mean": means}).items():
        old = averaged(recorded.values()) if name == "mean" else recorded.get(name, {})
        ratios = {key: f" ({new[key] / old[key]:.3f})" for key in new if old.get(key)}
        cells = (f"{new[key]:.3f}{ratios.get(key, '')}" if key in new else "" for key in means)
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--held-out", action="store_true", help="score the sources that nothing is tuned on")
    parser.add_argument("--record", action="store_true")
    flags = parser.parse_args()
    if flags.folder:
        part = "held out" if flags.held_out else "training"
        series = list(real_series(flags.folder, held_out=flags.held_out, most=SERIES_A_SOURCE))
    else:
        part, series = "generated", generated_series()
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        found = by_source(series, pool.map(streamed, series))
    recorded = json.loads(RECORDED.read_text())
    _show(found, recorded.get(part, {}))
    if flags.record:
        recorded[part] = {name: {k: round(v, 4) for k, v in row.items()} for name, row in found.items()}
        RECORDED.write_text(json.dumps(recorded, indent=1) + "\n")
    print("\n".join(problems := faults(found, recorded.get(part, {}))) or "passed")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
