import numpy as np
import pytest
from scipy.signal import lfilter

from streamfc.config import Config
from streamfc.errors import UserError
from streamfc.method import NEAR_LEADS
from streamfc.rules import Rule
from tests.feeds import check_promises, current, engine_for, feed, noise, pour

DAY = 86400


def daily(count, step):
    times = step * np.arange(count)
    return times, 100 + 40 * np.sin(2 * np.pi * times / DAY) + 15 * np.sin(6 * np.pi * times / DAY)


def numbers(engine):
    check_promises(message := current(engine))
    return np.array([message["forecast"], *message["limits"]["95"].values()])


def test_the_forecast_for_a_lead_does_not_depend_on_the_horizon():
    times, shape = daily(1300, 600)
    found = []
    for horizon in (1, 5, 12, 50, NEAR_LEADS, 300, 1500):
        pour(
            engine := engine_for(horizon=horizon), times, shape + np.cumsum(noise(1300)) / 3 + noise(1300, 1)
        )
        found.append(numbers(engine))
    for shorter in found:
        np.testing.assert_allclose(shorter, found[-1][:, : shorter.shape[1]], rtol=1e-6)


def test_a_week_of_minutes_along_a_line():
    engine, line = engine_for(horizon=10080), 40 + np.arange(13080) / 1000
    pour(engine, 60 * np.arange(3000), line[:3000] + noise(3000) / 20)
    forecast, lower, upper = numbers(engine)
    assert np.abs(forecast - line[3000:]).max() < 0.5
    assert np.all((lower <= line[3000:]) & (line[3000:] <= upper))
    assert upper[-1] - lower[-1] > upper[1000] - lower[1000]


@pytest.mark.parametrize("horizon", [280, 288, 900])
def test_a_horizon_beyond_the_season_keeps_its_shape(horizon):
    times, shape = daily(1500 + horizon, 300)
    pour(engine := engine_for(horizon=horizon), times[:1500], shape[:1500] + noise(1500))
    assert np.abs(numbers(engine)[0] - shape[1500:]).mean() < 1.5


def test_far_leads_follow_a_shift_between_two_outlooks():
    walk, engine = np.cumsum(noise(2000)) + 500, engine_for(horizon=600)
    pour(engine, 60 * np.arange(2000), walk)
    before = numbers(engine)[0]
    pour(engine, 60 * np.arange(2000, 2020), np.full(20, walk[-1] + 100))
    assert np.all(numbers(engine)[0] - before > 50)


def test_far_limits_hold_a_departure_that_the_experts_expect_to_end():
    values = 100 + lfilter([1], [1, -0.95], noise(2100))
    pour(engine := engine_for(horizon=600), 60 * np.arange(2100), values)
    pour(engine, 60 * np.arange(2100, 2115), np.linspace(values[-1], 118, 15))
    forecast, _, upper = numbers(engine)
    assert forecast[-1] < 112
    assert upper[-1] > 118


def test_a_duration_gives_each_series_its_own_leads():
    engine = engine_for(horizon="2h")
    steps = {"minutes": 60, "quarters": 900, "days": DAY}
    messages = feed(engine, [(name, step * k, 5.0) for k in range(20) for name, step in steps.items()])
    assert [len(message["forecast"]) for message in messages[-3:]] == [120, 8, 1]
    assert len(feed(engine, [("untimed", None, 5.0)] * 20)[-1]["forecast"]) == 12
    assert engine.under_old_rules(engine.names) == []


def test_a_duration_follows_a_change_of_step():
    engine = engine_for(horizon="1h")
    feed(engine, [("s", 60 * k, 5.0) for k in range(200)])
    assert len(feed(engine, [("s", 12000 + 300 * k, 5.0) for k in range(200)])[-1]["forecast"]) == 12


def test_a_duration_is_cut_short_at_the_limit():
    config = Config.parse({"defaults": {"horizon": "1w"}, "limits": {"horizon": 100}})
    engine = engine_for(*(rule.to_dict() for rule in config.rules))
    assert len(feed(engine, [("s", k, 5.0) for k in range(20)])[-1]["forecast"]) == 100


def test_a_rule_overrides_a_default_horizon_of_either_kind():
    series = [{"match": "count", "horizon": 3}, {"match": "other"}]
    engine = engine_for(
        *(r.to_dict() for r in Config.parse({"defaults": {"horizon": "1h"}, "series": series}).rules)
    )
    messages = feed(engine, [(name, 60 * k, 5.0) for k in range(20) for name in ("count", "other")])
    assert [len(message["forecast"]) for message in messages[-2:]] == [3, 60]


@pytest.mark.parametrize("horizon", ["soon", "0h", "-1d"])
def test_a_horizon_that_is_neither_is_refused(horizon):
    with pytest.raises(UserError, match="duration"):
        Rule.parse({"horizon": horizon})
