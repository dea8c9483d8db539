import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc import Arima
from streamfc.arima.polynomials import has_roots_beyond
from streamfc.arima.sample import quantiles
from tests.models import models


def test_both_sign_conventions_and_both_intercepts_name_one_model():
    ours = Arima(ar=[0.5], ma=[0.3], mean=10, seasonal={"period": 4, "ma": [0.2]})
    assert ours == Arima(ar=[0.5], theta=[-0.3], constant=5, seasonal={"period": 4, "theta": [-0.2]})
    assert ours.theta == (-0.3,)
    assert ours.label == "ARIMA(1,0,1)(0,0,1)[4]"


@given(models)
def test_roots_are_roots_and_plain_data_makes_the_model_again(model):
    for roots, polynomial in ((model.ar_roots, model.ar_polynomial), (model.ma_roots, model.ma_polynomial)):
        assert len(roots) == len(polynomial) - 1
        np.testing.assert_allclose(np.atleast_1d(np.poly(1 / roots)), polynomial, atol=1e-9)
    assert Arima(**model.to_dict()) == model
    assert model.state_size == max(len(model.full_ar_polynomial) - 1, len(model.ma_polynomial))


@pytest.mark.parametrize(
    ("model", "stationary", "invertible"),
    [
        (Arima(ar=[0.9], d=1, ma=[0.9]), True, True),
        (Arima(ar=[1.0], ma=[-1.0]), False, False),
        (Arima(ar=[0.5, 0.6]), False, True),
        (Arima(seasonal={"period": 288, "ar": [0.9999], "ma": [1.5]}), True, False),
    ],
)
def test_stationarity_and_invertibility(model, stationary, invertible):
    assert (model.is_stationary, model.is_invertible) == (stationary, invertible)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ar": [1.25]}, "ar is explosive: its root 0.8 "),
        ({"ma": [2.0]}, "ma is not invertible: its root -0.5 "),
        ({"ar": [0, -4.0]}, r"root -?0\+0.5i"),
        ({"seasonal": {"period": 12, "ma": [-2.0]}}, "seasonal ma is not invertible: its root 0.5 "),
        ({"ma": [0.1], "theta": [0.1]}, "not both"),
        ({"mean": 1, "constant": 1}, "not both"),
        ({"variance": -1}, "variance"),
        ({"d": 1.5}, "whole number"),
        ({"ar": [float("nan")]}, "finite"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        Arima(**arguments).require_stable()


@given(
    st.lists(st.floats(-1.5, 1.5).map(lambda c: round(c, 3)), max_size=8), st.sampled_from([0.9, 1.001, 1.3])
)
def test_the_quick_test_of_roots_agrees_with_finding_them(coefficients, radius):
    least = np.abs(np.roots([*coefficients[::-1], 1])).min(initial=np.inf)
    assert abs(least - radius) < 1e-6 or has_roots_beyond(radius, coefficients, 1) == (least > radius)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0, 1))
def test_quantiles_are_numpys(values, share):
    assert quantiles(np.array([*values, np.nan]), share) == pytest.approx(
        [np.quantile(values, share)], abs=1e-6
    )
