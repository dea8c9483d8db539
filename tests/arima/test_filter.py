import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamfc import Arima, arima
from streamfc.arima.filter import UNSETTLED
from streamfc.arima.filtering import filter_packed
from streamfc.arima.packing import pack
from tests.models import kalman_forecast, models, random_model, seeds


@given(models, seeds)
def test_the_filter_is_the_exact_kalman_filter_with_gaps_anywhere(model, seed):
    rng = np.random.default_rng(seed)
    values = arima.simulate(model, rng.integers(70, 200), rng)
    values[rng.random(len(values)) < 0.1] = np.nan
    result = arima.run_filter(model, values, 30)
    forecast, errors = kalman_forecast(model, values, 30)
    assert_allclose((result.forecast - forecast) / errors, 0, atol=1e-6)
    assert_allclose(result.standard_errors, errors, rtol=1e-6)


@given(seeds)
def test_the_conditional_start_is_the_difference_equation(seed):
    model = random_model(seed, start="conditional")
    values = arima.simulate(model, 20, seed)
    result = arima.run_filter(model, values, 15)
    assert_allclose(result.forecast, arima.difference_forecast(model, values, 15), atol=1e-8)
    assert_allclose(result.standard_errors**2, arima.error_variances(model, 15))


def test_an_ma_root_on_the_unit_circle_gives_the_running_mean():
    values = np.random.default_rng(0).normal(5, 1, 1000)
    result = arima.run_filter(Arima(d=1, ma=[-1.0]), values)
    assert result.forecast[0] == pytest.approx(values.mean(), abs=1e-10)
    assert result.standard_errors[0] ** 2 == pytest.approx(1 + 1 / 1000)


def test_an_ar_root_on_the_unit_circle_is_a_difference():
    result = arima.run_filter(Arima(ar=[1.0], constant=2), [1, 4, 5], 2)
    assert_allclose(result.forecast, [7, 9])
    assert_allclose(result.standard_errors**2, [1, 2])


def test_forecasts_stay_at_the_last_value_while_starting_values_are_unknown():
    airline = Arima(d=1, ma=[-0.4], seasonal={"period": 12, "d": 1, "ma": [-0.6]})
    assert_allclose(arima.run_filter(airline, [1e6], 12).forecast, 1e6)
    assert_allclose(arima.run_filter(airline, [1e6, 2e6, 3e6], 9).forecast, 3e6)


@given(models)
def test_the_covariance_is_dropped_once_the_gain_is_psi(model):
    constants, state = pack(model, 12)
    filter_packed(constants, state, arima.simulate(model, 3000, 0), 1)
    assert not state[UNSETTLED]


def test_rounding_does_not_build_up_over_a_million_updates_with_two_differences():
    model = Arima(ar=[0.5], d=2, ma=[-0.4])
    values = arima.simulate(model, 1_000_000, 3)
    streamed = arima.run_filter(model, values, 12).forecast
    assert_allclose(streamed, arima.difference_forecast(model, values[-200:], 12), rtol=1e-13)
    shocks = lfilter(model.ar_polynomial, model.ma_polynomial, np.diff(values, 2))
    drift = arima.run_filter(model, values).residuals[-1000:] - shocks[-1000:]
    assert np.abs(drift).max() < 200 * np.spacing(np.abs(values[-1000:]).max())


def test_a_long_season_starts_conditionally_and_widens_its_limits_in_a_gap():
    model = Arima(ar=[0.5], d=1, mean=0.1, seasonal={"period": 100, "d": 1, "ma": [-0.5]})
    values = arima.simulate(model, 350, 0)
    assert_allclose(arima.run_filter(model, values[:50], 3).forecast, values[49])
    expected = arima.difference_forecast(model, values, 12)
    assert_allclose(arima.run_filter(model, values, 12).forecast, expected, atol=1e-8)
    gap = arima.run_filter(model, [*values, np.nan, np.nan], 10)
    assert_allclose(gap.forecast, expected[2:], atol=1e-8)
    assert_allclose(gap.standard_errors**2, arima.error_variances(model, 12)[2:])
