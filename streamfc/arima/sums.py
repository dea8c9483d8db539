"""The model of a sum of independent processes."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima, Seasonal
from streamfc.arima.polynomials import product
from streamfc.errors import UserError

SAME_ROOT = 1e-7


def add(*models: Arima) -> Arima:
    """Return the ARIMA model of the sum, with its AR and MA factors multiplied out.

    Its AR operator is the least common multiple of theirs. Applied to the sum, that leaves a sum of
    moving averages, whose autocovariances are factored into one invertible moving average.

    >>> add(Arima(ar=[0.5]), Arima(ar=[-0.3])).label, add(Arima(d=1), Arima()).label
    ('ARIMA(2,0,1)', 'ARIMA(0,1,1)')
    """
    periods = {model.seasonal.period for model in models if model.seasonal.d}
    if not models or len(periods) > 1 or not all(model.is_stationary for model in models):
        raise UserError("a sum takes stationary AR factors, and seasonal differences of one period")
    period, d, seasonal_d = (
        max(periods, default=1),
        max(m.d for m in models),
        max(m.seasonal.d for m in models),
    )
    poles: list[complex] = []
    for model in models:
        poles += _without(list(1 / model.ar_roots), poles)
    ma, mean = [], 0.0
    for model in models:
        extra = Arima(
            d=d - model.d, seasonal=Seasonal(period, d=seasonal_d - model.seasonal.d)
        ).difference_polynomial
        rest = _polynomial(_without(poles, list(1 / model.ar_roots)))
        ma.append(np.sqrt(model.variance) * product(model.ma_polynomial, rest, extra))
        mean += model.mean * extra.sum()
    size = max(map(len, ma))
    gamma = np.sum(
        [np.correlate(np.pad(c, (0, size - len(c))), np.pad(c, (0, size - len(c))), "full") for c in ma],
        axis=0,
    )
    theta = _invertible_factor(gamma)
    return Arima(
        ar=-_polynomial(poles)[1:],
        d=d,
        ma=theta[1:],
        mean=mean,
        variance=gamma[size - 1] / (theta @ theta),
        seasonal=Seasonal(period, d=seasonal_d),
    )


def _without(roots: list[complex], others: list[complex]) -> list[complex]:
    left = list(roots)
    for other in others:
        if left and abs((nearest := min(left, key=lambda root: abs(root - other))) - other) < SAME_ROOT:
            left.remove(nearest)
    return left


def _polynomial(inverse_roots: list[complex]) -> Floats:
    return np.atleast_1d(np.poly(np.array(inverse_roots))).real.astype(float)


def _invertible_factor(two_sided: Floats) -> Floats:
    """The roots of an autocovariance polynomial come in pairs, z and 1/z: keep one of each."""
    kept = np.flatnonzero(np.abs(two_sided) > 1e-13 * np.abs(two_sided).max())
    found = np.roots(two_sided[kept[0] : kept[-1] + 1]) if len(kept) else np.zeros(0)
    return _polynomial(list(found[np.argsort(np.abs(found))][: len(found) // 2]))
