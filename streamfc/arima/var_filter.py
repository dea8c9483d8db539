"""The updating equation with matrix weights, and the exact gain where members are missing."""

import math

import numpy as np

from streamfc._compiled import entry, kernel, routine
from streamfc._types import Floats


@entry
def filter_var(
    ar: Floats, constant: Floats, covariance: Floats, psi: Floats, values: Floats, horizon: int
) -> tuple[Floats, Floats]:
    """See `Var.filter`. `psi` holds Ψ₀ … Ψₘ, where m is at least the horizon and the lag order."""
    r, k, m = len(ar), len(constant), len(psi) - 1
    path = np.zeros((r + m + 1, k))  # The last r values, the forecasts for leads 1 … m, and one more.
    for j in range(r):
        for i in range(k):
            path[j, i] = values[j, i]
    for lead in range(m):
        _recur(path, r + lead, ar, constant)
    out, shock = np.full((len(values), horizon, k), np.nan), np.zeros(k)
    excess, settled = np.zeros((r * k, r * k)), True
    for t in range(r - 1, len(values)):
        if t >= r:
            _recur(path, r + m, ar, constant)
            for i in range(k):
                shock[i] = values[t, i] - path[r, i]
                settled = settled and not math.isnan(shock[i])
            if settled:
                _update(path[r:], psi, shock)
            else:
                settled = _update_exactly(path[r:], ar, constant, covariance, psi, shock, excess)
        for lead in range(horizon):
            for i in range(k):
                out[t, lead, i] = path[r + lead, i]
    variances, loadings = np.zeros((horizon, k)), _loadings(ar, 0 if settled else horizon)
    for row in range(0 if settled else horizon * k):
        variances[row // k, row % k] = max(_between(loadings[row], excess, loadings[row]), 0.0)
    return out, variances


@kernel
def _update(forecast: Floats, psi: Floats, shock: Floats) -> None:
    """Ẑₙ₊₁(l) = Ẑₙ(l+1) + Ψₗ aₙ₊₁."""
    for lead in range(1, len(psi)):
        for i in range(len(shock)):
            total = forecast[lead, i]
            for j in range(len(shock)):
                total += psi[lead, i, j] * shock[j]
            forecast[lead - 1, i] = total


@kernel
def _recur(path: Floats, at: int, ar: Floats, constant: Floats) -> None:
    for i in range(len(constant)):
        total = constant[i]
        for lag in range(len(ar)):
            for j in range(len(constant)):
                total += ar[lag, i, j] * path[at - 1 - lag, j]
        path[at, i] = total


@routine
def _update_exactly(
    forecast: Floats,
    ar: Floats,
    constant: Floats,
    covariance: Floats,
    psi: Floats,
    shock: Floats,
    excess: Floats,
) -> bool:
    """Condition this step and the next r on each member that is there; return whether it has settled."""
    r, k = len(ar), len(shock)
    size, loadings = (r + 1) * k, _loadings(ar, r + 1)
    joint, moved, column = np.empty((size, size)), np.zeros(size), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            fresh = _between(psi[a // k, a % k], covariance, psi[b // k, b % k])
            joint[a, b] = joint[b, a] = fresh + _between(loadings[a], excess, loadings[b])
    for i in range(k):
        if not math.isnan(shock[i]) and joint[i, i] > 1e-10 * covariance[i, i]:
            surprise, variance = shock[i] - moved[i], joint[i, i]
            for a in range(size):
                column[a] = joint[a, i]
            for a in range(size):
                moved[a] += column[a] / variance * surprise
                for b in range(size):
                    joint[a, b] -= column[a] / variance * column[b]
    settled = True
    for a in range(r * k):
        forecast[a // k, a % k] = forecast[a // k + 1, a % k] + moved[a + k]
        settled = settled and joint[a + k, a + k] <= 1e-10 * covariance[a % k, a % k]
        for b in range(r * k):
            excess[a, b] = joint[a + k, b + k]
    for lead in range(r, len(psi) - 1):
        _recur(forecast, lead, ar, constant)
    return settled


@routine
def _loadings(ar: Floats, leads: int) -> Floats:
    """Write the error at each lead and member, a row each, in terms of those at the first r leads."""
    r, k, _ = ar.shape
    loadings = np.zeros((leads * k, r * k))
    for row in range(leads * k):
        if row < r * k:
            loadings[row, row] = 1.0
        for lag in range(r if row >= r * k else 0):
            for j in range(k):
                for b in range(r * k):
                    loadings[row, b] += ar[lag, row % k, j] * loadings[(row // k - 1 - lag) * k + j, b]
    return loadings


@kernel
def _between(left: Floats, matrix: Floats, right: Floats) -> float:
    total = 0.0
    for a in range(len(left)):
        for b in range(len(right) if left[a] else 0):
            total += left[a] * matrix[a, b] * right[b]
    return total
