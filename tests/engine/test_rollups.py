import numpy as np
import pytest
from hypothesis import given

from streamfc.engine.rollups.state import DAYS_KEPT, HOURS_KEPT
from streamfc.outlook.scales import scales_of
from tests.feeds import check_no_page_leaks, engine_for, noise, pour
from tests.models import seeds

HOUR, DAY = 3600, 86400
WALK = {"model": {"d": 1}, "history": 128}


def by_period(times, values, seconds):
    """The slow twin of the folding: each period's mean, least and greatest value."""
    numbers = times // seconds
    periods = [values[numbers == number] for number in range(int(numbers[0]), int(numbers[-1]) + 1)]
    return np.array([(x.mean(), x.min(), x.max()) if len(x) else (np.nan,) * 3 for x in periods]).T


def as_forecast(engine, seconds):
    with np.errstate(invalid="ignore"):
        scale = next(each for each in scales_of(engine.jobs.outlook_job("s")) if each.step == seconds)
    return np.array([scale.job.values, scale.lows, scale.highs])


@given(seeds)
def test_the_copies_and_the_history_together_give_every_hour_and_day(seed):
    rng = np.random.default_rng(seed)
    steps = np.cumsum(
        np.append(np.ones(300), rng.choice([1, 2, 40, 400], 2500, p=[0.97, 0.02, 0.009, 0.001]))
    )
    times, values = 600 * np.append(0, steps), 50 + noise(len(steps) + 1, seed)
    engine = engine_for(step="10m", **WALK)
    pour(engine, times, values)
    for seconds in (HOUR, DAY):
        whole = len(np.arange(0, times[-1] + 600 - seconds + 1, seconds))
        expected, found = by_period(times, values, seconds)[:, :whole], as_forecast(engine, seconds)
        kept = min(found.shape[1], HOURS_KEPT)
        assert kept >= min(whole - 1, HOURS_KEPT - 70)  # It starts after any gap that its end cuts.
        np.testing.assert_allclose(found[:, -kept:], expected[:, -kept:], rtol=1e-6)
    check_no_page_leaks(engine)


def test_days_are_those_of_the_local_clock():
    times = 1_740_783_600 + HOUR * np.arange(60 * 24 - 1)  # March and April 2025 in Berlin
    local = times + np.where(times < 1_743_296_400, HOUR, 2 * HOUR)
    engine = engine_for(timezone="Europe/Berlin", **WALK)
    pour(engine, times, local // DAY - local[0] // DAY)
    np.testing.assert_allclose(as_forecast(engine, DAY), [np.arange(60)] * 3, atol=1e-6)


def test_a_late_value_counts_once():
    times, values = 600 * np.arange(1440), noise(1440)
    order = np.arange(1440)
    order[100:] = order[100:].reshape(-1, 10)[:, [0, 2, 3, 4, 1, 5, 7, 8, 6, 9]].ravel()
    engine = engine_for(step="10m", **WALK)
    pour(engine, times[order], values[order])
    np.testing.assert_allclose(as_forecast(engine, HOUR), by_period(times, values, HOUR), atol=1e-6)


def test_years_of_values_stay_within_the_bound():
    engine, count = engine_for(**WALK), 48 * 3 * 365
    pour(engine, 1800 * np.arange(count), noise(count))
    hours, days, _ = engine.jobs.outlook_job("s").rollups
    assert (len(hours.means), len(days.means)) == (HOURS_KEPT, DAYS_KEPT)
    arrays = engine._table.arrays
    assert len(arrays.pages) // 64 - 1 - arrays.spare[0] <= 53 + 3  # and the history's own


@pytest.mark.parametrize("command", ["delete", "reset"])
def test_the_copies_go_with_their_series(command):
    engine = engine_for(**WALK)
    pour(engine, 600 * np.arange(1000), noise(1000))
    getattr(engine.commands, command)("s")
    pour(engine, [0], [1])
    assert not len(engine.jobs.outlook_job("s").rollups.days.means)
    check_no_page_leaks(engine)


def test_a_new_step_keeps_the_days_before_it():
    engine, times = engine_for(**WALK), np.append(600 * np.arange(20 * 144), 20 * DAY + 60 * np.arange(2880))
    pour(engine, times, times // DAY)
    np.testing.assert_allclose(as_forecast(engine, DAY)[0], np.arange(22), atol=0.01)
