"""Prices, wild readings, dips and bursts."""

import numpy as np
import pytest

from streamfc import Arima, arima
from streamfc.engine import Engine, Expert, FitResult, Plan
from streamfc.engine.forecast.block import LearnedSizes, Lessons
from streamfc.engine.memory.layouts import layout_of
from streamfc.rules import Rule
from tests.engine.test_robustness import column, garch, run
from tests.feeds import engine_for, feed, noise


def price(count=3000):
    return 100 * np.exp(garch(count) / 200)


def test_nothing_beats_the_last_value_of_a_random_walk_so_it_has_all_the_weight():
    values = 1000 + np.cumsum(noise(3000))
    messages = run(values)
    assert messages[-1]["model"] == "ARIMA(0,1,0)"
    for lead in (1, 12):
        assert np.mean(np.isclose(column(messages[1000:], lead), values[1000:], rtol=1e-12)) > 0.95


def test_a_prices_limits_follow_its_volatility():
    sigma = np.tile(np.repeat([1.0, 4.0], 250), 5)
    messages = run(10_000 + np.cumsum(sigma * noise(2500)))
    widths = column(messages, 1, "upper") - column(messages, 1, "lower")
    assert widths[-200:].mean() > 2 * widths[-450:-250].mean()


@pytest.mark.parametrize("ratio", [1 / 20, 1 / 2, 5])
def test_a_split_is_followed_at_once(ratio):
    values = price() * np.where(np.arange(3000) >= 2500, ratio, 1)
    messages = run(values)
    assert column(messages[2500:2520]) == pytest.approx(
        values[2500:2520], abs=0.05 * abs(ratio - 1) * values[2499]
    )


@pytest.mark.parametrize("sentinel", [0, 0.01, -1, 32767])
def test_a_sentinel_in_a_price_is_not(sentinel):
    values = price()
    values[2500] = sentinel
    assert column(run(values)[2500:2520]) == pytest.approx(price()[2500:2520], rel=0.1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("first_is_wild", [False, True])
def test_wild_readings_move_no_forecast_even_in_pairs(seed, first_is_wild):
    rng = np.random.default_rng(seed)
    true = 21 + 1.5 * np.sin(np.arange(3000) / 230)
    values = np.where(rng.random(3000) < 0.01, rng.choice([-160, 160], 3000), true + 0.03 * noise(3000, seed))
    values[[2000, 2001, 2500]] = 160
    values[0] = 160 if first_is_wild else true[0]
    messages = run(values)[200:]
    for lead in (1, 12):
        assert np.abs(column(messages, lead) - true[200:]).max() < 1
    assert np.median(column(messages, 1, "upper") - column(messages, 1, "lower")) < 0.3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [3, 9, 10, 11, 12, 60])
def test_the_level_is_back_as_soon_as_a_dip_ends(length, seed):
    values = 500 + 2 * noise(1100, seed)
    values[900 : 900 + length] -= 480
    messages = run(values)[900 + length :]
    assert np.abs([column(messages, lead) - 500 for lead in (1, 12)]).max() < 8


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.parametrize("length", [1, 4, 12, 40])
def test_a_dip_in_a_ramp_leaves_the_slope(length, sigma):
    ramp = 100 + 0.5 * np.arange(1700)
    values = ramp + sigma * noise(1700)
    values[700 : 700 + length] -= 300
    assert column(run(values)[700 + length : -12], 12) == pytest.approx(ramp[712 + length :], abs=0.3)


def test_bursts_that_always_end_are_soon_not_forecast_to_last():
    rng, values = np.random.default_rng(0), 100 + np.cumsum(0.3 * noise(8000)) + noise(8000, 1)
    bursts = np.arange(8000) % 211 < 7
    messages = run(values + bursts * rng.uniform(40, 60, 8000))
    during = np.flatnonzero(bursts & (np.arange(8000) % 211 > 1))[60:-20]
    assert np.median(column(messages)[during] - values[during]) > 25
    assert np.median(np.abs(column(messages, 12)[during] - values[during + 12])) < 8


def test_what_a_series_has_learned_of_its_outliers_outlives_a_new_plan():
    """Its spikes have always come in threes, though the last 1,024 steps hold none."""
    values, engine = 50 + noise(3200), engine_for()
    values[:1500][np.arange(1500) % 100 > 96] += 30
    feed(engine, [("s", None, value) for value in values[:3100]])
    job = engine.jobs.fit_job("s")
    assert engine.jobs.apply(FitResult("s", job.epoch, job.plan, 1024, 1024))
    assert feed(engine, [("s", None, 80)])[0]["forecast"][0] > 70


@pytest.mark.parametrize("history", [200, 330, 500])
def test_a_late_value_gives_what_arrival_in_order_does_however_short_the_history(history):
    shocks = np.random.default_rng(2).standard_t(2, 1492)
    values = 100 + np.convolve(shocks, 0.9 ** np.arange(50))[:1492]
    in_order = [("s", 3600.0 * k, value) for k, value in enumerate(values)]
    late = list(in_order)
    for k in range(1300, 1490, 20):
        late[k : k + 12] = [*late[k + 1 : k + 12], late[k]]
    expected, found = (feed(engine_for(history=history), each)[-1] for each in (in_order, late))
    assert found["forecast"] == pytest.approx(expected["forecast"], rel=1e-9)


def test_a_drifting_mean_does_not_make_a_barely_invertible_model_explode():
    model = Arima(ar=[-0.5], ma=[-1.9, 0.95], mean=100)
    plan = Plan((Expert(model, 1.0),))
    engine = Engine([Rule()], lambda job: FitResult(job.series, job.epoch, plan, 1024, 10_000))
    messages = feed(engine, [("s", None, value) for value in arima.simulate(model, 2000, 0)])
    assert {m["status"] for m in messages[100:]} == {"ready"}


@pytest.mark.parametrize(("levels", "knots"), [(0, 3), (1, 3), (3, 4), (1, 5)])
def test_each_lesson_can_be_copied_without_touching_the_next(levels, knots):
    sizes = LearnedSizes(levels, knots, slots=16, columns=8, rhythms=1, steps=13, parts=3, part_size=4)
    layout, starts = layout_of(Lessons), {}
    for piece, (at, _) in zip(layout.pieces, layout.known_places(sizes)[0], strict=True):
        starts.setdefault(piece.name.split(".")[0], at)
    assert [at % 8 for at in starts.values()] == [0] * len(Lessons._fields)


@pytest.mark.parametrize("missing", range(3, 10))
def test_a_wild_value_at_the_start_is_left_out_though_a_step_near_it_is_missing(missing):
    values = 100 + noise(62)
    values[[2, missing]] = 1e6, np.nan
    assert run(values)[-1]["sigma"] < 2


@pytest.mark.parametrize("at", range(12))
def test_a_wild_value_among_the_first_leaves_no_trace_after_the_first_fit(at):
    values = 100 + noise(62)
    values[at] = 1e6
    assert run(values)[-1]["sigma"] < 2


def test_missing_steps_do_not_count_among_the_first_values():
    values = 100 + noise(66)
    values[2:6], values[9] = np.nan, 1e6
    assert run(values)[-1]["sigma"] < 2


@pytest.mark.parametrize("at", [0, 1, 3])
@pytest.mark.parametrize(("before", "gap"), [(1, 30), (3, 16), (3, 100), (6, 12)])
def test_a_long_gap_hides_no_wild_value_among_the_first(before, gap, at):
    values = 100 + noise(before + gap + 64)
    values[before : before + gap], values[before + gap + at] = np.nan, 1e6
    assert run(values)[-1]["sigma"] < 2


@pytest.mark.parametrize("wild", [[0, 9, 18], [1, 10, 19], [2, 11, 18]])
def test_the_start_is_after_a_run_of_wild_values(wild):
    values = 100 + noise(60)
    values[wild] = 1e6
    assert run(values)[-1]["sigma"] < 10


@pytest.mark.parametrize("wild", [[0, 9, 18, 27], [1, 10, 19, 28], [2, 11, 18, 27]])
def test_if_no_start_is_free_of_wild_values_the_one_furthest_from_them_is_taken(wild):
    """From the very first step, sigma is over 250."""
    values = 100 + noise(60)
    values[wild] = 1e6
    assert run(values)[-1]["sigma"] < 25


@pytest.mark.parametrize("gap", [0, 5, 12, 30])
def test_a_start_after_several_wild_values_is_found_though_few_steps_are_left(gap):
    values = 100 + noise(63)
    values[[3, 11, 18]] = 1e6
    assert run(np.insert(values, 15, [np.nan] * gap))[-1]["sigma"] < 3
