"""Each stage of a forecast, against a slow and obvious twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamfc import Arima, arima, weights
from streamfc._compiled import entry, in_python, quick_exp, quick_log
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine import Engine, Expert, Plan, Rhythm
from streamfc.engine.forecast import blend, block, calibration, errors, network, smoothers
from streamfc.engine.forecast.kinds import LAST_VALUE, MEDIAN, SMOOTHERS, TREND
from streamfc.engine.forecast.limits import CHANGES, RANGES
from streamfc.engine.memory.layouts import arrays_of, size_of, view
from streamfc.rules import Rule
from tests.feeds import current, engine_for, feed, noise, pour
from training import examples, model
from training.generators import generated

WALK = 50 + np.cumsum(noise(700)) + noise(700, 1)


def learned(engine):
    table = engine._table
    f, count = table.row(0).forecast, len(engine.series("s").plan.experts)
    live = view(block.Whole, table.numbers_of(f.block), f).live.copy()
    return view(block.Learned, live, in_python(block.learned_sizes)(table.settings_of(0), f, count))


def stepped(values, plan=None, **rule):
    """Return the messages and the state after each value, with no fit."""
    engine = Engine([Rule(**rule)])
    engine.add("s")
    if plan:
        engine.commands.adopt("s", plan)
    return zip(*((*feed(engine, [("s", None, value)]), learned(engine)) for value in values), strict=True)


def running_mean(values, memory):
    mean = 0.0
    for count, value in enumerate(values, 1):
        mean += (value - mean) / min(count, memory)
    return mean


@entry
def logs_and_exps(x, logs, exps):
    for i in range(len(x)):
        logs[i], exps[i] = quick_log(np.exp(x[i])), quick_exp(x[i])


def test_the_quick_logarithm_and_exponential():
    x = np.r_[np.linspace(-60, 60, 10_001), 0]
    logs_and_exps(x, logs := np.empty(len(x)), exps := np.empty(len(x)))
    assert_allclose(logs, x, atol=2e-4)
    assert_allclose(exps, np.exp(x), rtol=1e-4)


def test_the_weights_fit_the_layers_and_are_small():
    assert len(weights.content()) == 8 * size_of(network.Layers) < 200_000


def test_the_smoothers_are_the_arima_models_that_they_are_said_to_be():
    own = list(stepped(WALK, outliers="keep"))[1][-1].smoothers
    for kind, alpha in enumerate(smoothers.ALPHAS[:TREND]):
        assert own.levels[kind] == pytest.approx(
            arima.run_filter(Arima(d=1, theta=[1 - alpha]), WALK).forecast[0]
        )
    alpha, beta, phi = smoothers.ALPHAS[TREND], smoothers.BETA, smoothers.DAMPING
    damped = Arima(ar=[phi], d=1, ma=[alpha + phi * beta - 1 - phi, (1 - alpha) * phi])
    expected = arima.run_filter(damped, WALK, 2).forecast
    assert [own.levels[TREND], own.levels[TREND] + phi * own.slope] == pytest.approx(expected[:2])


def test_the_running_median_is_nearer_the_median_than_the_mean():
    values = np.exp(1.5 * noise(3000))
    levels = [state.smoothers.levels[MEDIAN] for state in list(stepped(values))[1][1000:]]
    assert np.mean(levels) == pytest.approx(np.median(values), abs=(values.mean() - np.median(values)) / 4)


def test_the_usual_change_is_a_running_geometric_mean():
    unit, *changes = np.abs(np.diff(WALK))
    for count, change in enumerate(changes, 2):
        unit *= (0.05 + change / unit) ** (1 / count)
    assert list(stepped(WALK))[1][-1].summary.unit == pytest.approx(unit, rel=1e-3)


@pytest.mark.parametrize(("knot", "lead"), [(0, 1), (1, 3), (2, 12)])
def test_a_record_is_a_running_mean_of_the_errors_at_its_lead(knot, lead):
    _, states = stepped(WALK, outliers="keep")
    units = np.array([state.summary.unit for state in states])
    for kind in range(TREND):
        forecasts = np.array([state.smoothers.levels[kind] for state in states])
        sizes = np.abs(WALK[lead:] - forecasts[:-lead]) / units[lead - 1 : -1]
        own = states[-1].errors
        usual = np.average(sizes, weights=1 + np.arange(len(sizes)))
        assert own.usual[8 * knot + kind] == pytest.approx(usual, rel=0.02)
        assert own.recent[8 * knot + kind] == pytest.approx(running_mean(sizes, max(16, 2 * lead)), rel=1e-4)


@pytest.mark.parametrize("length", [1, 9, 10, 30])
def test_an_expert_follows_the_series_less_its_jump(length):
    """Its level leaves the jump out for nine steps, and then takes it. The way back is taken at once."""
    age = np.arange(700) - 599
    values = WALK + 1000 * ((age > 0) & (age <= length))
    _, states = stepped(values)
    excesses = np.array([state.jumps.excesses[LAST_VALUE] for state in states])
    levels = np.array([state.smoothers.levels[LAST_VALUE] for state in states])
    assert_allclose(levels + excesses, values)
    assert_allclose(excesses, 1000 * ((age > 0) & (age <= min(length, 9))), atol=10)


def test_a_parts_factor_is_a_running_mean_of_its_errors_over_the_usual_one():
    values = 50 + noise(300) * np.resize([1, 1.5, 1, 2], 300)
    _, states = stepped(values, Plan(rhythms=(Rhythm(4, 4),)), outliers="keep")
    factors, counts = np.ones(4), np.zeros(4)
    for step, (state, value) in enumerate(zip(states, values[1:], strict=False), 2):
        error = value - state.smoothers.levels[state.errors.leaders[0]]
        size, part = abs(error) / state.summary.unit / state.errors.sizes[0], step % 4
        counts[part] = min(counts[part] + 1, 40)
        factors[part] += (np.clip(size, 0.01, 8 * max(factors[part], 0.5)) - factors[part]) / (
            counts[part] + 2
        )
    assert_allclose(states[-1].lessons.parts[1::4], factors, rtol=1e-3)


@pytest.mark.parametrize(("knot", "lead"), [(0, 1), (2, 12)])
def test_a_multiple_counts_the_misses_of_what_was_published(knot, lead):
    messages, states = stepped(WALK)
    rate = calibration.RATE * calibration.HALVING_LEAD / (calibration.HALVING_LEAD + lead - 1)
    for side, (name, sign) in enumerate([("lower", -1), ("upper", 1)]):
        limits = np.array([m["limits"]["95"][name][lead - 1] for m in messages[:-lead]])
        misses = sign * (WALK[lead:] - limits) > 0
        assert states[-1].lessons.multiples[3 * side + knot] == pytest.approx(
            rate * np.sum(misses - 0.025), abs=1e-4
        )


@pytest.mark.parametrize("kind", ["gauge", "spikes", "zeros", "prices", "gaps", "counts"])
def test_the_network_the_blend_and_the_limits_are_those_that_are_trained(kind):
    series, levels = generated(kind, 0, 900), [80, 95, 99]
    engine, layers = (
        engine_for(horizon=192, levels=levels),
        arrays_of(network.Layers, network.shipped(), None),
    )
    for steps in np.split(np.arange(900), [5, 60, *range(840, 900, 6)]):
        pour(engine, series.times[steps], series.values[steps])
        engine._registry.models._whole(0).live[1 : 1 + 3 * 5] = 0  # The trainer knows no multiples.
        leads = np.array([[1, 2, 7, 12], [13, 48, 100, 192]])
        x, message = examples.at_origins(engine, ["s", "s"], leads), current(engine)
        fields = {name: np.moveaxis(x[name], 0, -1).astype(float) for name in x.dtype.names}
        forecast, limits, _ = model.predict(np, layers, fields, slice(None), levels)
        published = [
            message["forecast"],
            *(side for own in message["limits"].values() for side in own.values()),
        ]
        found = (np.array(published)[:, leads.T - 1] - x["last"][0]) / x["unit"][0]
        seen = learned(engine).summary
        most = np.multiply.outer([*map(normal_quantile, levels)], 1 + (leads.T + seen.gap) / seen.count)
        most *= RANGES * (seen.highest - seen.lowest) / seen.unit + CHANGES
        limits = np.clip(limits, (forecast - most)[:, :, None], (forecast + most)[:, :, None])
        expected = np.concatenate([[forecast], *np.moveaxis(limits, 2, 1)])
        jump = view(network.Amounts, fields["inputs"][:, 0].copy())
        if max(abs(jump.excess), abs(jump.last_shift)) < np.log1p(
            blend.GIANT
        ):  # Beyond, the network has no say.
            assert_allclose(found, expected, rtol=0.005, atol=0.005 * np.ptp(expected) + errors.LEAST)


def test_the_shares_are_the_weights_of_the_published_forecast():
    plan, engine = (
        Plan((Expert(Arima(d=1, theta=[0.4]), 1.0, diagnostics={"n": 9}),)),
        Engine([Rule(outliers="keep")]),
    )
    pour(engine, np.nan, WALK)
    engine.commands.adopt("s", plan)
    own, shares = (
        learned(engine).smoothers,
        {each["expert"]: each["by_lead"] for each in engine.series("s").shares()},
    )
    forecasts = dict(zip(smoothers.NAMES, own.levels, strict=True))
    forecasts["ARIMA(0,1,1)"] = arima.run_filter(plan.experts[0].model, WALK).forecast[0]
    assert len(shares) == SMOOTHERS + 1
    assert_allclose(np.sum([*shares.values()], axis=0), 1, atol=0.004)
    blended = WALK[-1] + sum(shares[name][0] * (forecast - WALK[-1]) for name, forecast in forecasts.items())
    assert current(engine)["forecast"][0] == pytest.approx(blended, abs=0.02)
