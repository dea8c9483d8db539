"""Starting values for the optimiser, as the free parameters that `likelihood.constrain` takes."""

import math

import numpy as np

from streamfc._compiled import entry, kernel
from streamfc._types import Floats
from streamfc.arima.order import Order
from streamfc.arima.sample import sample_acf
from streamfc.arima.theory import partials_of

# Starts keep this far inside the boundary, where the likelihood is flat in the free parameters.
INSIDE = 0.95


def moment_start(differenced: Floats, order: Order) -> Floats:
    """Match autocorrelations: at lags 1, 2, … for the ordinary factors, and s, 2s, … for the seasonal."""
    ordinary, seasonal = order.p + order.q, order.P + order.Q
    acf, free = sample_acf(differenced, max(ordinary, seasonal * order.period)), np.zeros(order.coefficients)
    _match_moments(acf, order.p, free[:ordinary])
    if seasonal:
        _match_moments(acf[:: order.period].copy(), order.P, free[ordinary : ordinary + seasonal])
    return free


def nested_start(free: Floats, fitted: Order, order: Order) -> Floats:
    """Start from a neighbour's fit. A new partial autocorrelation of zero leaves its model as it was."""
    start, source, target = np.zeros(order.coefficients), 0, 0
    for had, has in zip((*fitted.sizes, fitted.mean), (*order.sizes, order.mean), strict=True):
        start[target : target + min(had, has)] = free[source : source + min(had, has)]
        source, target = source + had, target + has
    return start


@entry
def _match_moments(acf: Floats, p: int, free: Floats) -> None:
    """Yule-Walker for the AR factor, and for the MA factor the correlations that the AR factor leaves."""
    partial, ar, left = partials_of(acf[: p + 1]), np.ones(p + 1), np.zeros(len(free) - p + 1)
    for k in range(1, p + 1):
        last = _inside(partial[k])
        free[k - 1], ar[k] = math.atanh(last), -last
        for lag in range(1, k // 2 + 1):
            ar[lag], ar[k - lag] = ar[lag] - last * ar[k - lag], ar[k - lag] - last * ar[lag]
    for lag in range(len(left)):
        for i in range(p + 1):
            for j in range(p + 1):
                left[lag] += ar[i] * ar[j] * acf[abs(lag + i - j)]
    _write_ma_partials(left, free[p:])
    for k in range(p, len(free)):
        free[k] = math.asin(free[k])


@kernel
def _write_ma_partials(covariances: Floats, ma: Floats) -> None:
    """Solve γₖ = σ² Σ maⱼ maⱼ₊ₖ by Box and Jenkins' linear iteration, then step down to partials."""
    q = len(ma)
    for _ in range(8):
        squares = 1.0
        for k in range(q):
            squares += ma[k] * ma[k]
        for k in range(q - 1, -1, -1):
            left = covariances[k + 1] / covariances[0] * squares
            for j in range(q - k - 1):
                left -= ma[j] * ma[j + k + 1]
            ma[k] = min(2.0, max(-2.0, left))
    for k in range(q - 1, -1, -1):
        ma[k] = last = _inside(ma[k])
        for j in range((k + 1) // 2):
            a, b = ma[j], ma[k - 1 - j]
            ma[j], ma[k - 1 - j] = (a - last * b) / (1 - last**2), (b - last * a) / (1 - last**2)


@kernel
def _inside(partial: float) -> float:
    return min(INSIDE, max(-INSIDE, partial))
