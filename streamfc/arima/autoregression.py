"""Long autoregressions, by Burg's method: quick to fit, and always stationary."""

import math
from collections.abc import Sequence

import numpy as np

from streamfc._compiled import kernel_entry
from streamfc._types import Floats
from streamfc.arima.model import Arima, Seasonal
from streamfc.arima.sample import fill_gaps, standardise

# A partial autocorrelation whose squared t-ratio is below this is set to 0. A larger one is only shrunk.
CHANCE = 0.7
LARGEST = 0.998
# Errors a period apart are clearly alike from this correlation. Each counts as at most so many mean ones.
ALIKE, TAME = 0.12, 5.0


def fit_autoregression(
    values: Floats, order: int, periods: Sequence[int] = (), chance: float = CHANCE
) -> tuple[Arima, float, Floats]:
    """Return an AR model of at most this order, its σ, and the partial autocorrelations. Gaps are filled.

    It has a seasonal AR(1) factor at whichever of the periods its errors are most alike, if they clearly are.
    """
    z, mean, scale = standardise(fill_gaps(values))
    ar, partials = np.zeros((2, order))
    sigma = scale * math.sqrt(_burg(z, z.copy(), ar, partials, chance))
    errors, seasonal = z[order:].clip(-(most := TAME * float(np.abs(z[order:]).mean())), most), Seasonal(1)
    alike = {lag: float(errors[lag:] @ errors[:-lag] / (errors @ errors + 1e-20)) for lag in periods}
    if alike and alike[period := max(alike, key=alike.__getitem__)] > ALIKE:
        seasonal, sigma = Seasonal(period, ar=[alike[period]]), sigma * math.sqrt(1 - alike[period] ** 2)
    variance = min(sigma * sigma, 1e308)
    return (
        Arima(ar=np.trim_zeros(ar, "b").tolist(), mean=mean, seasonal=seasonal, variance=variance),
        sigma,
        partials,
    )


@kernel_entry
def _burg(forwards: Floats, backwards: Floats, ar: Floats, partials: Floats, chance: float) -> float:
    """Fill `ar` and `partials`, and return the mean squared error. Two copies of the series become errors."""
    count, left = len(forwards), 0.0
    for lag in range(len(ar)):
        products, squares = 0.0, 1e-20
        for t in range(count - lag - 1):
            later, earlier = forwards[t + lag + 1], backwards[t]
            products, squares = products + later * earlier, squares + (later * later + earlier * earlier)
        partials[lag] = partial = 2 * products / squares
        partial *= max(0.0, 1 - chance / (count * partial * partial)) if abs(partial) > 1e-9 else 0.0
        ar[lag] = partial = min(max(partial, -LARGEST), LARGEST)
        for i in range((lag + 1) // 2):
            ar[i], ar[lag - 1 - i] = ar[i] - partial * ar[lag - 1 - i], ar[lag - 1 - i] - partial * ar[i]
        for t in range(count - lag - 1):
            later, earlier = forwards[t + lag + 1], backwards[t]
            forwards[t + lag + 1], backwards[t] = later - partial * earlier, earlier - partial * later
    for t in range(len(ar) + 1, count):
        left += forwards[t] * forwards[t]
    return left / (count - len(ar) - 1)
