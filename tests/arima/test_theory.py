import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from statsmodels.tsa import arima_process as oracle

from streamfc import Arima, arima
from tests.models import models, random_model, seeds


@given(models)
def test_weights_agree_with_statsmodels(model):
    ar, ma = model.full_ar_polynomial, model.ma_polynomial
    assert_allclose(arima.psi_weights(model, 40), oracle.arma2ma(ar, ma, 40), atol=1e-9)
    assert_allclose(arima.pi_weights(model, 40), -oracle.arma2ar(ar, ma, 41)[1:], atol=1e-9)


@given(models)
def test_acf_and_pacf_agree_with_statsmodels(model):
    ar, ma = model.ar_polynomial, model.ma_polynomial
    assert_allclose(
        arima.autocovariances(model, 30), oracle.arma_acovf(ar, ma, 31, model.variance), atol=1e-8
    )
    assert_allclose(arima.pacf(model, 30), oracle.arma_pacf(ar, ma, 31), atol=1e-7)


@given(seeds)
def test_a_forecast_is_a_weighted_average_of_the_past(seed):
    model = random_model(seed, mean=0, d=1, seasonal=None)
    values = arima.simulate(model, 600, seed)
    for lead in (1, 2, 7):
        weights = arima.forecast_weights(model, lead, 600)
        assert weights.sum() == pytest.approx(1)
        assert weights @ values[::-1] == pytest.approx(arima.difference_forecast(model, values, lead)[-1])


def test_textbook_forecasts_and_limits():
    model = Arima(ar=[1.4, -0.7], d=1, variance=58000)
    forecast = arima.difference_forecast(model, [560, 580, 640, 770, 800], 3)
    assert_allclose(forecast, [751, 661.4, 570.26])
    assert_allclose(arima.error_variances(model, 2), [58000, 58000 * (1 + 2.4**2)])
    assert arima.limits(model, forecast, 80)[1][0] == pytest.approx(751 + 1.2815516 * 58000**0.5)


def test_error_covariances_match_those_of_simulated_forecasts():
    model = Arima(ar=[0.7], d=1, variance=2.0)
    z = arima.simulate(model, 400_000, 1)
    slope = np.diff(z, prepend=0)
    errors = np.array([np.roll(z, -k) - z - slope * sum(0.7 ** np.arange(1, k + 1)) for k in (1, 2, 3)])
    errors = errors[:, 1:-3]
    assert_allclose(arima.lead_covariances(model, 3), np.cov(errors), rtol=0.02)
    across = [np.mean(errors[2] * np.roll(errors[2], lag)) for lag in range(5)]
    assert_allclose(arima.origin_covariances(model, 3, 4), across, atol=0.2)


def test_simulation_starts_in_the_stationary_distribution():
    first = [arima.simulate(Arima(ar=[0.95], mean=5), 1, seed)[0] for seed in range(2000)]
    assert np.mean(first) == pytest.approx(5, abs=0.25)
    assert np.var(first) == pytest.approx(1 / (1 - 0.95**2), rel=0.1)


@given(models, seeds)
def test_the_eventual_forecast_function_passes_through_the_forecasts(model, seed):
    forecast = arima.difference_forecast(model, arima.simulate(model, 80, seed), 70)
    function = arima.eventual_forecast(model, forecast)
    leads = np.arange(function.first_lead, 71)
    assert_allclose(function(leads), forecast[leads - 1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (Arima(), "zero"),
        (Arima(d=1, ma=[0.4]), "constant"),
        (Arima(d=1, mean=2), "line"),
        (Arima(d=2, mean=2), "parabola"),
        (Arima(ar=[1.2, -0.6], mean=65), "constant + damped sine"),
        (Arima(ar=[1.0, -0.25], d=2), "line + exponential decay"),
        (Arima(ar=[1.0], constant=2), "line"),
        (Arima(d=1, seasonal={"period": 4, "d": 1}), "line + sine"),
    ],
)
def test_eventual_shapes(model, shape):
    forecast = arima.difference_forecast(model, [3, 1, 4, 1, 5, 9, 2, 6], 20)
    function = arima.eventual_forecast(model, forecast)
    assert function.shape == shape
    assert_allclose(function(np.arange(5, 21)), forecast[4:], atol=1e-8)
