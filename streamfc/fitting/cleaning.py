"""Taking spikes and shifts of level out of a series before it is fitted, as the engine does live."""

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, quantiles
from streamfc.engine import FitJob
from streamfc.fitting import periods
from streamfc.fitting.periods import RARE
from streamfc.method import NEW_LEVEL

# In typical changes from one step to the next.
SPIKE, SHIFT = 6.0, 10.0
# If more than this share of the values look like spikes or shifts, they are normal here, and are kept.
MOST = 0.05
# A wild reading lies this many times the usual range beyond that range.
WILD = 10.0


def without_wild_readings(job: FitJob) -> FitJob:
    """Make brief runs of wild readings missing, unless three are alike, or two lie a season apart."""
    values = job.values
    low, high = quantiles(values, RARE, 1 - RARE)
    if low == high or not job.rule.is_damped:
        return job
    beyond = np.fmax(values - high, 0) + np.fmin(values - low, 0)
    is_wild = np.abs(beyond) > WILD * (high - low)
    if not is_wild.any():
        return job
    edges = np.flatnonzero(np.diff(is_wild, prepend=False, append=False))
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
    line = quantiles(z[1:] - z[:-1], 0.5)[0] * np.arange(len(z))
    z = z - line
    changes = np.abs(z[1:] - z[:-1])
    typical = np.minimum(changes, quantiles(changes, 0.95)[0]).sum() / len(changes)
    typical = max(typical, 1e-12 * np.abs(line).max())  # An exact line has only rounding.
    if not typical:
        return values
    padded = np.concatenate([z[2:0:-1], z, z[-2:-4:-1]])
    middle = np.sort([padded[k : k + len(z)] for k in range(5)], axis=0)[2]
    z = np.where(_stands_out(z - middle, SPIKE * typical, period), middle, z)
    steps = z - np.concatenate([z[:1], z[:-1]])
    shifts = np.where(_stands_out(steps, SHIFT * typical, period), steps, 0.0)
    return np.where(np.isnan(values), np.nan, z + line + (shifts.sum() - np.cumsum(shifts)))


def _stands_out(deviations: Floats, limit: float, period: int) -> NDArray[np.bool_]:
    large: NDArray[np.bool_] = np.abs(deviations) > limit
    for lag in (period, -period) if period > 1 and large.any() else ():
        large &= np.abs(deviations - np.roll(deviations, lag)) > np.abs(deviations) / 2
    return large if np.count_nonzero(large) / len(large) <= MOST else np.zeros_like(large)
