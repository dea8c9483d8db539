"""Starting values for the optimiser, as the free parameters that `likelihood.constrain` takes."""

import math
from operator import mul

import numpy as np

from streamfc._types import Floats
from streamfc.arima.order import Order
from streamfc.arima.sample import sample_acf
from streamfc.arima.theory import durbin_levinson

# Starts keep this far inside the boundary, where the likelihood is flat in the free parameters.
INSIDE = 0.95


def moment_start(differenced: Floats, order: Order) -> Floats:
    """Match autocorrelations: at lags 1, 2, … for the ordinary factors, and s, 2s, … for the seasonal."""
    if not sum(order.sizes):
        return np.zeros(int(order.mean))
    ordinary, seasonal = order.p + order.q, (order.P + order.Q) * order.period
    acf = sample_acf(differenced, max(ordinary, seasonal))
    factors = _moments(acf, order.p, order.q), _moments(acf[:: order.period], order.P, order.Q)
    return np.array([*factors[0], *factors[1], *[0.0] * order.mean])


def nested_start(free: Floats, fitted: Order, order: Order) -> Floats:
    """Start from a neighbour's fit. A new partial autocorrelation of zero leaves its model as it was."""
    start, source, target = np.zeros(order.coefficients), 0, 0
    for had, has in zip((*fitted.sizes, fitted.mean), (*order.sizes, order.mean), strict=True):
        start[target : target + min(had, has)] = free[source : source + min(had, has)]
        source, target = source + had, target + has
    return start


def _moments(acf: Floats, p: int, q: int) -> list[float]:
    """Yule-Walker for the AR factor, and for the MA factor the correlations that the AR factor leaves."""
    partial = [_inside(value) for value in durbin_levinson(acf[: p + 1])[1:].tolist()] if p else []
    free = list(map(math.atanh, partial))
    if not q:
        return free
    ar = [1.0]
    for value in partial:
        ar = [a - value * b for a, b in zip([*ar, 0.0], [0.0, *ar[::-1]], strict=True)]
    two_sided = np.concatenate([acf[p + q : 0 : -1], acf[: p + q + 1]])
    left = np.convolve(two_sided, np.correlate(ar, ar, "full"), "valid")[q:]
    return free + list(map(math.asin, _ma_partials((left / left[0]).tolist())))


def _ma_partials(acf: list[float]) -> list[float]:
    """Solve γₖ = σ² Σ maⱼ maⱼ₊ₖ by Box and Jenkins' linear iteration, then step down to partials."""
    q = len(acf) - 1
    ma, partial = [0.0] * q, [0.0] * q
    for _ in range(8):
        variance = 1 / (1 + sum(map(mul, ma, ma)))
        for k in range(q - 1, -1, -1):
            ma[k] = min(2.0, max(-2.0, acf[k + 1] / variance - sum(map(mul, ma, ma[k + 1 :]))))
    for k in range(q - 1, -1, -1):
        partial[k] = last = _inside(ma[k])
        ma = [(a - last * b) / (1 - last**2) for a, b in zip(ma[:k], ma[:k][::-1], strict=True)]
    return partial


def _inside(partial: float) -> float:
    return min(INSIDE, max(-INSIDE, partial))
