"""Taking spikes and shifts of level out of a series before it is fitted, as the engine does live."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps
from streamfc.engine import NEW_LEVEL, Job
from streamfc.fitting import periods

# In typical changes from one step to the next.
SPIKE, SHIFT = 6.0, 10.0
# If more of the values than this look like spikes or shifts, they are the nature of the series.
MOST = 0.05
# The usual range leaves out this share of the values at each end. A wild reading is so many ranges beyond it.
RARE, WILD = 0.02, 10.0


def without_wild_readings(job: Job) -> Job:
    """Make brief runs of wild readings missing, unless three are alike, or two lie a season apart."""
    values = job.values
    low, high = np.nanquantile(values, [RARE, 1 - RARE])
    beyond = np.nan_to_num(values - np.clip(values, low, high))
    edges = np.flatnonzero(np.diff(np.abs(beyond) > WILD * (high - low), prepend=False, append=False))
    if low == high or not len(edges) or not job.rule.is_damped:
        return job
    values, starts, ends = values.copy(), edges[::2], edges[1::2]
    seasons = periods.stated_periods(job.rule, job.grid) + periods.calendar_periods(job.grid)
    for start, end in zip(starts, ends, strict=True):
        alike = starts[beyond[starts] / beyond[start] > 0.5]
        recurs = len(alike) > 2 or any(abs(np.ptp(alike) - period) <= 1 + period // 100 for period in seasons)
        if end - start < NEW_LEVEL and not recurs:
            values[start:end] = np.nan
    return job._replace(values=values)


def clean(values: Floats, period: int = 1) -> Floats:
    """Return the series with spikes flattened, and with earlier levels moved to the last.

    What recurs a `period` apart is neither.
    """
    if np.count_nonzero(~np.isnan(values)) < 20:
        return values
    z = fill_gaps(values)
    # A steady rise is taken out meanwhile. Otherwise it would hide small spikes, and go with each shift.
    line = np.median(np.diff(z)) * np.arange(len(z))
    z = z - line
    changes = np.abs(np.diff(z))
    typical = np.minimum(changes, np.quantile(changes, 0.95)).mean()
    typical = max(typical, 1e-12 * np.abs(line).max())  # An exact line has only rounding.
    if not typical:
        return values
    middle = np.median(sliding_window_view(np.pad(z, 2, "reflect"), 5), axis=1)
    z = np.where(_stands_out(z - middle, SPIKE * typical, period), middle, z)
    steps = np.diff(z, prepend=z[0])
    shifts = np.where(_stands_out(steps, SHIFT * typical, period), steps, 0.0)
    return np.where(np.isnan(values), np.nan, z + line + (shifts.sum() - np.cumsum(shifts)))


def _stands_out(deviations: Floats, limit: float, period: int) -> NDArray[np.bool_]:
    large: NDArray[np.bool_] = np.abs(deviations) > limit
    for lag in (period, -period) if period > 1 else ():
        large &= np.abs(deviations - np.roll(deviations, lag)) > np.abs(deviations) / 2
    return large if large.mean() <= MOST else np.zeros_like(large)
