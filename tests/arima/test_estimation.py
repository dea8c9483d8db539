import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from streamfc import Arima, arima
from tests.models import models, random_model, sarimax, seeds

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore::UserWarning"
)


def orders(model):
    season = model.seasonal
    return (len(model.ar), model.d, len(model.ma)), (len(season.ar), season.d, len(season.ma), season.period)


@given(models, seeds)
def test_the_log_likelihood_is_the_exact_one(model, seed):
    values = arima.simulate(model, 90, seed)
    fit = arima.estimate(values, *orders(model), mean=True)
    oracle, parameters = sarimax(fit.model, values, simple_differencing=True, use_exact_diffuse=False)
    assert fit.log_likelihood == pytest.approx(oracle.loglike(np.array(parameters)), abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_the_maximum_is_at_least_statsmodels(seed):
    rng, model = np.random.default_rng(seed), random_model(seed)
    values = arima.simulate(model, 150, rng)
    if seed % 2:
        values[rng.integers(30, 150, 15)] = np.nan
    model = random_model(
        seed + 100 * (seed % 3 == 0), d=model.d, seasonal=model.seasonal
    )  # Often the wrong one.
    fit = arima.estimate(values, *orders(model), mean=True)
    oracle, parameters = sarimax(fit.model, values)
    assert oracle.loglike(np.array(parameters)) > oracle.fit(disp=False).llf - 0.01


def test_coefficients_and_standard_errors_agree_with_statsmodels():
    values = arima.simulate(Arima(ar=[0.7], d=1, ma=[0.4], seasonal={"period": 4, "ma": [-0.5]}), 400, 0)
    fit = arima.estimate(values, (1, 1, 1), (0, 0, 1, 4), mean=True)
    expected = sarimax(fit.model, values, simple_differencing=True)[0].fit(disp=False, cov_type="approx")
    assert fit.order.names == ["ar1", "ma1", "sma1", "drift"]
    assert_allclose([*fit.coefficients[:3], fit.model.variance], expected.params[1:], atol=1e-3)
    assert_allclose(fit.standard_errors[:3], expected.bse[1:4], rtol=0.01)
    assert (fit.aic, fit.aicc, fit.bic) == pytest.approx(
        (expected.aic, expected.aicc, expected.bic), abs=0.01
    )


@pytest.mark.parametrize("scale", [1e-140, 1e-9, 1e12, 1e140])
def test_units_do_not_matter(scale):
    values = arima.simulate(Arima(ar=[0.7], ma=[0.4], mean=1000), 200, 0)
    plain, scaled = (arima.estimate(values * k, (1, 0, 1)) for k in (1, scale))
    assert_allclose(scaled.coefficients / [1, 1, scale], plain.coefficients, rtol=1e-4)
    assert_allclose(scaled.standard_errors / [1, 1, scale], plain.standard_errors, rtol=1e-3)


def test_estimates_are_stable_whatever_the_data():
    for values in (1.05 ** np.arange(100), np.diff(np.random.default_rng(0).normal(size=60), 2), np.ones(50)):
        arima.estimate(values, (2, 0, 2)).model.require_stable()


def test_a_fits_order_can_be_estimated_again():
    values = arima.simulate(Arima(ar=[0.5], d=1), 100, 0)
    fit = arima.estimate(values, (1, 1, 0), (0, 0, 1, 4), mean=True)
    assert arima.estimate(values, fit.order).model == fit.model


@pytest.mark.parametrize("more", [{"mean": False}, {"seasonal_order": (1, 0, 0, 12)}])
def test_what_an_order_states_is_refused_beside_it(more):
    values = arima.simulate(Arima(ar=[0.5]), 100, 0)
    with pytest.raises(ValueError, match="give neither beside it"):
        arima.estimate(values, arima.estimate(values, (1, 0, 0)).order, **more)


def test_too_few_values_are_refused():
    with pytest.raises(ValueError, match="at least 6 values"):
        arima.estimate([1, 2, 4], (2, 1, 1))
