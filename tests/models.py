"""Random models, and slow, obvious ways to forecast with them."""

import numpy as np
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from streamfc import Arima


def stable_polynomial(rng, order):
    inverse_roots = rng.uniform(-0.85, 0.85, order).astype(complex)
    if order >= 2 and rng.random() < 0.5:
        inverse_roots[:2] = rng.uniform(0.3, 0.9) * np.exp(np.array([1j, -1j]) * rng.uniform(0.3, 2.8))
    return np.atleast_1d(np.poly(inverse_roots)).real[1:]


def random_model(seed, **overrides):
    rng = np.random.default_rng(seed)
    p, d, q = rng.integers(0, 3, 3)
    arguments = {"ar": -stable_polynomial(rng, p), "d": d, "ma": stable_polynomial(rng, q)}
    arguments |= {"variance": rng.uniform(0.5, 2), "mean": rng.choice([0, 0.7])}
    if rng.random() < 0.4:
        ar, seasonal_d, ma = rng.integers(0, 2, 3)
        arguments["seasonal"] = {
            "period": rng.choice([4, 7, 12]),
            "ar": -stable_polynomial(rng, ar),
            "d": seasonal_d * (d < 2),
            "ma": stable_polynomial(rng, ma),
        }
    return Arima(**arguments | overrides)


seeds = st.integers(0, 2**32)
models = seeds.map(random_model)


def sarimax(model, values, **options):
    """Return statsmodels' form of the model, and its parameters."""
    season = model.seasonal
    seasonal_order = (len(season.ar), season.d, len(season.ma), season.period if season.period > 1 else 0)
    oracle = SARIMAX(
        values,
        order=(len(model.ar), model.d, len(model.ma)),
        seasonal_order=seasonal_order,
        trend="c",
        **{"use_exact_diffuse": True, "tolerance": 0} | options,
    )
    return oracle, [model.constant, *model.ar, *model.ma, *season.ar, *season.ma, model.variance]


def kalman_forecast(model, values, horizon):
    """Return forecasts and standard errors from statsmodels' exact Kalman filter."""
    # The path that the mean drives is taken out first, so the oracle needs no intercept.
    path = lfilter([1], model.difference_polynomial, np.full(len(values) + horizon, model.mean))
    oracle, parameters = sarimax(model, values - path[: len(values)])
    result = oracle.filter([0, *parameters[1:]]).get_forecast(horizon)
    return result.predicted_mean + path[len(values) :], result.se_mean
