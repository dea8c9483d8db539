"""How many differences a series needs."""

import numpy as np
from numpy.typing import ArrayLike

from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, sample_acf, standardise

# The 5% point of the KPSS level test (Kwiatkowski, Phillips, Schmidt and Shin, 1992).
KPSS_CRITICAL = 0.463
STRONG_SEASON = 0.5
# A seasonal pattern may drift, so it is taken as fixed over no more than this many cycles.
STRETCH = 8


def kpss(values: ArrayLike, lags: int | None = None) -> float:
    """Return the KPSS statistic, which is large where the level is not stationary."""
    z = standardise(fill_gaps(np.asarray(values, dtype=float)))[0]
    lags = int(3 * np.sqrt(len(z)) / 13) if lags is None else lags
    long_run_variance = 1 + 2 * (1 - np.arange(1, lags + 1) / (lags + 1)) @ sample_acf(z, lags)[1:]
    sums = z.cumsum()
    return float(sums @ sums / len(z) ** 2 / long_run_variance)


def seasonal_strength(values: ArrayLike, period: int) -> float:
    """Return the share of the detrended variance, 0 to 1, that a seasonal pattern explains.

    It is adjusted for the pattern's degrees of freedom, so noise scores about 0 at any length.
    """
    z = standardise(fill_gaps(np.asarray(values, dtype=float)))[0]
    if len(z) < 2 * period + 4:
        return 0.0
    detrended = z[period // 2 : len(z) - period // 2] - centred_average(z, period)
    steps = np.arange(len(detrended))
    stretches = -(-len(detrended) // (STRETCH * period))
    phase = steps % period + period * (steps * stretches // len(steps))
    remainder = detrended - (np.bincount(phase, detrended) / np.bincount(phase))[phase]
    total = detrended.var(ddof=1)
    return max(0.0, float(1 - remainder.var(ddof=period * stretches) / total)) if total > 1e-20 else 0.0


def centred_average(values: Floats, period: int) -> Floats:
    """Return the moving average over one period, which is shorter by `period // 2` at each end."""
    sums = np.concatenate([[0.0], values.cumsum()])
    average: Floats = (sums[period:] - sums[:-period]) / period
    return average if period % 2 else (average[1:] + average[:-1]) / 2


def choose_differences(values: Floats, period: int = 1) -> tuple[int, int]:
    """Return d and D: a seasonal difference for a strong season, then differences until KPSS passes."""
    z = standardise(fill_gaps(values))[0]
    seasonal = int(period > 1 and seasonal_strength(z, period) > STRONG_SEASON)
    if seasonal:
        z = z[period:] - z[:-period]
    # A line drawn across a gap has the same slope all along, which would pass for a trend that wanders.
    z = z[~np.isnan(values[len(values) - len(z) :])]
    d = 0
    while d + seasonal < 2 and len(z) > 4 and z.max() - z.min() > 1e-9 and kpss(z) > KPSS_CRITICAL:
        z, d = z[1:] - z[:-1], d + 1
    return d, seasonal
