"""Long autoregressions, by Burg's method: quick to fit, and always stationary."""

import math

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.arima.sample import fill_gaps, standardise

# A partial autocorrelation whose squared t-ratio is below this is set to 0. A larger one is only shrunk.
CHANCE = 0.7
LARGEST = 0.998


def fit_autoregression(values: Floats, order: int) -> tuple[Arima, float, Floats]:
    """Return an AR model of at most this order, its σ, and the partial autocorrelations. Gaps are filled."""
    z, mean, scale = standardise(fill_gaps(values))
    forwards, backwards, ar = z[1:], z[:-1], np.zeros(0)
    partials = np.empty(order)
    for lag in range(order):
        partials[lag] = partial = float(
            2 * forwards @ backwards / (forwards @ forwards + backwards @ backwards + 1e-20)
        )
        partial *= max(0.0, 1 - CHANCE / (len(z) * partial**2)) if abs(partial) > 1e-9 else 0.0
        partial = min(max(partial, -LARGEST), LARGEST)
        ar = np.append(ar - partial * ar[::-1], partial)
        forwards, backwards = (forwards - partial * backwards)[1:], (backwards - partial * forwards)[:-1]
    sigma = scale * math.sqrt(np.mean(forwards**2))
    return Arima(ar=np.trim_zeros(ar, "b"), mean=mean, variance=min(sigma * sigma, 1e308)), sigma, partials
