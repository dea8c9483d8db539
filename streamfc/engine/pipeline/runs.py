"""Cutting a batch into runs of observations, so that a few costly series do not slow all the others.

The forecasts of a run are the rows of one array, each as long as the longest. A member of a group
needs Python between one observation and the next.
"""

import numpy as np

from streamfc._types import Ints
from streamfc.engine.series.registry import Registry

# This width stands for one observation of a member of a group.
LINKED = 0
# Cutting a run in two takes about as long as this many unused numbers in its rows do.
CUT_COST = 100_000


def cut_into_runs(registry: Registry, rows: Ints, series: Ints) -> list[tuple[int, int]]:
    """Return each run's end and width. `series` has each observation's place in `rows`; -1 there skips."""
    dependencies = registry.inputs.dependencies
    if not len(series) or (registry.least_width == registry.width and not dependencies.has_groups):
        return [(len(series), registry.width)]
    widths = np.where(rows >= 0, registry.widths_of(rows), registry.least_width)
    for place in (
        np.flatnonzero(np.isin(rows, list(dependencies.widths))).tolist() if dependencies.widths else ()
    ):
        widths[place] = max(widths[place], dependencies.widths[rows[place]])
    if dependencies.has_groups:
        arrays = registry.table.arrays
        widths[arrays.rules["grouped"][arrays.rows["rule"][rows]] & (rows >= 0)] = LINKED
    widths, widest = widths[series], int(widths.max())
    if widths.min() == widest != LINKED:
        return [(len(series), widest)]
    distinct, counts = np.unique(widths, return_counts=True)
    narrower = np.cumsum(counts)
    usual = distinct[np.argmin(distinct * narrower + (widest + CUT_COST) * (len(series) - narrower))]
    widths = np.where(widths == LINKED, LINKED, np.where(widths <= usual, usual, widest))
    ends = np.flatnonzero((np.diff(widths, append=-1) != 0) | (widths == LINKED))
    return list(zip((ends + 1).tolist(), widths[ends].tolist(), strict=True))
