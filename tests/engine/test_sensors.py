import numpy as np
import pytest

from streamfc import Arima, Forecaster, arima, backtest
from streamfc.rules import Rule
from tests.feeds import engine_for, feed, held, noise

WIND = np.round(5 + arima.simulate(Arima(ar=[0.8], variance=81), 1500, 0), 1) % 360


def rows(values, order=None):
    return [("s", 60.0 * k, values[k]) for k in (range(len(values)) if order is None else order)]


def off(a, b):
    return (np.subtract(a, b) + 180) % 360 - 180


def test_a_reading_outside_valid_is_a_missing_step_and_is_counted_and_reported():
    values, reports = 21 + noise(300) / 10, []
    sentinels, missing = values.copy(), values.copy()
    sentinels[200:220], sentinels[250], missing[[*range(200, 220), 250]] = 65535, -999, np.nan
    engine = engine_for(valid=[-10, 50])
    assert feed(engine, rows(sentinels), rejections=reports) == feed(engine_for(), rows(missing))
    assert (engine.series("s").invalid, {report.kind for report in reports}, len(reports)) == (
        21,
        {"invalid"},
        21,
    )
    assert "value -999 at time 1970-01-01T04:10:00Z is outside valid = [-10, 50]" in reports[-1].reason


def test_a_forecaster_goes_on_past_an_invalid_reading():
    forecaster = Forecaster(valid=(0, 100))
    assert [forecaster.update(value).value for value in (0, 100, 100.5)] == [0, 100, None]


def test_an_angle_is_forecast_through_north_as_anywhere_else():
    north, south = (
        feed(engine_for(circular=360), rows(WIND)),
        feed(engine_for(circular=360), rows((WIND + 180) % 360)),
    )
    assert [m["value"] for m in north] == pytest.approx(WIND, abs=1e-8)
    assert all(0 <= angle < 360 for m in north for angle in m["forecast"])
    assert np.abs(off([m["forecast"] for m in north[100:]], [m["forecast"] for m in south[100:]])).min() > 179
    assert [m["residual"] for m in north[100:]] == pytest.approx([m["residual"] for m in south[100:]], abs=1)


def test_an_angle_may_turn_for_ever():
    forecaster = Forecaster(circular=360, horizon=3)
    for k in range(300):
        message = forecaster.update(100 * k % 360)
    assert off(message.forecast, 100 * np.arange(300, 303)) == pytest.approx(0, abs=1e-3)
    assert forecaster.values.tolist() == [100 * k % 360 for k in range(300)]
    assert forecaster.residuals[-100:] == pytest.approx(0, abs=1e-3)


def test_an_angles_limits_reach_no_further_than_half_a_turn():
    message = Forecaster(Arima(d=1, variance=100**2), circular=360, horizon=2, levels=[80]).update(350)
    assert (message.lower.round().tolist(), message.upper.round().tolist()) == ([222, 170], [478, 530])


def test_a_backlog_can_show_that_an_angle_went_the_long_way_round():
    angles, rule = 7.0 * np.arange(80) % 360, {"circular": 360, "model": {"d": 1, "ma": [0.9]}}
    late = feed(engine_for(**rule), rows(angles, np.r_[0:30, 70:73, 30:70, 73:80]))[-1]
    assert late["forecast"] == pytest.approx(feed(engine_for(**rule), rows(angles))[-1]["forecast"])


def test_a_series_can_become_an_angle_with_its_history():
    feed(engine := engine_for(), rows(WIND[:500]))
    engine.set_rules([Rule(circular=360)])
    engine.commands.retune("s")
    assert list(held(engine).values()) == pytest.approx(WIND[:500])
    assert np.abs(off(feed(engine, rows(WIND, range(500, 520)))[-1]["forecast"], 5)).max() < 45


def test_a_backtest_measures_an_angles_errors_the_shorter_way():
    first = backtest(WIND, circular=360).scores[0]
    assert first["mae"] < first["naive_mae"] < 9
    assert first["coverage_95"] == pytest.approx(0.95, abs=0.02)
