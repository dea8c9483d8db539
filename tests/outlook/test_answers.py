import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.sarimax import SARIMAX

from streamfc import Arima, Forecaster
from streamfc.arima import lead_covariances
from tests.depth import examples, slow
from tests.feeds import current, engine_for, noise, outlook_of, pour

HOUR, DAY = 3600, 86400


def poured(values, step, **rule):
    pour(engine := engine_for(**rule), step * np.arange(len(values)), values)
    return engine


def at(outlook, time):
    return [np.interp(time, outlook.times, x) for x in (outlook.forecast, outlook.lower, outlook.upper)]


def test_a_given_model_is_the_kalman_filter_at_every_lead():
    model, values = Arima(ar=[0.5], d=1, ma=[0.3], variance=2.0), np.cumsum(noise(200))
    outlook = outlook_of(poured(values, HOUR, model=model), "10d")
    oracle = SARIMAX(values, order=(1, 1, 1)).filter([0.5, 0.3, 2.0]).get_forecast(240)
    np.testing.assert_allclose(outlook.forecast, oracle.predicted_mean, atol=1e-6)
    np.testing.assert_allclose(np.transpose([outlook.lower, outlook.upper]), oracle.conf_int(), atol=1e-5)
    distance = 1.959964 * np.sqrt(lead_covariances(model, 240).sum())
    total = oracle.predicted_mean.sum()
    assert outlook.total["forecast"] == pytest.approx(total)
    assert outlook.total["limits"]["95"] == pytest.approx(
        {"lower": total - distance, "upper": total + distance}
    )


def test_the_limits_of_a_total_allow_for_errors_that_move_together():
    """Over n steps, the sum's σ is √n for noise, and about n^1.5 / √3 for a random walk."""
    for values, sigma in ((noise(3000), 144**0.5), (np.cumsum(noise(3000)), 144**1.5 / 3**0.5)):
        limits = outlook_of(poured(500 + values, 600), "1d").total["limits"]["95"]
        assert 0.7 < (limits["upper"] - limits["lower"]) / (2 * 1.96 * sigma) < 2.2


def test_the_total_of_a_counter_is_its_rise():
    engine = poured(np.cumsum(120 + noise(2000)), 60, counter=True)
    assert outlook_of(engine, "1d").total["forecast"] == pytest.approx(120 * 1440, rel=0.01)


def test_it_starts_with_the_published_forecast_and_leaves_it_without_a_jump():
    times = 300 * np.arange(3000)
    engine = poured(100 + 20 * np.sin(2 * np.pi * times / DAY) + np.cumsum(noise(3000)) / 5, 300)
    outlook, message = outlook_of(engine, "1d"), current(engine)
    np.testing.assert_allclose(outlook.forecast[:12], message["forecast"])
    np.testing.assert_allclose(outlook.upper[:12], message["limits"]["95"]["upper"])
    assert np.abs(np.diff(outlook.forecast)).max() < 1  # The shape alone moves by up to 0.44.


def test_a_short_history_still_sees_the_week_and_the_slow_trend():
    times = 600 * np.arange(70 * 144)
    true = 100 + times / DAY + 20 * np.sin(2 * np.pi * times / DAY) - 30 * (times // DAY % 7 >= 5)
    outlook = outlook_of(poured((true + noise(len(true)))[: 56 * 144], 600, history=600), "14d")
    assert len(outlook.times) == 500
    assert np.abs(outlook.forecast - np.interp(outlook.times, times, true)).mean() < 4


@slow
def test_two_years_of_hours_show_the_season_of_the_year():
    times = HOUR * np.arange(24 * (840 + 180))
    true = 100 + 40 * np.sin(2 * np.pi * times / (365.25 * DAY)) + 10 * np.sin(2 * np.pi * times / DAY)
    outlook = outlook_of(poured((true + noise(len(true)))[: 24 * 840], HOUR, history=512), "180d")
    assert np.abs(outlook.forecast - np.interp(outlook.times, times, true)).mean() < 8  # A level line: 45.


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("kind", "tolerance"), [("smooth", 0.5), ("whole", 1), ("bursts", 4)])
def test_a_disk_four_days_ahead(kind, tolerance, seed):
    rng, steps = np.random.default_rng(seed), np.arange(14 * 288)
    line, bursts = 83 + (steps - steps[-1]) / 96, np.cumsum(rng.poisson(1 / 24, len(steps)) / 4)
    disks = {"smooth": line + rng.normal(0, 0.01, len(line)), "whole": line.round()}
    outlook = outlook_of(poured(disks.get(kind, 83 + bursts - bursts[-1]), 300), threshold=95)
    forecast, lower, upper = at(outlook, full := 300 * steps[-1] + 4 * DAY)
    assert abs(forecast - 95) < tolerance
    assert lower <= 95 <= upper
    assert outlook.breach["earliest"] <= min(outlook.breach["at"], full)
    assert max(outlook.breach["at"], full) <= (outlook.breach["latest"] or np.inf)


def test_the_time_of_a_breach_does_not_depend_on_the_span():
    days = np.arange(12 * 144) / 144
    engine = poured(40 + 3 * days + 8 * (days % 1), 600, maximum=100)
    (at,) = {outlook_of(engine, span, threshold=95).breach["at"] for span in ("5d", "30d", "1y")}
    assert at == pytest.approx(15.9 * DAY, abs=0.25 * DAY)


def test_a_threshold_below_is_reached_by_falling():
    engine = poured(50 - np.arange(500) / 24 + noise(500) / 50, HOUR)
    breach = outlook_of(engine, "30d", threshold=10).breach
    assert (breach["direction"], breach["at"]) == ("below", pytest.approx(40 * DAY, abs=6 * HOUR))
    assert outlook_of(engine, "30d", threshold=100).breach["at"] is None


def test_open_hours_leave_out_nights_and_weekends():
    times = np.array([t for t in 4 * DAY + HOUR * np.arange(24 * 42) if t // DAY % 7 not in (2, 3)])
    times = times[(times % DAY >= 9 * HOUR) & (times % DAY < 17 * HOUR)]
    pour(engine := engine_for(hours="Mon-Fri 09:00-17:00", step="1h"), times, 50 + noise(len(times)))
    outlook = outlook_of(engine)
    np.testing.assert_array_equal(outlook.times, times[-40:] + 7 * DAY)
    assert outlook.total["forecast"] == pytest.approx(40 * 50, rel=0.02)


@examples(25)
@given(
    st.lists(st.one_of(st.floats(-1e300, 1e300), st.sampled_from([0, 1, np.nan])), min_size=1, max_size=70),
    st.sampled_from([0.01, 60, HOUR, DAY, 7 * DAY]),
    st.sampled_from(["1s", "1d", "3650d"]),
)
def test_any_series_has_a_sound_outlook_or_a_reason(values, step, span):
    try:
        outlook = outlook_of(poured(values, step), span, threshold=1)
    except ValueError as error:
        reason = str(error)
    else:
        reason = ""
        assert 1 <= len(outlook.times) <= 500
    assert not reason or any(cause in reason for cause in ("no value", "too large", "no length in time"))


def test_a_forecaster_without_times_is_asked_in_steps():
    forecaster = Forecaster()
    for value in range(100):
        forecaster.update(2 * value)
    assert forecaster.outlook("300 steps").forecast[-1] == pytest.approx(798, rel=0.01)
    with pytest.raises(ValueError, match="give a span such as '500 steps'"):
        forecaster.outlook("7d")


@pytest.mark.parametrize(
    ("span", "reason"), [("soon", "duration"), ("-1d", "duration"), ("9999w", "20 years")]
)
def test_a_bad_span_is_refused(span, reason):
    with pytest.raises(ValueError, match=reason):
        Forecaster().outlook(span)


@pytest.mark.parametrize("share", [0.01, 0.1])
def test_the_limits_of_a_rare_event_include_none(share):
    values = (np.random.default_rng(0).random(2000) < share) * 1.0
    assert not outlook_of(poured(values, HOUR), "30d").lower.any()


@pytest.mark.parametrize("seed", range(3))
def test_three_days_of_a_steady_slope_are_carried_on(seed):
    values = 40 + 0.05 * np.arange(72) + 0.3 * noise(72, seed)
    assert outlook_of(poured(values, HOUR), "30d").forecast[-1] == pytest.approx(40 + 0.05 * 791, abs=4)
