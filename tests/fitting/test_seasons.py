from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamfc.fitting.days_off import WEEKEND, find_days_off
from streamfc.fitting.periods import peak_periods
from streamfc.fitting.refit import refit
from tests.depth import slow
from tests.feeds import engine_for, feed, noise, pour

MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()


def run(shape, step, count, **rule):
    """Feed the shape plus noise; return the engine, and errors against the shape by origin and lead."""
    engine = engine_for(**rule)
    times = [None] * count if step is None else MONDAY + step * np.arange(count)
    messages = feed(engine, zip(["s"] * count, times, shape[:count] + noise(count), strict=True))
    ahead = np.lib.stride_tricks.sliding_window_view(shape[1 : count + 12], 12)
    return engine, np.array([m["forecast"] for m in messages]) - ahead


def periods(engine):
    """An untried season has no diagnostics."""
    plan = engine.series("s").plan
    return {x.season.period for x in plan.experts if x.season and (x.diagnostics or len(plan.experts) == 1)}


def office(hours):
    return np.where((hours % 24 >= 9) & (hours % 24 < 17) & (hours // 24 % 7 < 5), 80.0, 20.0)


@slow
def test_a_week_of_minutes_keeps_its_sharp_edges_and_its_weekends():
    engine, errors = run(office(np.arange(41_000) / 60), 60, 40_320)
    assert periods(engine) == {1440, 10080}
    assert np.abs(errors[-10080:]).max() < 10
    assert 4 * 10080 <= engine.series("s").capacity <= 50_048


def test_the_history_keeps_to_its_bound_and_to_what_the_seasons_need():
    assert run(office(np.arange(6000) / 12), 300, 5000, history=1500)[0].series("s").capacity == 1536
    engine, _ = run(np.zeros(6000), 300, 5000)
    assert (periods(engine), engine.series("s").capacity) == (set(), 1024)


@pytest.mark.parametrize("period", [5, 37, 500])
def test_a_period_that_no_calendar_has_is_found(period):
    shape = 5 * np.sin(2 * np.pi * np.arange(5100) / period) + 4 * (np.arange(5100) % period < period / 3)
    _, errors = run(shape, None, 5000)
    assert np.sqrt(np.mean(errors[-500:] ** 2)) < 0.6


@pytest.mark.parametrize("seed", range(5))
def test_noise_has_no_peaks(seed):
    assert peak_periods(noise(1000, seed)) == []


def test_daily_seasons_follow_the_local_clock():
    zone = ZoneInfo("Europe/Berlin")  # The clocks go forward on the 28th day.
    hours = np.array([datetime.fromtimestamp(MONDAY + 1800 * k, zone).hour for k in range(1500)])
    shape = np.where((hours >= 9) & (hours < 17), 80.0, 20.0)
    assert np.abs(run(shape, 1800, 1480, timezone=zone.key)[1][-300:]).max() < 10
    assert np.abs(run(shape, 1800, 1480)[1][-300:]).max() > 30


def test_an_old_shift_of_level_does_not_come_back_as_an_edge():
    steps = np.arange(5000)
    _, errors = run(10 * np.sin(2 * np.pi * steps / 288) + 60 * (steps >= 2400), 300, 4900)
    assert np.abs(errors[2420:]).max() < 6


def test_a_given_model_takes_a_profile_if_its_rule_names_a_season():
    engine, errors = run(office(np.arange(1000) % 24), 3600, 900, model={"ar": [0.1]}, seasons=["1d"])
    assert engine.series("s").plan.label == "ARIMA(1,0,0) + profile[24]"
    assert np.abs(errors[-100:]).max() < 3


@pytest.mark.parametrize("horizon", [12, 47, 48, 49, 150])
def test_a_profile_is_found_and_used_alike_whatever_the_horizon(horizon):
    steps = np.arange(400)
    shape = 50 + 10 * np.sin(2 * np.pi * steps / 48) + 5 * np.sin(6 * np.pi * steps / 48)
    engine = engine_for(horizon=horizon)
    values = (shape + noise(400))[:250]
    last = feed(engine, zip(["s"] * 250, MONDAY + 1800 * steps[:250], values, strict=True))[-1]
    near = feed(engine_for(), zip(["s"] * 250, MONDAY + 1800 * steps[:250], values, strict=True))[-1]
    assert last["forecast"][:12] == pytest.approx(near["forecast"], abs=0.05)
    assert (periods(engine), last["status"]) == ({48}, "ready")
    assert np.abs(last["forecast"] - shape[250 : 250 + horizon]).max() < 3


def test_no_days_are_off_by_chance():
    times = 3600.0 * np.arange(24 * 28)
    daily = 10 * np.sin(times * np.pi / 43200)
    assert [find_days_off(times, daily + noise(len(times), seed)) for seed in range(20)] == [None] * 20
    is_weekend = (times // 86400 + 3) % 7 >= 5
    assert find_days_off(times, daily + noise(len(times)) + 3 * is_weekend) == WEEKEND


def test_a_cycle_that_needs_more_than_the_least_history_is_given_it():
    values = 50 + 20 * (np.arange(4400) % 400) / 400 + noise(4400) / 2
    feed(engine := engine_for(), [("s", MONDAY + 60 * k, value) for k, value in enumerate(values)])
    assert 400 in periods(engine)


def test_a_fit_at_a_weekend_keeps_the_day_and_its_history():
    minutes, engine = np.arange(7 * 1440), engine_for()
    values = 10.0 * ((minutes % 1440 // 540 == 1) & (minutes < 5 * 1440)) + noise(len(minutes))
    pour(engine, MONDAY + 60 * minutes, values)
    engine.jobs.apply(refit(engine.jobs.fit_job("s")))
    assert (1440 in periods(engine), len(engine.series("s").values()) > 5 * 1440) == (True, True)
