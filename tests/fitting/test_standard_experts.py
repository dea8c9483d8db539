import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import linregress
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.holtwinters import SimpleExpSmoothing

import streamfc
from streamfc import Arima, arima
from streamfc.arima.autoregression import fit_autoregression
from streamfc.arima.filtering import run_filter
from streamfc.arima.model import Seasonal
from streamfc.fitting.random_walk import is_random_walk
from streamfc.fitting.standard_experts import long_autoregression, simple_methods
from tests.engine.test_robustness import garch
from tests.feeds import noise

TRENDING = 50 + np.cumsum(0.4 + noise(120)) + noise(120, 1)


def forecast(expert, values, leads=8):
    return run_filter(expert.model, values, leads).forecast[:leads]


def test_theta_is_exponential_smoothing_with_half_the_slope():
    """The formula is Hyndman and Billah's."""
    theta = simple_methods(TRENDING, 1)[0]
    alpha, slope = 1 - theta.model.theta[0], linregress(np.arange(120), TRENDING).slope
    smoothing = SimpleExpSmoothing(TRENDING, initialization_method="known", initial_level=TRENDING[0])
    level = smoothing.fit(alpha, optimized=False).forecast(8)
    assert_allclose(forecast(theta, TRENDING), level + slope / 2 * (np.arange(8) + 1 / alpha))


def test_the_seasonal_methods_keep_the_season():
    shape = np.tile([10.0, -5, 0, -5], 12)
    for expert in simple_methods(100 + shape[:40] + 0.1 * noise(40), 4):
        assert_allclose(forecast(expert, 100 + shape[:40] + 0.1 * noise(40)), 100 + shape[40:], atol=0.5)


def test_a_long_autoregression_agrees_with_statsmodels():
    values = arima.simulate(Arima(ar=[0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0.3], mean=7), 4000, 0)
    model, sigma, _ = fit_autoregression(values, 12)
    theirs, variance = burg(values, 12)
    assert_allclose(np.pad(model.ar, (0, 12 - len(model.ar))), theirs, atol=0.025)
    assert (sigma**2, model.mean) == pytest.approx((variance, values.mean()), rel=0.01)


@pytest.mark.parametrize(("factor", "period"), [(0.5, 168), (0, 1)])
def test_a_long_autoregression_has_a_seasonal_factor_where_its_errors_recur(factor, period):
    values = arima.simulate(Arima(ar=[0.7], seasonal=Seasonal(168, ar=[factor])), 4000, 0)
    model, sigma, _ = fit_autoregression(values, 12, [24, 168])
    assert (model.seasonal.period, sum(model.seasonal.ar)) == (period, pytest.approx(factor, abs=0.05))
    assert sigma == pytest.approx(1, abs=0.05)


def test_a_long_autoregression_is_added_only_where_distant_lags_matter():
    near, far = (arima.simulate(Arima(ar=ar), 2000, 0) for ar in ([0.8], [0.5, *[0] * 15, 0.3]))
    assert [len(long_autoregression(values, None, [])) for values in (near, far)] == [0, 1]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.cumsum(noise(2000)), True),
        (garch(4000), True),
        (np.cumsum(0.2 + noise(2000)), False),
        (np.cumsum(noise(2000)) + noise(2000, 1), False),
        (arima.simulate(Arima(ar=[0.95]), 4000, 0), False),
        (noise(600) + 5000 * (np.arange(600) == 300), False),
    ],
    ids=["walk", "volatile", "drift", "noisy", "reverting", "spike"],
)
def test_a_random_walk_is_told_from_what_can_be_forecast(values, expected):
    assert is_random_walk(values) == expected


@pytest.mark.parametrize("count", [12, 30])
def test_limits_on_short_series_allow_for_estimation_error(count):
    covered = []
    for seed in range(150):
        values = 100 + np.cumsum(1 + np.cumsum(0.1 * noise(count + 6, seed + 1000)) + noise(count + 6, seed))
        m = streamfc.fit(values[:count], horizon=6).forecast
        covered.append((m.lower <= values[count:]) & (values[count:] <= m.upper))
    assert 0.92 <= np.mean(covered) <= 0.995


def test_a_series_that_is_mostly_zero_is_forecast_nearer_zero_than_its_mean():
    sales = np.random.default_rng(0).poisson(0.3, 60)
    assert np.median(sales) == 0
    assert streamfc.fit(sales).forecast.forecast.max() < sales.mean()
