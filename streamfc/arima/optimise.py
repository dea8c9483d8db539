"""BFGS and the Hessian, compiled together with the likelihood."""

import math

import numpy as np

from streamfc._compiled import entry, kernel, routine
from streamfc._types import Floats
from streamfc.arima.likelihood import Problem, constrain, deviance

MAX_ITERATIONS = 300
# The longest step in the free parameters. A longer one lands where tanh is flat.
LONGEST_STEP = 1.0
DIFFERENCE = 1e-7


@entry
def minimise(problem: Problem, start: Floats, tolerance: float) -> tuple[Floats, float]:
    """Return the free parameters at a minimum of the deviance, and that minimum.

    It stops when a step gains, and the next promises, less than `tolerance` in deviance.
    """
    size, x = len(start), start.copy()
    value = deviance(problem, constrain(problem, x))
    gradient, inverse = _gradient(problem, x, value), np.zeros((size, size))
    direction, trial, turn = np.empty(size), np.empty(size), np.empty(size)
    gained, fresh = 0.0, True
    for _ in range(MAX_ITERATIONS):
        slope, longest = 0.0, 0.0
        for i in range(size):
            for j in range(size if fresh else 0):
                inverse[i, j] = 0.5 if i == j else 0.0
            direction[i] = -_dot(inverse[i], gradient)
            slope, longest = slope + direction[i] * gradient[i], max(longest, abs(direction[i]))
        if not slope < 0 or max(gained, -slope) < tolerance:
            break
        length, reached = min(1.0, LONGEST_STEP / longest), math.inf
        while length * longest > 1e-9:
            for i in range(size):
                trial[i] = x[i] + length * direction[i]
            reached = deviance(problem, constrain(problem, trial))
            if reached <= value + 1e-4 * length * slope:
                break
            length *= max(0.1, -0.5 * length * slope / (reached - value - length * slope))
        if not reached < value:
            if fresh:
                break
            fresh = True
            continue
        following = _gradient(problem, trial, reached)
        for i in range(size):
            direction[i], turn[i], x[i] = trial[i] - x[i], following[i] - gradient[i], trial[i]
        _learn_curvature(inverse, direction, turn, trial)
        gained, value, gradient, fresh = value - reached, reached, following, False
    return x, value


@entry
def hessian(problem: Problem, coefficients: Floats, step: float) -> Floats:
    """Return the second derivatives of the deviance in the coefficients, by central differences."""
    size, twice = len(coefficients), 2 * deviance(problem, coefficients)
    second = np.zeros((size, size))
    for i in range(size):
        for j in range(i, -1, -1):
            bend = -twice  # Along coefficient i, and at once along j if that is another.
            for side in (-step, step):
                moved = coefficients.copy()
                moved[i], moved[j] = coefficients[i] + side, coefficients[j] + side
                bend += deviance(problem, moved)
            bend /= step * step
            second[i, j] = second[j, i] = bend if i == j else (bend - second[i, i] - second[j, j]) / 2
    return second


@routine
def _gradient(problem: Problem, x: Floats, value: float) -> Floats:
    gradient, moved = np.empty(len(x)), x.copy()
    for i in range(len(x)):
        moved[i] = x[i] + DIFFERENCE
        gradient[i] = (deviance(problem, constrain(problem, moved)) - value) / DIFFERENCE
        moved[i] = x[i]
    return gradient


@kernel
def _learn_curvature(inverse: Floats, step: Floats, turn: Floats, work: Floats) -> None:
    """The BFGS update of the inverse Hessian. Where the surface bends the wrong way, step further."""
    bend = _dot(step, turn)
    for i in range(len(step)):
        work[i] = _dot(inverse[i], turn)
    share = (1 + _dot(turn, work) / bend) / bend
    for i in range(len(step)):
        for j in range(len(step)):
            if bend > 1e-16:
                inverse[i, j] += share * step[i] * step[j] - (work[i] * step[j] + step[i] * work[j]) / bend
            else:
                inverse[i, j] *= 2.0


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
