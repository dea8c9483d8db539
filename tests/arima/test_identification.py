import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

from streamfc import Arima, arima
from streamfc.arima.diagnostics import root_warnings
from streamfc.arima.identify import choose_differences
from streamfc.arima.transform import BoxCox, choose_transform
from tests.feeds import noise
from tests.models import models, seeds


@pytest.mark.filterwarnings("ignore")
@given(models, seeds)
def test_statistics_agree_with_statsmodels(model, seed):
    values = arima.simulate(model, 200, seed)
    acf, band = stattools.acf(values, nlags=80, alpha=0.05)
    assert_allclose(arima.sample_acf(values, 80), acf, atol=1e-10)
    assert_allclose(arima.acf_band(acf, 200), band[:, 1] - acf, atol=1e-10)
    assert_allclose(arima.sample_pacf(values, 20), stattools.pacf(values, 20, "ldb"), atol=1e-7)
    assert arima.kpss(values, 5) == pytest.approx(stattools.kpss(values, nlags=5)[0])
    expected = acorr_ljungbox(values, [12], boxpierce=True, model_df=2).iloc[0]
    ours = arima.ljung_box(values, 12, 2), arima.box_pierce(values, 12, 2)
    assert_allclose(
        [[test.statistic, test.p_value] for test in ours], expected.to_numpy().reshape(2, 2), atol=1e-12
    )
    values[::7] = np.nan
    assert_allclose(arima.sample_acf(values, 9), stattools.acf(values, nlags=9, missing="conservative"))


@pytest.mark.parametrize(
    "model",
    [
        Arima(mean=5),
        Arima(ar=[1.0, -0.6], mean=5),
        Arima(d=1, ma=[-0.6]),
        Arima(ar=[0.5], d=1, mean=1),
        Arima(d=2),
        Arima(d=1, ma=[-0.4], seasonal={"period": 12, "d": 1, "ma": [-0.6]}),
    ],
    ids=lambda model: model.label,
)
def test_the_search_usually_finds_the_true_orders(model):
    found = [arima.select(arima.simulate(model, 500, seed), model.seasonal.period).best for seed in range(40)]
    assert sum(fit.model.label == model.label and fit.order.mean == bool(model.mean) for fit in found) >= 24


def test_the_search_keeps_to_its_budget():
    assert len(arima.select(np.cumsum(noise(200)), 12, budget=6).candidates) == 6


@pytest.mark.parametrize(("power", "expected"), [(0, 1), (0.5, 0.5), (1, 0)])
def test_the_transform_follows_how_the_spread_grows(power, expected):
    level = np.linspace(100, 2000, 400)
    assert choose_transform(level + 0.05 * level**power * noise(400)).power == expected


@pytest.mark.parametrize("power", [-0.5, 0, 0.3, 0.5, 1])
def test_a_transform_is_increasing_and_inverts_on_the_whole_line(power):
    transform, values = BoxCox(float(power), 1.0, 50.0), np.linspace(-20, 200, 111)
    assert np.all(np.diff(transform.apply(values)) > 0)
    assert_allclose(transform.invert(transform.apply(values)), values, atol=1e-9)


def test_checks_name_what_is_wrong():
    values = arima.simulate(Arima(ar=[1.0, -0.6]), 500, 1)
    right, small, large = (arima.check(arima.estimate(values, (p, 0, 0))) for p in (2, 1, 3))
    assert (right.adequate, right.warnings, right.ljung_box.degrees_of_freedom) == (True, (), 8)
    assert not small.adequate
    assert large.warnings == ("ar3, the last of its factor, is not significant",)
    assert "nearly cancel" in root_warnings(Arima(ar=[0.5], ma=[-0.45]))[0]
    assert "a difference too many" in root_warnings(Arima(d=1, ma=[-0.999]))[0]


def test_long_gaps_in_a_random_walk_ask_for_no_second_difference():
    walks = np.cumsum(np.random.default_rng(0).normal(size=(100, 1000)), axis=1)
    walks[:, np.arange(1000) % 24 >= 7] = np.nan
    assert sum(choose_differences(walk)[0] == 2 for walk in walks) <= 10  # The test is at 5%.


@pytest.mark.parametrize(("values", "lags"), [([], 5), (np.ones((20, 10)), 5), ([1, 2, 3], -1)])
def test_autocorrelations_refuse_what_is_no_series(values, lags):
    with pytest.raises(ValueError, match="a sequence of one or more values"):
        arima.sample_acf(values, lags)
