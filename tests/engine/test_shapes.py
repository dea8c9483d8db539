"""Forecasts and limits that are right at each hour and on each kind of day."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

import streamfc
from streamfc.engine import Plan
from tests.feeds import engine_for, feed, noise

HOUR, DAY = 3600, 86400
MONDAY = datetime(2025, 6, 2, tzinfo=UTC).timestamp()


def run(values, step, start=MONDAY, **rule):
    """Return the engine, and the forecasts, lower and upper limits by origin and lead."""
    engine = engine_for(**rule)
    messages = feed(engine, [("s", start + step * k, value) for k, value in enumerate(values)])
    limits = ([m["limits"]["95"][side] for m in messages] for side in ("lower", "upper"))
    return engine, *map(np.array, ([m["forecast"] for m in messages], *limits))


def seasons(engine):
    return [expert.season for expert in engine.series("s").plan.experts if expert.season]


def solar(days):
    hours = np.arange(48 * days) / 2 % 24
    clouds = np.repeat(np.random.default_rng(0).uniform(0.3, 1, days), 48) + 0.03 * noise(48 * days)
    return hours, np.round(4000 * np.maximum(0, np.sin((hours - 6) * np.pi / 12)) * clouds)


def office(hours, days_off):
    return np.where((hours % 24 >= 8) & (hours % 24 < 18) & ~days_off, 80.0, 20.0)


@pytest.mark.parametrize("lead", [1, 7, 12])
def test_limits_are_wide_in_noisy_hours_and_narrow_in_quiet_ones(lead):
    hours = np.arange(12_000) // 4 % 24
    sigma = np.where((hours >= 9) & (hours < 17), 5.0, 1.0)
    values = 100 + sigma * noise(12_000)
    _, _, lower, upper = run(values, 900)
    lower, upper, values, sigma = (
        *(x[8000:-lead, lead - 1] for x in (lower, upper)),
        *(x[8000 + lead :] for x in (values, sigma)),
    )
    for size in (1, 5):
        assert np.mean(((lower <= values) & (values <= upper))[sigma == size]) == pytest.approx(
            0.95, abs=0.025
        )
        assert np.mean((upper - lower)[sigma == size]) == pytest.approx(3.92 * size, rel=0.2)


def test_even_noise_gets_no_rhythm_and_one_fitted_expert():
    plan = run(100 + noise(3000), 900)[0].series("s").plan
    assert (plan.rhythms, plan.corrects, len(plan.experts)) == ((), False, 1)


@pytest.mark.parametrize("zeros", [False, True])
def test_limits_follow_the_level_where_errors_grow_with_it(zeros):
    rate = np.exp(np.tile(np.repeat([0.0 if zeros else 3.0, 5.0, 7.0, 4.0], 60), 8))
    values = np.random.default_rng(0).poisson(rate)
    _, _, lower, upper = run(values, 7)
    settled = (np.arange(len(rate)) % 60 > 40) & (np.arange(len(rate)) > 1000)
    widths = [np.median((upper - lower)[settled & (rate == np.exp(level)), 0]) for level in (4.0, 7.0)]
    assert widths[1] / widths[0] == pytest.approx(np.exp(1.5), rel=0.5)


def test_a_night_that_is_always_zero_is_forecast_as_zero_with_narrow_limits():
    hours, values = solar(25)
    _, forecast, lower, upper = run(values, 1800, horizon=48)
    night = np.abs(np.roll(hours, -1)[np.add.outer(np.arange(480, 1100), np.arange(48))] - 12) > 6.5
    assert not forecast[480:1100][night].any()
    assert upper[480:1100][night].mean() < 4000 / 20
    assert lower.min() == 0


def test_a_night_that_is_not_zero_after_all_is_followed():
    _, values = solar(20)
    _, forecast, _, _ = run(np.r_[values, np.full(6, 500.0)], 1800)
    assert forecast[-1, 0] > 250


def test_a_cloudy_morning_scales_the_rest_of_the_day():
    _, values = solar(30)
    sun = np.maximum(0, np.sin((np.arange(48) / 2 - 6) * np.pi / 12))
    engine, forecast, _, _ = run(np.r_[values, np.round(1400 * sun[:21])], 1800)
    assert any(season.slope for season in seasons(engine))
    assert forecast[-1] == pytest.approx(1400 * sun[21:33], abs=200)  # An average day has 2,600 at noon.


@pytest.mark.parametrize(("first_day_off", "shift"), [(5, 0), (4, 0), (5, 10)])
def test_days_off_are_known_from_the_second_weekend(first_day_off, shift):
    """Whichever days they are, and though the rule names no time zone."""
    hours = np.arange(4 * 24 * 15) / 4 + shift
    shape = office(hours, (hours // 24 - first_day_off) % 7 < 2)
    _, forecast, _, _ = run(shape + noise(len(hours)), 900)
    later = np.flatnonzero(hours > 10 * 24)[:-12]
    assert np.abs(forecast[later, 11] - shape[later + 12]).max() < 15  # The wrong kind of day is 60 out.


def test_a_day_off_is_seen_from_more_than_a_day_away():
    """From the second Thursday, Friday is a working day and Saturday is not."""
    hours = np.arange(24 * 14)
    shape = office(hours, hours // 24 % 7 >= 5)
    forecast = run((shape + noise(len(hours)))[: 24 * 10 + 12], HOUR, horizon=84)[1]
    assert np.array_equal(forecast[-1] > 50, shape[-84:] > 50)


@pytest.mark.parametrize("step", [HOUR, DAY])
def test_a_holiday_is_a_day_off_and_spoils_no_later_day(step):
    hours = np.arange(0, 24 * 110, step // HOUR) + (12 if step == DAY else 0)
    holidays = np.isin(hours // 24, (17, 32, 91))  # Juneteenth, Independence Day and Labor Day.
    shape = office(hours, (hours // 24 % 7 >= 5) | holidays)
    start = MONDAY + HOUR * hours[0]
    told, untold = (
        run(shape + noise(len(hours)), step, start, **rule)[1] for rule in ({"holidays": "US"}, {})
    )
    later = np.flatnonzero(hours > 24 * 70)[:-12]
    assert np.abs(told[later, 11] - shape[later + 12]).max() < 10
    assert np.abs(untold[later, 11] - shape[later + 12]).max() > 40


def daily_errors(days, shape, **rule):
    """Return the errors three days ahead, as shares, over the last year."""
    engine, values = engine_for(**rule), shape * (1 + 0.02 * noise(len(days)))
    messages = feed(engine, zip(["s"] * len(days), map(date.isoformat, days), values, strict=True))
    return (np.array([m["forecast"][2] for m in messages[:-3]]) / shape[3:] - 1)[-365:]


@pytest.mark.parametrize("weekend", [0.6, 1.0])
def test_the_turn_of_the_month_is_found(weekend):
    days = [date(2025, 6, 2) + timedelta(k) for k in range(800)]
    turn = np.array([day.day == 1 or (day + timedelta(1)).day == 1 for day in days])
    shape = 1000 * np.where(np.arange(800) % 7 >= 5, weekend, 1) * (1 + 0.6 * turn)
    errors = np.abs(daily_errors(days, shape))
    assert errors[turn[-365:]].mean() < 0.06
    assert errors[~turn[-365:]].mean() < 0.02


@pytest.mark.parametrize("pay_day", [10, 15, 25])
def test_a_fixed_day_of_the_month_is_found(pay_day):
    days = [date(2025, 6, 2) + timedelta(k) for k in range(800)]
    paid = np.array([day.day == pay_day for day in days])
    errors = np.abs(daily_errors(days, 1000 + 600.0 * paid))
    assert errors[paid[-365:]].mean() < 0.06
    assert errors[~paid[-365:]].mean() < 0.02


def test_the_last_business_day_of_the_month_is_found():
    days = [day for day in (date(2025, 6, 2) + timedelta(k) for k in range(1200)) if day.weekday() < 5]
    last = np.diff([day.month for day in days], append=0) != 0
    errors = np.abs(daily_errors(days[:-1], 1000 + 600.0 * last[:-1], step="business_day"))
    assert errors[last[:-1][-365:]].mean() < 0.06


def test_a_date_of_the_year_is_found():
    days = [date(2018, 1, 1) + timedelta(k) for k in range(2950)]
    christmas = np.array([(day.month, day.day) == (12, 25) for day in days])
    errors = daily_errors(
        days, 1000 * np.where(np.arange(2950) % 7 >= 5, 0.8, 1) * np.where(christmas, 0.4, 1)
    )
    assert abs(errors[christmas[-365:]].item()) < 0.3


def test_a_yearly_profile_of_weeks_does_not_drift():
    phase = np.arange(900) * 7 / 365.2425 % 1
    shape = 100 + 50 * np.exp(-(((phase - 0.5) * 25) ** 2))
    forecast = run(shape + noise(900), 7 * DAY)[1]
    assert np.abs(forecast[-112:-12, 11] - shape[-100:]).max() < 6


@pytest.mark.parametrize("wild", [65535, -1e9])
@pytest.mark.parametrize(("at", "length"), [(900, 1), (130, 1), (900, 3), (900, 8)])
def test_wild_readings_do_not_come_back_through_a_profile(wild, at, length):
    hours = np.arange(1400)
    shape = office(hours, hours // 24 % 7 >= 5) + 20 * np.sin(hours * np.pi / 12) + 50
    values = shape + noise(1400)
    values[at : at + length] = wild
    errors = np.abs(run(values, HOUR)[1][:-1, 0] - shape[1:])
    assert errors[max(at + 20, 200) :].max() < 40  # By then it has seen a weekend.
    assert errors[max(at + 20, 400) :].max() < 15


def test_a_spike_that_comes_every_day_is_not_wild():
    shape = np.where(np.arange(288 * 8) % 288 == 100, 5000.0, 10.0)
    forecast = run(shape + noise(len(shape)), 300)[1]
    assert forecast[288 * 7 + 94, 5] == pytest.approx(5000, rel=0.05)


def test_a_yearly_peak_that_has_come_twice_is_not_wild():
    shape = np.where(np.arange(154) % 52 == 50, 490.0, 100.0)
    forecast = streamfc.fit(shape + 3 * noise(154), seasons=[52]).forecast.forecast
    assert forecast[0] == pytest.approx(490, rel=0.05)


@pytest.mark.parametrize("first_day", [20, 35, 42])
def test_a_new_nightly_peak_is_forecast_once_most_cycles_have_it(first_day):
    hours = np.arange(24 * (first_day + 16))
    peaks = (hours % 24 == 2) & (hours >= 24 * first_day)
    forecast = run(50 + 10 * np.sin(hours * np.pi / 12) + noise(len(hours)) + 200 * peaks, HOUR)[1]
    assert forecast[:-1, 0][peaks[1:]][12:].min() > 230


def test_a_season_of_the_least_numbers_is_fitted():
    engine = engine_for()
    values = 1e-310 * (2 + np.sin(np.arange(300) * np.pi / 12) + 0.05 * noise(300))
    feed(engine, [("s", MONDAY + HOUR * k, value) for k, value in enumerate(values)])
    assert seasons(engine)


FALLING = np.linspace(100, 2, 300) + 0.3 * noise(300)


@pytest.mark.parametrize(
    ("values", "rule", "is_negative"),
    [
        (FALLING, {}, False),
        (FALLING, {"model": {"order": [0, 2, 1]}}, False),
        (FALLING, {"minimum": -50}, True),
        (FALLING, {"breach_below": -1}, True),
        (FALLING, {"model": {"d": 1, "mean": -0.33}}, True),
        (np.r_[-1, np.full(2500, 100) + 0.3 * noise(2500, 1), FALLING], {}, True),
        (np.r_[-1, FALLING[-150:]], {"history": 64}, True),
    ],
    ids=["auto", "order", "minimum", "breach", "given", "once, before the history", "and young"],
)
def test_what_has_never_been_negative_is_not_forecast_to_be(values, rule, is_negative):
    _, forecast, lower, _ = run(values, 60, **rule)
    assert (forecast[-1, -1] < 0, lower.min() < 0) == (is_negative, is_negative)


def test_a_plan_survives_its_stored_form():
    plan = run(solar(12)[1], 1800)[0].series("s").plan
    assert plan.rhythms
    assert Plan.from_data(plan.to_data()) == plan
