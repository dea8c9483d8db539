"""Automatic series with inputs."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamfc.engine import TimeIndex
from streamfc.engine.forecast.input_blocks import effects_at
from tests.feeds import current, engine_for, feed, noise, outlook_of
from tests.plants import (
    AHEAD,
    HOUR,
    MONDAY,
    announced,
    at,
    errors_at,
    heating_and_cooling,
    of,
    weather,
    working_day,
)

N, TESTED = 1700, 300
X = weather(N + 400)
Y = working_day(len(X)) + heating_and_cooling(X) + noise(len(X))
DRIVEN = {"match": "y", "inputs": ["x"], "horizon": 24}


def run(y, x=X, rule=DRIVEN, count=N, lead=24):
    engine = engine_for(rule, AHEAD)
    return engine, feed(engine, announced(count, y, x, lead))


@pytest.fixture(scope="module")
def pickled():
    return pickle.dumps(run(Y, lead=240)[0])


@pytest.fixture
def engine(pickled):
    return pickle.loads(pickled)


@pytest.mark.parametrize(
    "effect",
    [
        heating_and_cooling(X),
        5 * np.roll(X, 7),
        5 * lfilter([0.1], [1, -0.9], X - 18),
        4 * (X - 18) * (1 + np.sin(np.arange(len(X)) * np.pi / 12 + 1)),
    ],
    ids=["bent", "delayed", "lagged", "by the hour"],
)
def test_a_response_is_learned(effect):
    """The noise alone gives a mean error of 0.8."""
    y = working_day(len(X)) + effect + noise(len(X))
    errors = errors_at(run(y)[1], y, 24)[-TESTED:]
    assert np.abs(errors).mean() < 0.8 + 0.15 * np.abs(effect[24:] - effect[:-24]).mean()


def test_the_series_keeps_its_profile_and_its_blend(engine):
    assert engine.series("y").plan.label.endswith("+ profile[24] + transfer[0]")
    assert sum(share["by_lead"][0] > 0 for share in engine.series("y").shares()) > 1


def test_stated_seasons_are_used():
    engine, _ = run(Y + 30 * (np.arange(len(Y)) % 7 == 0), rule=DRIVEN | {"seasons": [7]}, count=400)
    assert {x.season.period for x in engine.series("y").plan.experts if x.season} == {7}


def test_a_useless_input_changes_nothing():
    y = working_day(N) + noise(N)
    assert of(run(y)[1]) == feed(engine_for(horizon=24), at("y", range(N), y))


def test_an_input_that_begins_to_help_is_taken_up():
    x = (X - 18) * (np.arange(len(X)) > 1300)
    y = working_day(len(X)) + noise(len(X)) + 6 * x
    assert run(y, x, count=1300)[0].series("y").plan.inputs is None
    assert run(y, x)[0].series("y").plan.inputs.names == ("x",)


def test_the_kernels_effects_are_those_that_the_fit_took_out(engine):
    job = engine.jobs.fit_job("y")
    local_times = TimeIndex(job.rule, job.grid).local_times(1 - N, N + 24)
    own = effects_at(engine._table, engine._table.index["y"], np.arange(1, N + 25))
    assert_allclose(own[:, 0], job.plan.inputs.effect({"x": X[: N + 24]}, local_times), atol=1e-9)


@pytest.mark.parametrize(("unit", "its_unit"), [(1e-9, 1e12), (1e150, 1e-150)])
def test_forecasts_have_the_series_unit_and_not_the_inputs(unit, its_unit):
    plain, other = (run(a * Y, b * X, count=500)[1][-1] for a, b in ((1, 1), (unit, its_unit)))
    assert_allclose(np.divide(other["forecast"], unit), plain["forecast"], rtol=1e-3)


def test_a_wild_input_does_bounded_harm(engine):
    feed(engine, at("x", [N + 3], np.full(len(X), -9999)))
    assert np.abs(current(engine, "y")["forecast"] - Y[N : N + 24]).max() < 5 * np.ptp(Y)


def test_hours_that_are_always_zero_stay_so():
    sun = np.maximum(-np.cos(np.arange(len(X)) * np.pi / 12) - 0.01, 0)
    y = sun * (3 * X + noise(len(X)))
    engine, messages = run(y)
    assert engine.series("y").plan.inputs
    assert np.array_equal(np.equal(messages[-1]["forecast"], 0), y[N : N + 24] == 0)


def test_an_input_that_is_not_announced_is_forecast_and_widens_the_limits(engine):
    messages = of(feed(engine_for(DRIVEN), announced(N, Y, X, 0)))[-600:-24]
    lower, upper = ([m["limits"]["95"][side][23] for m in messages] for side in ("lower", "upper"))
    came = Y[[m["n"] + 23 for m in messages]]
    assert np.mean((lower <= came) & (came <= upper)) > 0.85
    known = current(engine, "y")["limits"]["95"]
    assert upper[-1] - lower[-1] > 3 * (known["upper"][23] - known["lower"][23])


def test_limits_allow_for_how_far_announced_values_are_revised():
    engine, messages, wrong = engine_for(DRIVEN, AHEAD), [], X + lfilter([0.6], [1, -0.9], noise(len(X), 5))
    y = working_day(len(X)) + 5 * X + noise(len(X))
    for step in range(N):
        rows = (
            at("x", range(step + 24 * bool(step), step + 25), wrong) + at("x", [step], X) + at("y", [step], y)
        )
        messages.append(of(feed(engine, rows))[-1])
    lower, upper = ([m["limits"]["95"][side][23] for m in messages[-800:]] for side in ("lower", "upper"))
    came = y[N - 800 + 24 : N + 24]
    assert np.mean((lower <= came) & (came <= upper)) == pytest.approx(0.95, abs=0.04)


def test_a_horizon_may_be_long_and_follows_what_is_announced():
    engine, _ = run(Y, rule=DRIVEN | {"horizon": 1000}, lead=360)
    forecast = np.array(current(engine, "y")["forecast"])
    assert len(forecast) == 1000
    assert np.abs(forecast[200:360] - Y[N + 200 : N + 360]).mean() < 0.25 * Y[N + 200 : N + 360].std()


def test_an_outlook_uses_inputs_as_far_as_they_are_announced(engine):
    outlook = outlook_of(engine, "14d", "y")
    assert np.abs(outlook.forecast[24:240] - Y[N + 24 : N + 240]).mean() < 0.25 * Y[N + 24 : N + 240].std()
    widths = np.subtract(outlook["limits"]["95"]["upper"], outlook.forecast)
    assert widths[-48:].mean() > 2 * widths[100:240].mean()


def test_describe_gives_what_an_input_adds_and_its_response(engine):
    (own,) = engine.series("y").inputs()
    assert (own["series"], own["used"], own["announced"], own["delay"]) == ("x", True, 240, 0)
    true = heating_and_cooling(np.array(own["response"]["input"]))
    assert np.abs(own["response"]["adds"] - true).mean() < 0.1 * np.ptp(true)
    assert np.abs(own["adds"] - heating_and_cooling(X[N : N + 24])).mean() < 0.1 * np.ptp(true)


@pytest.mark.parametrize("busy", [3.0, 0.2])
@pytest.mark.parametrize("step", [HOUR, 24 * HOUR])
def test_holidays_are_learned_from_past_ones(busy, step):
    day, days = 24 * HOUR // step, [17, 38, 52, 71] if step == HOUR else [100, 101, 451, 452, 811, 812, 1163]
    numbers = np.arange((days[-1] + 1) * day) // day
    usual = np.where(numbers % 7 >= 5, 0.7, 1) * working_day(len(numbers) if day > 1 else 1)
    y = usual * np.where(np.isin(numbers, days), busy, 1) * np.exp(0.02 * noise(len(numbers)))
    dates = [str(np.datetime64("2026-01-05") + each) for each in days]
    rows = [("y", MONDAY + step * k, value) for k, value in enumerate(y[:-day])]
    forecast = feed(engine_for(holidays=dates, horizon=day), rows)[-1]["forecast"]
    assert np.sum(forecast) == pytest.approx(y[-day:].sum(), rel=0.15)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.booleans())
def test_revisions_in_any_batches_and_across_a_pickle_give_the_same_forecasts(pickled, seed, is_pickled):
    rng, rows = np.random.default_rng(seed), []
    for step in range(N, N + 40):
        revised = step + rng.choice([-300, -20, -3, -1, 0, 0, 1, 5, 23], rng.integers(4))
        own = at("x", revised.tolist(), X + noise(len(X), step)) + at("y", [step] * (rng.random() < 0.9), Y)
        rows += [own[k] for k in rng.permutation(len(own))]
    whole, cut, middle = pickle.loads(pickled), pickle.loads(pickled), len(rows) // 2
    feed(whole, rows)
    feed(cut, rows[:middle], rng.integers(middle, size=15))
    cut = pickle.loads(pickle.dumps(cut)) if is_pickled else cut
    feed(cut, rows[middle:], range(len(rows) - middle))
    assert current(cut, "y") | {"seq": 0} == current(whole, "y") | {"seq": 0}


@pytest.mark.parametrize("sent", ["nulls", "the last lead", "a wrong year"])
def test_holes_in_an_input_widen_the_limits_as_its_absence_does(pickled, sent):
    engine = pickle.loads(pickled)
    feed(engine, at("y", range(N, N + 24), Y))
    absent = current(engine, "y")["limits"]["95"]
    rows = {
        "nulls": [("x", MONDAY + HOUR * step, None) for step in range(N + 24, N + 48)],
        "the last lead": at("x", [N + 47], X),
        "a wrong year": [("x", MONDAY + HOUR * (N + 8760), 18.0)],
    }
    feed(engine, rows[sent])
    widths = [np.subtract(x["upper"], x["lower"])[20] for x in (absent, current(engine, "y")["limits"]["95"])]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)
