"""Forecasts from a whole series by the difference equation, and the size of their errors."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.arima.polynomials import quotient
from streamfc.arima.weights import psi_weights
from streamfc.errors import UserError


def difference_forecast(model: Arima, values: ArrayLike, horizon: int) -> Floats:
    """Return Ẑₙ(1) … Ẑₙ(horizon), taking the shocks before the first difference as zero.

    >>> difference_forecast(Arima(ar=[0.6], mean=9.0), [9.6, 9, 9, 8.9], 2).round(3).tolist()
    [8.94, 8.964]
    """
    z, differences = np.asarray(values, dtype=float), model.difference_polynomial
    lost = len(differences) - 1
    if len(z) < lost or not np.isfinite(z).all():
        raise UserError(f"the difference equation needs at least {lost} values and no gaps; use run_filter")
    ar, ma = model.ar_polynomial, model.ma_polynomial
    drift = model.constant - model.mean * ar.sum()  # Zero unless an AR root at 1 leaves no mean.
    w = np.convolve(z, differences)[lost : len(z)] - model.mean if len(z) else z
    n = len(w)
    shocks = quotient(np.convolve(np.append(w, 0), ar)[:n] - drift, ma, n)
    w = quotient(np.convolve(np.append(shocks, np.zeros(horizon)), ma) + drift, ar, n + horizon)
    z = np.append(z, w[n:] + model.mean)
    for t in range(len(z) - horizon, len(z)):
        z[t] -= differences[:0:-1] @ z[t - lost : t]
    return z[-horizon:]


def error_variances(model: Arima, horizon: int) -> Floats:
    """Return σ² (ψ₀² + … + ψₗ₋₁²) for l = 1 … horizon."""
    return model.variance * np.cumsum(psi_weights(model, horizon) ** 2)


def normal_quantile(level: float) -> float:
    """Return the multiple of the standard error that encloses `level` per cent."""
    if not 0 < level < 100:
        raise UserError(f"a level is a percentage between 0 and 100, not {level}")
    return -NormalDist().inv_cdf((100 - level) / 200)


def limits(model: Arima, forecast: Floats, level: float = 95) -> tuple[Floats, Floats]:
    """Return the lower and upper Gaussian limits about forecasts for leads 1, 2, …."""
    half_width = normal_quantile(level) * np.sqrt(error_variances(model, len(forecast)))
    return forecast - half_width, forecast + half_width


def lead_covariances(model: Arima, horizon: int) -> Floats:
    """Return the matrix Cov(eₙ(k), eₙ(l)) of errors from one origin, for k, l = 1 … horizon."""
    lag = np.subtract.outer(np.arange(horizon), np.arange(horizon))
    loadings = np.tril(psi_weights(model, horizon)[lag])
    return model.variance * loadings @ loadings.T


def origin_covariances(model: Arima, lead: int, lags: int) -> Floats:
    """Return Cov(eₙ(lead), eₙ₋ⱼ(lead)) for j = 0 … lags; it is zero from j = lead on."""
    psi = psi_weights(model, lead + lags)
    psi[lead:] = 0
    return model.variance * np.correlate(psi, psi[:lead], "valid")
