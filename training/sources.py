"""Real series from a folder, by source, and the sources that are held out.

The folder has `index.json`, which gives each source's `series` with the `start` and the `step` of each in
seconds, or null; and for each source `NAME.npz`, with an array for each series, in which a gap is NaN.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from streamfc._times import DAY
from streamfc._types import Floats

# A third of the sources, of several kinds. Nothing is trained or tuned on these.
HELD_OUT = frozenset(
    {
        "energy--isone",
        "ops--azure-llm",
        "ops--smd",
        "sensors--solar-thermal",
        "transport--parking",
        "water--buoys",
        "weather--marylebone",
    }
)
# The sources of feeds that are under the MIT licence or CC BY, or are public agencies' figures.
OPEN_FEEDS = frozenset(
    {"aiops", "alibaba", "asd", "azure", "google", "mscloud", "gas", "oil", "power", "pv", "rte"}
)
LONGEST_FEED = 20_000
# A series with no times of its own starts at midnight on a Monday, and has a value a minute.
MONDAY, USUAL_STEP = 1_704_067_200.0, 60.0


class Series(NamedTuple):
    source: str
    start: float
    step: float
    values: Floats

    @property
    def times(self) -> Floats:
        return self.start + self.step * np.arange(len(self.values), dtype=float)


def real_series(folder: Path, *, held_out: bool, most: int | None = None) -> Iterator[Series]:
    """Yield those of the held-out sources, or of the others: all, or `most` that are spread over each."""
    for source, about in json.loads((folder / "index.json").read_text()).items():
        if (source in HELD_OUT) != held_out:
            continue
        names = list(about["series"])
        chosen = np.linspace(0, len(names) - 1, min(most or len(names), len(names))).round().astype(int)
        with np.load(folder / f"{source}.npz") as arrays:
            for name in (names[k] for k in chosen):
                start, step = (about["series"][name][key] for key in ("start", "step"))
                yield Series(source, start or MONDAY, step or USUAL_STEP, arrays[name].astype(float))


def feeds(folder: Path) -> Iterator[Series]:
    """Yield those of the files `*/SOURCE--NAME.csv.gz` whose terms allow training, each on an even grid.

    A feed that is closed for much of the time is given without its gaps.
    """
    for path in sorted(folder.glob("*/*--*.csv.gz")):
        if (source := path.name.split("--")[0]) in OPEN_FEEDS:
            table = pd.read_csv(path).iloc[-LONGEST_FEED:]
            values, start, step = table["value"].to_numpy(float), MONDAY, USUAL_STEP
            if len(table.columns) > 1:
                column = table.iloc[:, 0]
                times = pd.to_datetime(column, utc=True, unit="s" if column.dtype.kind in "if" else None)
                seconds = (times - times.min()).dt.total_seconds().to_numpy()
                start, step = max(times.min().timestamp(), DAY), np.median(np.diff(np.unique(seconds)))
                places = np.round(seconds / step).astype(int)
                if places.max() < 1.25 * len(values):
                    values, known = np.full(places.max() + 1, np.nan), values
                    values[places] = known
            yield Series(source, start, step, values)
