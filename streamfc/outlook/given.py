"""The outlook of a given model, which is followed to the letter at any lead."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.filtering import run_filter
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine import OutlookJob, TimeIndex
from streamfc.outlook.forecast_paths import ForecastPath, ceiling_of

# Beyond this many leads, a given model's series is forecast like any other.
MOST_LEADS = 1_000_000


def applies(past: OutlookJob, count: int) -> bool:
    return not past.rule.is_fitted and not past.rule.linked_names and count <= MOST_LEADS


def forecast_path(past: OutlookJob, time_index: TimeIndex, count: int) -> ForecastPath:
    from scipy.signal import fftconvolve, lfilter  # It is slow to load, and most programs never need it.

    model, transform = past.plan.experts[0].model, past.plan.transform
    filtered = run_filter(model, transform.apply(past.values), model.state_size)
    # Beyond the filter's own leads, the AR operator makes the constant of the forecasts.
    ar, inputs = model.full_ar_polynomial, np.full(max(count, model.state_size), model.constant)
    inputs[: model.state_size] = np.convolve(filtered.forecast, ar)[: model.state_size]
    forecast = lfilter([1.0], ar, inputs)[:count]
    psi = psi_of(past, len(inputs))
    variances = model.variance * np.cumsum(psi**2)
    # Missing steps add to the variance, and beyond the filter's own leads no more than at its last.
    added = filtered.standard_errors**2 - variances[: model.state_size]
    errors = np.sqrt(variances + np.pad(np.maximum(added, 0), (0, len(psi) - len(added)), "edge"))[:count]
    quantiles = np.repeat([normal_quantile(level) for level in past.rule.levels], 2)
    path = transform.invert(forecast)
    limits = [transform.invert(forecast + (-1) ** (k + 1) * z * errors) for k, z in enumerate(quantiles)]
    # Each coming shock reaches every later lead through ψ, and the sum through the transform's slope there.
    slopes = np.abs(path) ** (1 - transform.power)
    loadings = fftconvolve(slopes[::-1], psi[:count])[:count]
    total = quantiles * np.sqrt(model.variance * (loadings @ loadings))
    path = np.clip(path, past.floor, ceiling_of(past))
    distances = np.abs(np.clip(np.reshape(limits, (-1, count)), past.floor, ceiling_of(past)) - path)
    return ForecastPath(np.arange(1, count + 1), time_index.times(1, count), path, distances, total)


def psi_of(past: OutlookJob, count: int) -> Floats:
    from scipy.signal import lfilter

    model = past.plan.experts[0].model
    return np.asarray(lfilter(model.ma_polynomial, model.full_ar_polynomial, np.eye(1, count)[0]))
