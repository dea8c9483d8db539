"""Starting values for the optimiser, as the free parameters that `likelihood.constrain` takes."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.order import Order
from streamfc.arima.sample import sample_acf
from streamfc.arima.theory import durbin_levinson

# Starts keep this far inside the boundary, where the likelihood is flat in the free parameters.
INSIDE = 0.95


def moment_start(differenced: Floats, order: Order) -> Floats:
    """Match autocorrelations: at lags 1, 2, … for the ordinary factors, and s, 2s, … for the seasonal."""
    ordinary, seasonal = order.p + order.q, (order.P + order.Q) * order.period
    acf = sample_acf(differenced, max(ordinary, seasonal))
    factors = _moments(acf, order.p, order.q), _moments(acf[:: order.period], order.P, order.Q)
    return np.concatenate([*factors, np.zeros(int(order.mean))])


def nested_start(free: Floats, fitted: Order, order: Order) -> Floats:
    """Start from a neighbour's fit. A new partial autocorrelation of zero leaves its model as it was."""
    start, source, target = np.zeros(order.coefficients), 0, 0
    for had, has in zip((*fitted.sizes, fitted.mean), (*order.sizes, order.mean), strict=True):
        start[target : target + min(had, has)] = free[source : source + min(had, has)]
        source, target = source + had, target + has
    return start


def _moments(acf: Floats, p: int, q: int) -> Floats:
    """Yule-Walker for the AR factor, and for the MA factor the correlations that the AR factor leaves."""
    partial = np.clip(durbin_levinson(acf[: p + 1])[1:], -INSIDE, INSIDE)
    if not q:
        return np.arctanh(partial)
    ar = np.ones(1)
    for value in partial:
        ar = np.append(ar, 0) - value * np.append(0, ar[::-1])
    two_sided = np.append(acf[p + q : 0 : -1], acf[: p + q + 1])
    left = np.convolve(two_sided, np.correlate(ar, ar, "full"), "valid")[q:]
    return np.append(np.arctanh(partial), np.arcsin(_ma_partials(left / left[0])))


def _ma_partials(acf: Floats) -> Floats:
    """Solve γₖ = σ² Σ maⱼ maⱼ₊ₖ by Box and Jenkins' linear iteration, then step down to partials."""
    q = len(acf) - 1
    ma, partial = np.zeros(q), np.zeros(q)
    for _ in range(8):
        variance = 1 / (1 + ma @ ma)
        for k in range(q - 1, -1, -1):
            ma[k] = min(2.0, max(-2.0, acf[k + 1] / variance - ma[: q - 1 - k] @ ma[k + 1 :]))
    for k in range(q - 1, -1, -1):
        partial[k] = min(INSIDE, max(-INSIDE, ma[k]))
        ma = (ma[:k] - partial[k] * ma[:k][::-1]) / (1 - partial[k] ** 2)
    return partial
