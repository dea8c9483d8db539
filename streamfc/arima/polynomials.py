"""Polynomials in the backshift operator B, as coefficient arrays from B⁰ upwards."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import entry
from streamfc._types import Floats


def lag_polynomial(coefficients: Sequence[float], sign: int, period: int = 1) -> Floats:
    """Return 1 + sign·(c₁ B^period + c₂ B^(2·period) + …)."""
    polynomial = np.zeros(len(coefficients) * period + 1)
    polynomial[::period] = [1.0, *[sign * c for c in coefficients]]
    return polynomial


def product(*factors: Floats) -> Floats:
    result: Floats = np.array(factors[0] if factors else [1.0], float)
    for factor in factors[1:]:
        result = np.convolve(result, factor) if len(factor) > 1 else result * factor[0]
    return result


@lru_cache(maxsize=64)
def differences(d: int, period: int, seasonal_d: int) -> tuple[float, ...]:
    """Return (1-B)ᵈ (1-B^period)^seasonal_d."""
    lags = [1] * d + [period] * seasonal_d
    return tuple(product(*(lag_polynomial([1.0], -1, lag) for lag in lags)).tolist())


def quotient(numerator: Floats, denominator: Floats, count: int) -> Floats:
    """Return the first `count` terms of numerator / denominator; the denominator starts with 1."""
    terms = np.zeros(count)
    terms[: len(numerator)] = numerator[:count]
    reverse = denominator[:0:-1]
    if len(reverse):
        for j in range(1, count):
            known = min(j, len(reverse))
            terms[j] -= reverse[-known:] @ terms[j - known : j]
    return terms


def roots(coefficients: Sequence[float], sign: int, period: int = 1) -> NDArray[np.complex128]:
    """Return the roots in B of a `lag_polynomial`, solving in B^period for accuracy."""
    if not len(coefficients):
        return np.zeros(0, np.complex128)
    if len(coefficients) == 1 and coefficients[0]:
        found = np.array([-sign / coefficients[0]], np.complex128)
    else:
        found = np.roots(lag_polynomial(coefficients, sign)[::-1]).astype(np.complex128)
    if period == 1:
        return found
    turns = np.exp(2j * np.pi * np.arange(period) / period)
    return np.outer(found ** (1 / period), turns).ravel()


def has_roots_beyond(radius: float, coefficients: Sequence[float], sign: int) -> bool:
    """Whether all the roots of a `lag_polynomial` lie outside a circle, by Schur and Cohn's test.

    It is far quicker than finding them.

    >>> has_roots_beyond(1.9, [0.5], -1), has_roots_beyond(2.1, [0.5], -1)
    (True, False)
    """
    if len(coefficients) < 2:
        return not len(coefficients) or abs(coefficients[0] * radius) < 1
    return _steps_down(np.array(coefficients, float), float(radius), float(sign))


@entry
def _steps_down(terms: Floats, radius: float, sign: float) -> bool:
    """Whether each last coefficient is under 1 in size, as the degree is lowered. `terms` is overwritten."""
    for lag in range(len(terms)):
        sign *= radius
        terms[lag] *= sign
    for degree in range(len(terms) - 1, -1, -1):
        last = terms[degree]
        if not abs(last) < 1:
            return False
        for i in range((degree + 1) // 2):
            a, b = terms[i], terms[degree - 1 - i]
            terms[i] = (a - last * b) / (1 - last * last)
            terms[degree - 1 - i] = (b - last * a) / (1 - last * last)
    return True
