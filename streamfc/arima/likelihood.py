"""The Gaussian likelihood of a seasonal ARIMA model, with the shock variance concentrated out.

Coefficients come in the order ar, ma, seasonal ar, seasonal ma, mean.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import entry, inlined, routine, shared_routine
from streamfc._types import Floats, Ints
from streamfc.arima.filter import EXACT_UP_TO
from streamfc.arima.filtering import filter_packed
from streamfc.arima.packing import pack_polynomials
from streamfc.arima.theory import arma_autocovariances

# A perfect fit would otherwise have an infinite likelihood. The series has unit scale.
LEAST_VARIANCE = 1e-24
AR_BOUND = 1 - 1e-5


class Problem(NamedTuple):
    series: Floats  # already differenced, unless it has gaps
    differences: Floats  # the polynomial still to be applied
    gaps: bool
    sizes: Ints  # p, q, P, Q
    period: int
    conditional: bool  # the conditional sum of squares stands in for the exact likelihood
    ma_bound: float  # on the size of the MA factors' partial autocorrelations


@entry
def constrain(problem: Problem, free: Floats) -> Floats:
    """Map any real numbers to a stationary, invertible model, through partial autocorrelations.

    The MA side uses a sine, so a maximum on the unit circle is a smooth one at a finite point.
    """
    coefficients, at = free.copy(), 0
    for factor in range(4):
        c, moving_average = coefficients[at : at + problem.sizes[factor]], factor % 2 == 1
        for k in range(len(c)):
            c[k] = problem.ma_bound * math.sin(c[k]) if moving_average else AR_BOUND * math.tanh(c[k])
            step = c[k] if moving_average else -c[k]
            for j in range((k + 1) // 2):
                c[j], c[k - 1 - j] = c[j] + step * c[k - 1 - j], c[k - 1 - j] + step * c[j]
        at += len(c)
    return coefficients


@shared_routine
def deviance(problem: Problem, coefficients: Floats) -> float:
    """Return log σ̂² + mean log Fₜ, which is -2 log L / n less a constant."""
    squares, logs, count = sums(problem, coefficients)
    result = math.log(squares / count + LEAST_VARIANCE) + logs / count
    return result if math.isfinite(result) else math.inf


@entry
def sums(problem: Problem, coefficients: Floats) -> tuple[float, float, int]:
    """Return Σ vₜ²/Fₜ, Σ log Fₜ and the number of terms; vₜ is a one-step error and σ² Fₜ its variance."""
    p, q, seasonal_p, seasonal_q = problem.sizes[0], problem.sizes[1], problem.sizes[2], problem.sizes[3]
    end = p + q + seasonal_p + seasonal_q
    ar = _multiply(coefficients[:p], coefficients[p + q : p + q + seasonal_p], problem.period, -1.0)
    ma = _multiply(coefficients[p : p + q], coefficients[end - seasonal_q : end], problem.period, 1.0)
    mean = coefficients[end] if len(coefficients) > end else 0.0
    if problem.gaps:
        return _filter_sums(problem, ar, ma, mean)
    return _innovation_sums(problem, ar, ma, mean)


@routine
def _multiply(ordinary: Floats, seasonal: Floats, period: int, sign: float) -> Floats:
    polynomial = np.zeros(len(ordinary) + period * len(seasonal) + 1)
    for i in range(len(ordinary) + 1):
        for j in range(len(seasonal) + 1):
            left, right = sign * ordinary[i - 1] if i else 1.0, sign * seasonal[j - 1] if j else 1.0
            polynomial[i + period * j] += left * right
    return polynomial


@routine
def _filter_sums(problem: Problem, ar: Floats, ma: Floats, mean: float) -> tuple[float, float, int]:
    horizon = len(ma)  # Any will do.
    constants, state = pack_polynomials(
        ar, problem.differences, ma, mean, horizon, not problem.conditional, EXACT_UP_TO
    )
    errors, variances, _, _ = filter_packed(constants, state, problem.series, horizon)
    squares, logs, count = 0.0, 0.0, 0
    for t in range(len(errors)):
        if not math.isnan(errors[t]):
            squares, count = squares + errors[t] ** 2 / variances[t], count + 1
            logs += math.log(variances[t]) if variances[t] != 1 else 0.0
    return squares, logs, count


@routine
def _innovation_sums(problem: Problem, ar: Floats, ma: Floats, mean: float) -> tuple[float, float, int]:
    """Filter a series without gaps in O(r) a step, by the Chandrasekhar recursions.

    From a stationary start, the state's covariance changes by a matrix of rank one each step, so one
    vector (`change`) and its weight are enough to move the gain on.
    """
    n, r = len(problem.series), max(len(ar) - 1, len(ma))
    recursion = np.zeros(r)
    for lag in range(1, len(ar)):
        recursion[lag - 1] = -ar[lag]
    # In this form of the state, moving on is a shift plus a multiple of `recursion`.
    state, gain, change = np.zeros(r + 1), np.zeros(r + 1), np.zeros(r + 1)
    variance, squares, logs, product, t = 1.0, 0.0, 0.0, 1.0, 0
    if not problem.conditional:
        gamma = arma_autocovariances(recursion[: len(ar) - 1], ma, r)
        variance = gamma[0]
        for i in range(r):
            for lag in range(min(i + 1, len(ar))):
                gain[i] += ar[lag] * gamma[i + 1 - lag]
            change[i] = gain[i]
        weight = -1.0 / variance
        while t < n and variance - 1 > 1e-10:
            error, head = problem.series[t] - mean - state[0], change[0]
            squares += error * error / variance
            product *= variance
            if product > 1e100:
                logs, product = logs + math.log(product), 1.0
            _move(state, recursion, state[0], gain, error / variance)
            _move(change, recursion, head, gain, -head / variance)
            following = variance + weight * head * head
            for i in range(r):
                gain[i] = gain[i] * (following / variance) + weight * head * change[i]
            weight *= variance / following
            variance, t = following, t + 1
        if not variance > 0.999:  # Rounding has taken over, next to a unit root.
            return math.inf, 0.0, n
    for i in range(r):
        gain[i] = recursion[i] + (ma[i + 1] if i + 1 < len(ma) else 0.0)
    for value in problem.series[t:]:
        error = value - mean - state[0]
        squares += error * error
        _move(state, recursion, state[0], gain, error)
    return squares, logs + math.log(product), n


@inlined
def _move(vector: Floats, recursion: Floats, head: float, gain: Floats, size: float) -> None:
    for i in range(len(recursion)):
        vector[i] = vector[i + 1] + recursion[i] * head + gain[i] * size
