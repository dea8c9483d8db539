"""Sample autocorrelations and their bands. NaN is a missing value."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamfc._compiled import kernel, kernel_entry, span
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.theory import durbin_levinson
from streamfc.errors import UserError

# From this many lags, a Fourier transform is quicker than their sums.
MOST_SUMMED = 64


def sample_acf(values: ArrayLike, lags: int) -> Floats:
    """Return r₀ = 1, r₁ … r_lags. A constant series has no correlation."""
    z = np.array(values, float)
    if z.ndim != 1 or not len(z) or lags < 0:
        raise UserError("autocorrelations take a sequence of one or more values, and lags from 0")
    acf = np.zeros(lags + 1)
    _correlate(z, acf[: lags + 1 if lags < MOST_SUMMED else 1])
    if lags >= MOST_SUMMED and z.any():
        size = 1 << (len(z) + lags).bit_length()
        products = np.fft.irfft(np.abs(np.fft.rfft(z, size)) ** 2)[: lags + 1]
        acf = products / products[0]
    return acf


@kernel_entry
def _correlate(values: Floats, out: Floats) -> None:
    """Standardise the values in place, with 0 for a missing one, and write their autocorrelations."""
    z, acf = span(values), span(out)
    _standardise(z, True)
    for i in range(len(z)):
        z[i] = 0.0 if math.isnan(z[i]) else z[i]
    for i in range(len(z)):
        for lag in range(min(len(acf), len(z) - i)):
            acf[lag] += z[i] * z[i + lag]
    for lag in range(len(acf) - 1, -1, -1):
        acf[lag] = acf[lag] / acf[0] if acf[0] else 1.0 * (lag == 0)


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
    z = np.array(values, float, order="C")
    centre, scale = _standardise_all(z.ravel(), centred)
    return z, centre, scale


@kernel_entry
def _standardise_all(values: Floats, centred: bool) -> tuple[float, float]:
    return _standardise(span(values), centred)


@kernel
def _standardise(z: Floats, centred: bool) -> tuple[float, float]:
    count, first, offset, largest, squares = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(z)):
        first, count = first if count or math.isnan(z[i]) else z[i], count + (not math.isnan(z[i]))
    for i in range(len(z)):
        offset += 0.0 if math.isnan(z[i]) else (z[i] - first) / count
    centre = first + offset if centred else 0.0
    for i in range(len(z)):
        largest = max(largest, abs(z[i] - centre))
    for i in range(len(z)):
        squares += 0.0 if math.isnan(z[i]) else ((z[i] - centre) / largest) ** 2
    scale = largest * math.sqrt(squares / count) if largest else 1.0
    for i in range(len(z)):
        z[i] = (z[i] - centre) / scale
    return centre, scale


def quantiles(values: Floats, *shares: float) -> list[float]:
    """Return what `np.nanquantile` would, in a tenth of its time for a short series.

    >>> quantiles(np.array([4, 1, np.nan, 2]), 0.5, 0.75)
    [2.0, 3.0]
    """
    ordered, found = values[~np.isnan(values)], []
    ordered.sort()
    for share in shares if len(ordered) else ():
        place, part = divmod(share * (len(ordered) - 1), 1)
        low, high = ordered.item(int(place)), ordered.item(min(int(place) + 1, len(ordered) - 1))
        found.append(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))
    return found or [math.nan] * len(shares)


def ranks(values: Floats) -> Floats:
    """Return how many of the values lie below each, which no spike and no change of units alters much."""
    order, found = values.argsort(), np.empty(len(values))
    found[order] = values[order].searchsorted(values[order])  # In order, the searches are far quicker.
    return found


def fill_gaps(values: Floats) -> Floats:
    """Draw straight lines across missing values, for the tests that cannot skip them."""
    known = (~np.isnan(values)).ravel().nonzero()[0]
    return values if len(known) == len(values) else np.interp(np.arange(len(values)), known, values[known])
