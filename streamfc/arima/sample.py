"""Sample autocorrelations and their bands. NaN is a missing value."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamfc._compiled import kernel_entry
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.theory import durbin_levinson


def sample_acf(values: ArrayLike, lags: int) -> Floats:
    """Return r₀ = 1, r₁ … r_lags. A constant series has no correlation."""
    z = standardise(np.asarray(values, dtype=float))[0]
    z = np.where(np.isnan(z), 0.0, z)
    if lags < 64:
        products = np.correlate(np.concatenate([z, np.zeros(lags)]), z, "valid")
    else:
        size = 1 << (len(z) + lags).bit_length()
        products = np.fft.irfft(np.abs(np.fft.rfft(z, size)) ** 2)[: lags + 1]
    return np.asarray(products / products[0] if products[0] else np.eye(1, lags + 1)[0])


def sample_pacf(values: ArrayLike, lags: int) -> Floats:
    """Return 1, then the Yule-Walker partial autocorrelations at lags 1 … lags."""
    return durbin_levinson(sample_acf(values, lags))


def acf_band(acf: Floats, count: int, level: float = 95) -> Floats:
    """Return Bartlett's half-width at each lag k, for a series whose correlations end before k."""
    earlier = np.append([0.0, 0.0], np.cumsum(acf[1:-1] ** 2))
    band: Floats = normal_quantile(level) * np.sqrt((1 + 2 * earlier) / count)
    band[0] = 0
    return band


def pacf_band(count: int, level: float = 95) -> float:
    return normal_quantile(level) / float(np.sqrt(count))


def standardise(values: Floats, centred: bool = True) -> tuple[Floats, float, float]:
    """Return (values - centre) / scale, the centre and the scale, without squaring a tiny or huge number."""
    centre, scale = _centre_and_scale(np.array(values, float).ravel(), centred)
    return (values - centre) / scale, centre, scale


@kernel_entry
def _centre_and_scale(values: Floats, centred: bool) -> tuple[float, float]:
    count, first, offset, largest, squares = 0, 0.0, 0.0, 0.0, 0.0
    for value in values:
        first, count = first if count or math.isnan(value) else value, count + (not math.isnan(value))
    for value in values:
        offset += 0.0 if math.isnan(value) else (value - first) / count
    centre = first + offset if centred else 0.0
    for value in values:
        largest = max(largest, abs(value - centre))
    for value in values:
        squares += 0.0 if math.isnan(value) else ((value - centre) / largest) ** 2
    return centre, largest * math.sqrt(squares / count) if largest else 1.0


def quantiles(values: Floats, *shares: float) -> list[float]:
    """Return what `np.nanquantile` would, in a tenth of its time for a short series.

    >>> quantiles(np.array([4, 1, np.nan, 2]), 0.5, 0.75)
    [2.0, 3.0]
    """
    ordered, found = np.sort(values[~np.isnan(values)]), []
    for share in shares if len(ordered) else ():
        place, part = divmod(share * (len(ordered) - 1), 1)
        low, high = ordered.item(int(place)), ordered.item(min(int(place) + 1, len(ordered) - 1))
        found.append(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))
    return found or [math.nan] * len(shares)


def ranks(values: Floats) -> Floats:
    """Return how many of the values lie below each, which no spike and no change of units alters much."""
    return np.searchsorted(np.sort(values), values).astype(float)


def fill_gaps(values: Floats) -> Floats:
    """Draw straight lines across missing values, for the tests that cannot skip them."""
    known = np.flatnonzero(~np.isnan(values))
    return values if len(known) == len(values) else np.interp(np.arange(len(values)), known, values[known])
