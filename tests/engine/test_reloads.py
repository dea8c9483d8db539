"""A reload that keeps the model's keys keeps what each series has learned."""

import numpy as np
import pytest
from hypothesis import given

from streamfc.engine import Engine
from streamfc.rules import Rule
from tests.engine.test_anything import pick
from tests.feeds import collect, current, engine_for, feed, held, noise, pour, unscored, working_weeks
from tests.models import seeds

MODELS = [
    *[{}] * 4,
    {"model": {"order": [1, 1, 1]}},
    {"model": {"ar": [0.5], "d": 1, "ma": [-0.99]}},
    {"model": {"ar": [0.5], "ma": [0.3]}, "limits": "calibrated"},
    {"model": {"seasonal": {"period": 70, "d": 1, "ma": [-0.9]}}},
    {"inputs": ["x"]},
    {"hours": "Mon-Fri 00:00-24:00"},
    {"transform": "log"},
]
OTHER_KEYS = {
    "horizon": [1, 5, 12, 13, 40, 192, 193, 300, 700, "2d"],
    "lateness": [0, 3, 16, 200],
    "levels": [[], [95], [80, 95], [99, 50]],
    "history": [64, 500, 50_000],
    "same_step": ["last", "mean", "max"],
    "severity": ["critical"],
    "breach_above": [70],
    "anomaly": [False],
}


def retune(engine, *rules):
    engine.set_rules([*map(Rule.parse, rules)])
    for name in engine.under_old_rules(engine.names):
        engine.commands.retune(name)


def shared(before, after):
    """Return the forecasts of two messages, for the leads that both have."""
    count = min(len(before["forecast"]), len(after["forecast"]))
    return before["forecast"][:count], after["forecast"][:count]


@given(seeds)
def test_no_forecast_changes_for_a_lead_that_both_rules_have(seed):
    rng = np.random.default_rng(seed)
    model, count = pick(rng, MODELS) | {"match": "s"}, pick(rng, [3, 40, 300, 1500])
    rules = [model | {k: pick(rng, v) for k, v in OTHER_KEYS.items() if rng.random() < 0.5} for _ in range(4)]
    steps = np.arange(count)
    values = 50 + pick(rng, [0, 9]) * (steps % 24 > 8) + np.cumsum(noise(count, seed)) / 9
    values += np.clip(rng.standard_t(pick(rng, [2, 30]), count), -20, 50)
    values[rng.random(count) < pick(rng, [0, 0.05])] = np.nan
    names, engine = ["x", "s"] if "inputs" in model else ["s"], engine_for(rules[0])
    rows = [(name, 3600 * k, None if v != v else v) for k, v in enumerate(values.tolist()) for name in names]
    list(engine.process(collect(rows)))
    for rule in rules[1:]:
        before = current(engine)
        retune(engine, rule, {})
        after = current(engine)
        np.testing.assert_allclose(*shared(before, after), rtol=1e-12)
        assert (after["version"], after["status"]) == (before["version"], before["status"])
        if list(before["limits"]) == list(after["limits"]) == ["95"] and len(shared(before, after)[0]) <= 192:
            uppers = ({"forecast": message["limits"]["95"]["upper"]} for message in (before, after))
            np.testing.assert_allclose(*shared(*uppers), rtol=1e-12)


@pytest.mark.parametrize(
    "keys", [{"horizon": 48}, {"horizon": 13}, {"lateness": 2}, {"lateness": 90}], ids=str
)
@pytest.mark.parametrize("model", [{}, {"model": {"d": 1, "ma": [-0.999]}}], ids=["auto", "given"])
def test_a_series_goes_on_as_if_there_had_been_no_reload_even_for_a_late_value(model, keys):
    values, order = np.cumsum(np.random.default_rng(0).standard_t(3, 3000)), np.r_[2900:2990, 2991, 2990]
    old = model | {"horizon": 24, "seasons": []}
    reloaded, plain = engine_for(**old), engine_for(**old)
    for engine in (reloaded, plain):
        pour(engine, 60 * np.arange(2900), values[:2900])
    retune(reloaded, old | keys)
    rest = [("s", 60 * 2899, 0.0), *(("s", 60 * k, values[k]) for k in order.tolist())]
    for own, expected in zip(feed(reloaded, rest), feed(plain, rest), strict=True):
        found, wanted = shared(own, expected)
        assert found == pytest.approx(wanted, rel=1e-9)
        assert own["limits"]["95"]["upper"][:13] == pytest.approx(expected["limits"]["95"]["upper"][:13])


@pytest.mark.parametrize("horizons", [(12, 60), (60, 12)], ids=str)
def test_a_seasonal_series_goes_on_all_but_alike(horizons):
    (times, values), engines = working_weeks(lambda _: 0), [engine_for(horizon=horizons[0]) for _ in range(2)]
    for engine in engines:
        pour(engine, times[:1500], values[:1500])
    retune(engines[0], {"horizon": horizons[1]})
    rest = [("s", time, value) for time, value in zip(times[1500:1600], values[1500:1600], strict=True)]
    for own, expected in zip(*(feed(engine, rest) for engine in engines), strict=True):
        found, wanted = shared(own, expected)
        assert found == pytest.approx(wanted, abs=0.01)  # The noise has a σ of 1 to 2.


def test_a_longer_lateness_holds_at_once():
    rule, rows = {"model": {"d": 1, "ma": [-0.9]}}, [("s", 60 * k, v) for k, v in enumerate(noise(300))]
    feed(engine := engine_for(**rule), rows)
    retune(engine, rule | {"lateness": 100})
    (late,), rows[220] = feed(engine, [("s", 60 * 220, 1e6)]), ("s", 60 * 220, 1e6)
    assert late["forecast"] == pytest.approx(feed(engine_for(**rule), rows)[-1]["forecast"])


@pytest.mark.parametrize(
    "keys", [{"horizon": 30}, {"lateness": 4}, {"seasons": []}, {"timezone": "Asia/Tokyo"}], ids=str
)
def test_a_series_that_was_once_negative_may_still_be(keys):
    values = np.append(-1, 0.5 + np.abs(noise(2000)))
    pour(engine := engine_for(history=1024), 60 * np.arange(2001), values)
    retune(engine, keys | {"history": 1024})
    swings = [("s", 60 * k, 30 * abs(value)) for k, value in enumerate(noise(60), 2001)]
    assert min(message["limits"]["95"]["lower"][0] for message in feed(engine, swings)) < 0
    assert min(engine.series("s").values()) > 0


def test_a_mean_and_a_counters_gap_are_still_open_after_a_reload():
    rules = {"match": "c", "counter": True}, {"same_step": "mean", "step": "1m"}
    engine = Engine([*map(Rule.parse, rules)])
    feed(engine, [("s", 0, 1.0), ("s", 1, 2.0), *(("c", 60 * k, 60.0 * k * k) for k in (*range(20), 24))])
    retune(engine, *(rule | {"horizon": 20, "lateness": 7} for rule in rules))
    feed(engine, [("s", 2, 6.0), ("c", 60 * 22, 60.0 * 22 * 22)])
    assert current(engine)["value"] == 3
    assert engine.series("c").values(3) == pytest.approx([41, np.nan, 46], nan_ok=True)


@pytest.mark.parametrize("keys", [{"horizon": 5000}, {"inputs": ["s0"]}], ids=str)
def test_a_rule_costs_only_the_series_that_it_matches(keys):
    """They are all taken in one stretch, and each has a row of its own length."""
    names, given = [f"s{k}" for k in range(500)], {"model": {"d": 1}}
    engine = engine_for(keys | {"match": "odd"}, **given)

    def shapes(*more):
        outcomes = engine.process(collect((name, None, 1.0) for name in (*names, *more)))
        return [outcome.stretch.numbers.shape for outcome in outcomes if outcome.stretch]

    assert shapes() == [(500, 36)]
    assert max(shapes("odd")) == (501 if "inputs" in keys else 500, 36)
    retune(engine, given)
    assert (shapes("odd"), engine.width) == ([(501, 36)], 36)


def test_series_of_many_widths_are_published_as_each_alone_would_be():
    horizons = {f"s{k}": horizon for k, horizon in enumerate([3] * 300 + [24, 3000, "30h", 3000, 3])}
    rules = [{"match": name, "horizon": horizon, "model": {"d": 1}} for name, horizon in horizons.items()]
    rows = [(name, 60 * k, float(k * k)) for k in range(4) for name in horizons]
    one_by_one = feed(engine_for(*rules), rows, range(len(rows)))
    assert list(map(unscored, feed(engine_for(*rules), rows))) == list(map(unscored, one_by_one))


def test_rules_that_are_gone_do_not_pile_up():
    feed(engine := engine_for(model={"d": 1}), [("s", None, 1.0)])
    for horizon in range(1, 50):
        retune(engine, {"match": "other", "lateness": horizon}, {"model": {"d": 1}, "horizon": horizon})
        assert feed(engine, [("s", None, 2.0)])[0]["forecast"] == [2] * horizon
    assert len(engine.current(["s"]).lookup.rules) <= 4


@pytest.mark.parametrize("keys", [{"step": "1m"}, {"timezone": "Europe/Berlin"}, {"hours": "Mon-Fri"}])
def test_a_first_value_keeps_its_time_through_a_change_of_grid(keys):
    engine, start = Engine([Rule()]), 1_760_486_400
    feed(engine, [("s", start, 7.0)])
    retune(engine, keys)
    later = [("s", start + 60 * step, float(step)) for step in range(3, 30)]
    feed(engine, later)
    assert held(engine) == {start: 7.0} | {time: value for _, time, value in later}
