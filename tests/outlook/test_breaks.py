"""Slopes, timings and cycles that change, or that shifts of level hide."""

import numpy as np
import pytest

from tests.feeds import current, engine_for, noise, outlook_of, pour

HOUR, DAY = 3600, 86400


def poured(step, values, **rule):
    alerts = pour(engine := engine_for(**rule), step * np.arange(len(values)), values)
    return engine, alerts


def battery(step, days):
    """It loses 15 points a day, and is replaced every five or six, for the last time on day 38.5."""
    times = np.arange(int(days * DAY / step)) * step / DAY
    replaced = np.cumsum([0, 5.5, 5, 6, 5.2, 5.8, 5.4, 5.6])
    return (
        100 - 15 * (times - replaced[np.searchsorted(replaced, times, "right") - 1]) + 0.2 * noise(len(times))
    )


@pytest.mark.parametrize("step", [300, HOUR])
def test_a_battery_is_forecast_to_run_down(step):
    engine, _ = poured(step, battery(step, 27.5 + 10 / 3), horizon=DAY // step)
    assert current(engine)["forecast"][-1] == pytest.approx(35, abs=3)


@pytest.mark.parametrize("step", [300, HOUR])
def test_an_outlook_goes_on_from_a_new_battery(step):
    outlook = outlook_of(poured(step, battery(step, 27.5 + 1.25))[0], "3d")
    assert outlook.forecast[-1] == pytest.approx(100 - 15 * 4.25, abs=4)


def test_an_outlook_expects_the_next_replacement_unless_it_is_overdue():
    assert outlook_of(poured(HOUR, battery(HOUR, 29))[0], "14d", threshold=2)["breach"]["at"] is None
    overdue = outlook_of(poured(HOUR, battery(HOUR, 46.5) + 50)[0], "14d", threshold=15)
    assert overdue["breach"]["at"] / DAY == pytest.approx(47.5, abs=0.3)


def test_a_breach_ends_soon_after_the_disk_is_cleared():
    days = np.arange(13 * 144) / 144
    values = np.where(days < 11, 40 + 4 * days, 30) + 0.05 * noise(len(days))
    _, alerts = poured(600, values, breach_above=90, breach_within="4d", anomaly=False)
    assert [alert["state"] for alert in alerts] == ["firing", "resolved"]
    assert 11 * DAY <= alerts[1]["time"] < 11 * DAY + 10 * HOUR


def test_growth_that_speeds_up_is_followed():
    rates = np.where(np.arange(47 * 24) < 40 * 24, 1, 5) / 24
    values = 500 + np.cumsum(rates * np.random.default_rng(0).gamma(4, 0.25, len(rates)))
    outlook = outlook_of(poured(HOUR, values)[0], "14d")
    assert outlook.forecast[-1] - values[-1] == pytest.approx(70, rel=0.25)
    assert outlook["limits"]["95"]["upper"][-1] > values[-1] + 70


def test_a_total_of_lumpy_demand_is_its_mean_and_not_its_median():
    rng = np.random.default_rng(0)
    values = (rng.random(900) < 0.2) * (1.0 + rng.poisson(4, 900))
    assert outlook_of(poured(DAY, values)[0], "30d").total["forecast"] == pytest.approx(
        30 * values.mean(), rel=0.25
    )


def test_a_batch_that_moves_is_forecast_at_its_new_time_within_days():
    hours = np.arange(26 * 48) / 2
    begins = np.where(hours < 21 * 24, 2, 5)
    values = 10 + 50 * ((hours % 24 >= begins) & (hours % 24 < begins + 2)) + noise(len(hours))
    forecast = current(poured(1800, values[:-48], horizon=48)[0])["forecast"]
    assert np.abs(forecast - values[-48:]).max() < 10


def test_a_cycle_need_not_be_a_whole_number_of_steps():
    values = 10 + 20 * (np.arange(3000) % 40.4 < 12) + noise(3000)
    plan = poured(60, values)[0].series("s").plan
    periods = [x.season.period + x.season.fraction for x in plan.experts if x.season]
    assert min(periods) == pytest.approx(40.4, abs=0.02)


def test_a_rota_may_repeat_by_the_fortnight():
    hours = np.arange(70 * 24)
    begins = np.where(hours // 168 % 2, 13, 5)
    values = (
        10
        + 50 * ((hours // 24 % 7 < 5) & (hours % 24 >= begins) & (hours % 24 < begins + 8))
        + noise(len(hours))
    )
    forecast = current(poured(HOUR, values[:-168], horizon=24)[0])["forecast"]
    assert np.abs(forecast - values[-168:-144]).mean() < 3


@pytest.mark.parametrize("hours", [1, 8])
def test_a_daily_batch_is_not_taken_for_refills(hours):
    clock = np.arange(32 * 96) / 4 % 24
    values = 20 + 60 * ((clock >= 3) & (clock < 3 + hours)) + noise(len(clock))
    outlook = outlook_of(poured(900, values[:-288])[0], "3d")
    assert np.abs(outlook.forecast - values[-288:]).mean() < 2


@pytest.mark.parametrize(("before", "after", "days"), [(2, 6, 7), (6, 2, 7), (4, 0, 20)])
def test_an_outlook_keeps_a_new_slope_and_allows_for_the_old(before, after, days):
    values = 500 + np.cumsum(np.repeat([before, after], [45 * 24, days * 24]) / 24)
    outlook = outlook_of(poured(HOUR, values + 0.2 * noise(len(values)))[0], "30d")
    assert outlook.forecast[-1] - values[-1] == pytest.approx(30 * after, abs=6)
    assert outlook.upper[-1] - outlook.lower[-1] > 10 * abs(after - before)


@pytest.mark.parametrize("step", [300, HOUR])
def test_a_battery_that_has_just_been_replaced_once_more(step):
    engine, _ = poured(step, battery(step, 27.75), horizon=DAY // step)
    assert outlook_of(engine, "3d").forecast[-1] == pytest.approx(100 - 15 * 3.25, abs=5)
    assert current(engine)["forecast"][-1] < 100


def test_an_outlook_after_a_gap_of_days():
    values = np.append(50 + noise(1500), np.full(1100, np.nan))
    assert outlook_of(poured(300, values)[0], "1d").forecast == pytest.approx(50, abs=1)


def test_tides_whose_cycle_is_short_in_steps():
    hours = np.arange(32 * 96) / 4
    waves = [(100, 12.4206), (35, 12), (20, 23.93), (15, 25.82)]
    values = 200 + sum(size * np.sin(2 * np.pi * hours / period + size) for size, period in waves)
    forecast = current(poured(900, (values + 3 * noise(len(hours)))[:-96], horizon=96)[0])["forecast"]
    assert np.abs(forecast - values[-96:]).mean() < 10
