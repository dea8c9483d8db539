import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR, VARMAX
from statsmodels.tsa.statespace.sarimax import SARIMAX

from streamfc import Arima, arima
from tests.feeds import noise, var_series
from tests.models import random_model, seeds


@given(seeds)
def test_a_sum_has_the_sum_of_the_autocovariances(seed):
    parts = [random_model([seed, k], d=0, seasonal=None) for k in range(3)]
    total = arima.add(*parts)
    assert_allclose(
        arima.autocovariances(total, 20), sum(arima.autocovariances(m, 20) for m in parts), atol=1e-6
    )
    assert total.is_invertible
    assert total.mean == pytest.approx(sum(m.mean for m in parts))


def test_the_orders_of_sums():
    assert arima.add(Arima(ar=[0.5, 0.2, 0.1]), Arima()).label == "ARIMA(3,0,3)"
    assert arima.add(Arima(ar=[0.5]), Arima(ar=[0.5], variance=2)).label == "ARIMA(1,0,0)"
    assert arima.add(Arima(d=1), Arima(mean=9)).theta == pytest.approx([(3 - 5**0.5) / 2])


def test_var_agrees_with_statsmodels():
    values = var_series(600)
    model, oracle = arima.estimate_var(values, d=0), VAR(values).fit(8, ic="bic")
    assert_allclose(model.ar, oracle.coefs, atol=1e-10)
    assert_allclose(model.constant, oracle.intercept)
    assert_allclose(model.psi_weights(10), oracle.ma_rep(9), atol=1e-10)
    forecast, errors = model.forecast(values, 10)
    assert_allclose(forecast + 1.959964 * errors, oracle.forecast_interval(values[-2:], 10)[2], rtol=1e-7)


@pytest.mark.filterwarnings("ignore")
def test_var_with_missing_members_is_the_kalman_filter():
    values = var_series(200)
    model = arima.estimate_var(values, 2, 0)
    values[[150, 197, 198, 199], 0] = values[[150, 198], 1] = np.nan
    root = np.linalg.cholesky(model.covariance)[np.tril_indices(2)]
    oracle = (
        VARMAX(values, order=(2, 0))
        .filter(np.r_[model.constant, np.hstack(model.ar).ravel(), root])
        .get_forecast(6)
    )
    assert_allclose(model.forecast(values, 6), [oracle.predicted_mean, oracle.se_mean], atol=1e-7)


def test_var_differences_the_members_that_need_it():
    steps = var_series(500)
    values = np.column_stack([np.cumsum(steps[:, 0]), steps[:, 1]])
    model = arima.estimate_var(values, 2)
    expected = VAR(steps[1:]).fit(2).forecast(steps[-2:], 5)
    assert model.d == (1, 0)
    assert_allclose(
        model.forecast(values, 5)[0],
        np.column_stack([values[-1, 0] + np.cumsum(expected[:, 0]), expected[:, 1]]),
    )


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 0)])
def test_regression_with_arima_errors_agrees_with_statsmodels(order):
    x = np.column_stack([np.cumsum(noise(300, 1)), noise(300, 2)])
    y = x @ [2, -1] + arima.simulate(Arima(ar=[0.6], d=order[1], ma=[0.3]), 300, 3)
    fit = arima.estimate_transfer(y, x.T, [arima.Shape(0, 0, 0)] * 2, arima.Order(*order))
    oracle = SARIMAX(y, x, order=order).fit(disp=False, cov_type="approx")
    assert_allclose([t.omega[0] for t in fit.transfers], oracle.params[:2], atol=1e-3)
    assert_allclose(np.ravel(fit.standard_errors), oracle.bse[:2], rtol=0.05)
    assert fit.noise.log_likelihood == pytest.approx(oracle.llf, abs=0.01)


@pytest.mark.parametrize(
    "truth", [arima.Transfer(3, (4.7,), (0.7,)), arima.Transfer(0, (-2.0,)), arima.Transfer(7, (1.0, 2.0))]
)
@pytest.mark.parametrize("d", [0, 1])
def test_a_simulated_transfer_function_is_recovered(truth, d):
    x = arima.simulate(Arima(ar=[0.6], d=d), 500, 1)
    effect = lfilter([0] * truth.delay + list(truth.omega), [1, *(-c for c in truth.delta)], x)
    fit = arima.estimate_transfer(
        effect + arima.simulate(Arima(ar=[0.5], mean=10), 500, 2), [x, np.ones(500)]
    )
    found, constant = fit.transfers
    assert found.delay == truth.delay
    assert_allclose(found.weights(15), truth.weights(15), atol=0.15)
    assert constant.omega == (0,)
