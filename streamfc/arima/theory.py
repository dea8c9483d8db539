"""Autocovariances, ACF and PACF that a model implies for its differenced series."""

import numpy as np

from streamfc._compiled import entry, routine
from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.errors import UserError


def autocovariances(model: Arima, lags: int) -> Floats:
    """Return γ₀ … γ_lags."""
    if not model.is_stationary:
        raise UserError("a model with an AR root on or inside the unit circle has no autocovariances")
    return model.variance * arma_autocovariances(-model.ar_polynomial[1:], model.ma_polynomial, lags)


def acf(model: Arima, lags: int) -> Floats:
    """Return ρ₀ = 1, ρ₁ … ρ_lags."""
    gamma = autocovariances(model, lags)
    return gamma / float(gamma[0])


def pacf(model: Arima, lags: int) -> Floats:
    """Return 1, then the partial autocorrelations at lags 1 … lags."""
    return durbin_levinson(acf(model, lags))


def durbin_levinson(rho: Floats) -> Floats:
    """Turn autocorrelations from lag 0 into partial autocorrelations from lag 0."""
    return partials_of(np.array(rho, float))


@entry
def partials_of(rho: Floats) -> Floats:
    partial, ar, variance = np.ones(len(rho)), np.zeros(len(rho)), 1.0
    for k in range(1, len(rho)):
        left = rho[k]
        for lag in range(1, k):
            left -= ar[lag] * rho[k - lag]
        partial[k] = ar[k] = last = left / variance if variance > 1e-14 else 0.0
        for lag in range(1, k // 2 + 1):
            ar[lag], ar[k - lag] = ar[lag] - last * ar[k - lag], ar[k - lag] - last * ar[lag]
        variance *= 1 - last * last
    return partial


@entry
def arma_autocovariances(ar: Floats, ma_polynomial: Floats, lags: int) -> Floats:
    """Return γ₀ … γ_lags for unit shock variance: the pure AR's, convolved with the pure MA's."""
    q = len(ma_polynomial) - 1
    pure = _ar_autocovariances(ar, lags + q)
    gamma = np.zeros(lags + 1)
    for shift in range(q + 1):
        weight = 0.0
        for j in range(q + 1 - shift):
            weight += ma_polynomial[j] * ma_polynomial[j + shift]
        if weight != 0.0:
            weight *= 0.5 if shift == 0 else 1.0
            for k in range(lags + 1):
                gamma[k] += weight * (pure[k + shift] + pure[abs(k - shift)])
    return gamma


@routine
def _ar_autocovariances(ar: Floats, lags: int) -> Floats:
    """Run Durbin-Levinson backwards, which takes O(p²) where solving Yule-Walker takes O(p³)."""
    p = len(ar)
    predictor = np.empty((p + 1, p + 1))  # Row k predicts from the last k values.
    for j in range(p):
        predictor[p, j] = ar[j]
    gamma = np.zeros(lags + 1)
    gamma[0] = 1.0
    for k in range(p, 0, -1):
        last = predictor[k, k - 1]
        inflation = 1.0 / (1.0 - last * last)
        gamma[0] *= inflation
        for j in range(k - 1):
            predictor[k - 1, j] = (predictor[k, j] + last * predictor[k, k - 2 - j]) * inflation
    for k in range(1, lags + 1):
        order, total = min(k, p), 0.0
        for j in range(order):
            total += predictor[order, j] * gamma[k - 1 - j]
        gamma[k] = total
    return gamma
