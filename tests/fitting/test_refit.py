import pickle
import warnings

import numpy as np
import pytest

from streamfc import Arima, Forecaster, arima
from streamfc.engine import Engine, Expert, FitResult, Plan
from streamfc.fitting import refit as refitting
from streamfc.fitting.seasonal_variance import find_rhythms
from streamfc.rules import Rule
from tests.feeds import current, engine_for, feed, noise, pour

AR2 = Arima(ar=[1.2, -0.6], mean=65)


def untimed(values, name="s"):
    return [(name, None, value) for value in values]


def test_a_series_leaves_warming_and_comes_close_to_the_true_model():
    values = arima.simulate(AR2, 3000, 0)
    messages = feed(engine_for(), untimed(values))
    assert [m["status"] for m in messages[46:50]] == ["warming", "warming", "ready", "ready"]
    assert messages[-1]["model"] == "ARIMA(2,0,0)"
    assert messages[-1]["version"] > 2
    errors = [m["residual"] for m in messages[1000:]]
    assert np.std(errors) < 1.02 * np.std(arima.run_filter(AR2, values).residuals[1000:])


@pytest.mark.parametrize("after", [Arima(ar=[-0.7]), Arima(variance=16)], ids=["not white", "grown"])
def test_bad_residuals_bring_the_next_fit_forward(after):
    engine = Engine([Rule()], lambda job: fits.append(job.age) or refitting.refit(job))
    fits = []
    feed(engine, untimed(np.r_[noise(1600), arima.simulate(after, 250, 1)]))
    assert fits[:4] == [48, 144, 432, 1296]  # The next was due at 3,888.
    assert 1600 < fits[4] < 1850


def test_a_poor_expert_gets_no_weight_beside_a_good_one():
    engine = Engine([Rule()])
    feed(engine, untimed(values := arima.simulate(AR2, 500, 0)))
    engine.commands.adopt("s", Plan((Expert(Arima(ar=[-0.9], mean=65), 2.0), Expert(AR2, 1.0))))
    shares = {each["expert"]: each["by_lead"] for each in engine.series("s").shares()}
    assert not any(shares["ARIMA(1,0,0)"][:1])
    assert current(engine)["forecast"][0] == pytest.approx(arima.run_filter(AR2, values).forecast[0], abs=0.3)


def test_a_plan_that_has_given_way_is_replaced_at_the_next_fit():
    engine = Engine([Rule()])
    feed(engine, untimed(np.cumsum(noise(600))))
    engine.commands.adopt("s", Plan((Expert(Arima(mean=1000), 1.0),)))
    assert current(engine)["status"] == "degraded"
    engine.jobs.apply(refitting.refit(engine.jobs.fit_job("s")))
    assert current(engine)["status"] == "ready"


def test_fits_back_off_while_the_plan_holds():
    engine, ages = Engine([Rule()], lambda job: ages.append(job.age) or refitting.refit(job)), []
    pour(engine, 3600 * np.arange(30_000), arima.simulate(Arima(ar=[0.6]), 30_000, 0))
    assert np.diff(ages)[-1] == 8192
    assert len(ages) <= 16


@pytest.mark.parametrize(
    ("model", "is_searched"), [(AR2, False), (Arima(ar=[0.3], ma=[0.8, 0.6], mean=65), True)]
)
def test_orders_are_searched_for_only_when_those_in_hand_fail(model, is_searched):
    engine = Engine([Rule()])
    feed(engine, untimed(arima.simulate(AR2, 1024, 0)))
    job = engine.jobs.fit_job("s")
    job = job._replace(plan=refitting.refit(job).plan, values=arima.simulate(model, 1024, 1))
    assert job.plan.label == "ARIMA(2,0,0)"
    assert (len(refitting.make_plan(job).selections[0].candidates) > 1) == is_searched


def test_a_plain_series_holds_no_more_than_it_is_fitted_on():
    engine, values, held = engine_for(), arima.simulate(Arima(ar=[0.6]), 25_000, 0), []
    for steps in np.split(np.arange(25_000), 25):
        pour(engine, 60 * steps, values[steps])
        held.append(engine.series("s").capacity)
    assert set(held) == {1024}


def test_a_week_that_shows_in_the_rollups_is_held_and_then_found():
    """Its days are all flat, so nothing else says that it has a season."""
    steps = np.arange(6 * 7 * 96)
    values = 50 + noise(len(steps)) + 1.5 * np.sin(2 * np.pi * steps / (7 * 96)) + 6 * (steps % (7 * 96) < 6)
    pour(engine := engine_for(), 900 * steps, values)
    assert 7 * 96 in [x.season.period for x in engine.series("s").plan.experts if x.season]


def test_a_failed_fit_leaves_the_series_forecasting_and_is_tried_again(monkeypatch):
    engine, values = engine_for(), noise(200)
    with monkeypatch.context() as patch:
        patch.setattr(refitting, "make_plan", lambda job: 1 / 0)
        assert feed(engine, untimed(values[:60]))[-1]["status"] == "degraded"
    assert feed(engine, untimed(values[60:]))[-1]["status"] == "ready"


def test_a_swap_catches_up_with_what_arrived_during_the_fit():
    rule = {"model": {"order": [2, 0, 0]}, "outliers": "keep", "limits": "gaussian", "transform": "none"}
    engine, values = Engine([Rule.parse(rule)]), arima.simulate(AR2, 300, 0)
    feed(engine, untimed(values[:200]))
    job = engine.jobs.take_fit()
    feed(engine, untimed(values[200:-1]))
    (swap,) = engine.jobs.apply(FitResult.from_data(refitting.refit(job).to_data()))
    (message,) = feed(engine, untimed(values[-1:]))
    expected = arima.run_filter(swap.plan.experts[0].model, values, 12)
    assert message["forecast"] == pytest.approx(expected.forecast)
    assert message["limits"]["95"]["upper"] == pytest.approx(
        expected.forecast + 1.959964 * expected.standard_errors
    )


def test_the_queue_holds_a_series_once_and_lets_refits_through_a_flood_of_first_fits():
    engine = Engine([Rule()])
    feed(engine, untimed(noise(50), "old"))
    engine.jobs.apply(refitting.refit(engine.jobs.take_fit()))
    feed(
        engine,
        [(f"new{i}", None, value) for value in noise(200) for i in range(100)] + untimed(noise(100), "old"),
    )
    assert engine.jobs.fits_waiting == 101
    assert "old" in {engine.jobs.take_fit().series for _ in range(8)}


def test_a_series_waits_no_longer_once_its_verdict_is_in_as_when_a_journal_is_replayed():
    engine = Engine([Rule()])
    feed(engine, [row for name in "abc" for row in untimed(noise(50), name)])
    engine.jobs.apply(refitting.refit(engine.jobs.fit_job("b")))
    assert engine.jobs.fits_waiting == 2
    assert [job.series for job in iter(engine.jobs.take_fit, None)] == ["a", "c"]


def test_the_fit_of_a_deleted_series_is_void_for_its_namesake_even_after_a_restart():
    engine = Engine([Rule()])
    feed(engine, untimed(noise(50)))
    engine = pickle.loads(pickle.dumps(engine))
    result = refitting.refit(engine.jobs.fit_job("s"))
    assert engine.jobs.is_current(result)
    engine.commands.delete("s")
    feed(engine, untimed(noise(3)))
    assert not engine.jobs.is_current(result)


def test_first_fits_mostly_go_before_refits():
    engine, old, new = Engine([Rule()]), ["old0", "old1", "old2"], [f"new{k}" for k in range(14)]
    feed(engine, [row for name in old + new for row in untimed(noise(30), name)])
    for name in old:
        engine.jobs.apply(refitting.refit(engine.jobs.fit_job(name)))
    for name in old + new:
        engine.commands.refit(name)
    order = [job.series for job in iter(engine.jobs.take_fit, None)]
    assert order == ["old0", *new[:7], "old1", *new[7:], "old2"]


def test_a_forecaster_picks_its_own_model():
    f = Forecaster()
    assert f.model is None
    for value in arima.simulate(Arima(ar=[0.6], mean=-9), 800, 0):
        f.update(value)
    assert f.model.ar == pytest.approx([0.6], abs=0.06)


def test_a_history_with_no_two_values_in_a_row_raises_no_warning():
    engine, steps = Engine([Rule(step="1h")]), np.arange(0, 600, 2)
    pour(engine, 3600 * steps, noise(len(steps)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        refitting.refit(job := engine.jobs.fit_job("s"))
        find_rhythms(job, job.values, (), [24])
    assert caught == []
