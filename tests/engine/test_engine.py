import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamfc import Arima, Forecaster, arima
from tests.feeds import engine_for, feed, noise
from tests.models import kalman_forecast, random_model, seeds

cuts = st.lists(st.integers(0, 300), max_size=12)


@given(seeds, cuts)
def test_updating_equals_recomputing_from_scratch_for_any_cut_into_batches(seed, cuts):
    rng = np.random.default_rng(seed)
    models = {name: random_model([seed, k]) for k, name in enumerate("ab")}
    rules = [
        {"match": name, "model": model, "horizon": 3 + 20 * k}
        for k, (name, model) in enumerate(models.items())
    ]
    values = np.where(rng.random(300) < 0.03, np.nan, np.cumsum(rng.normal(size=300)))
    names = rng.choice(["a", "b", "auto"], 300)
    observations = [(str(name), None, value) for name, value in zip(names, values, strict=True)]
    messages = feed(engine_for(*rules), observations, cuts)
    assert messages == feed(engine_for(*rules), observations)
    assert [m["series"] for m in messages] == list(names)
    for name, model in models.items():
        own = [m for m in messages if m["series"] == name]
        assert [m["seq"] for m in own] == list(range(1, len(own) + 1))
        for n in (60, len(own)):
            forecast, errors = kalman_forecast(model, values[names == name][:n], len(own[0]["forecast"]))
            assert_allclose((own[n - 1]["forecast"] - forecast) / errors, 0, atol=1e-6)
            assert_allclose(own[n - 1]["limits"]["95"]["upper"] - forecast, 1.959964 * errors, rtol=1e-5)


def test_consecutive_messages_satisfy_the_updating_equation():
    model = Arima(ar=[0.5, -0.2], d=1, ma=[0.4])
    old, new = feed(engine_for(model=model), [("s", None, v) for v in np.cumsum(noise(100))])[-2:]
    assert new["residual"] == new["value"] - old["forecast"][0]
    assert_allclose(
        new["forecast"][:-1], old["forecast"][1:] + arima.psi_weights(model, 12)[1:] * new["residual"]
    )


def test_a_missing_step_moves_the_forecasts_up_and_widens_the_limits():
    f = Forecaster(Arima(ar=[0.6], mean=9.0, variance=0.1), horizon=4, levels=[80, 99.5])
    before, after = f.update(8.9), f.update(None)
    assert (after.value, after.residual, after.n) == (None, None, 2)
    assert list(after.limits) == ["80", "99.5"]
    assert_allclose(after.forecast[:3], before.forecast[1:])
    assert_allclose(after.upper[:3], before.upper[1:])


def test_history_and_residuals_are_bounded_and_in_order():
    f, values = Forecaster(Arima(d=1), history=128), np.cumsum(noise(1000))
    values[900:980] = np.nan
    for value in values:
        f.update(value)
    assert_array_equal(f.values, values[-128:])
    assert_allclose(f.residuals[-16:], np.diff(values)[-16:])


def test_the_first_matching_rule_wins_and_many_series_stay_apart():
    engine = engine_for({"match": "s1*", "model": {"d": 1}, "horizon": 1}, {"match": "s*", "model": {"d": 1}})
    feed(engine, [(f"s{i}", None, i + step) for step in range(3) for i in range(2000)])
    for i, message in enumerate(feed(engine, [(f"s{i}", None, None) for i in range(2000)])):
        assert message["forecast"] == [i + 2] * (1 if str(i).startswith("1") else 12)


@pytest.mark.parametrize("value", ["abc", float("inf"), [1], True])
def test_a_bad_value_changes_nothing(value):
    f = Forecaster(Arima(d=1))
    f.update(3)
    with pytest.raises(ValueError, match="value"):
        f.update(value)
    assert f.update(None).seq == 2
