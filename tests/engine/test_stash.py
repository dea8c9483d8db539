"""The stash saves running steps twice, and changes no result."""

import pickle

import numpy as np
import pytest

from streamfc.engine.forecast import models
from tests.depth import slow
from tests.feeds import collect, engine_for, feed, noise, working_weeks

STEPS = 900


def arrivals():
    """Three series, each with a gap and a few values that come 1 to 40 steps late."""
    rng, values = np.random.default_rng(0), 50 + 10 * np.sin(np.arange(STEPS) * np.pi / 12) + noise(STEPS)
    delays = rng.integers(1, 40, (3, STEPS)) * (rng.random((3, STEPS)) < 0.006)
    due = [(k + delays[s, k], f"s{s}", k) for s in range(3) for k in range(STEPS) if k != 700 + s]
    return [(name, 3600 * k, values[k]) for _, name, k in sorted(due)]


@pytest.mark.parametrize("rule", [{}, {"model": {"d": 1, "ma": [0.3]}}, {"lateness": 2}])
@slow
def test_results_are_the_same_with_a_stash_that_is_too_small_or_is_lost(rule, monkeypatch):
    rows = arrivals()
    expected, engine, found = feed(engine_for(**rule), rows), engine_for(**rule), []
    for start in range(0, len(rows), 333):
        found += feed(engine, rows[start : start + 333])
        engine = pickle.loads(pickle.dumps(engine))
    assert found == expected
    monkeypatch.setattr(models, "SMALL_STASH", 0)
    assert feed(engine_for(**rule), rows) == expected


def days():
    dates = np.datetime64("2010-01-01") + np.arange(2600)
    is_special = np.array([str(date)[5:] in ("03-01", "05-01", "07-04", "12-25") for date in dates])
    values = 50 + 10 * (np.arange(len(dates)) % 7 > 4) + 40 * is_special + noise(len(dates))
    return 86400.0 * dates.astype(int), values


@pytest.mark.parametrize(
    ("series", "rule"),
    [
        (working_weeks(lambda steps: 14.4 * steps), {"step": "1h"}),
        (working_weeks(lambda steps: 0.5 * noise(len(steps), 1) * (steps > 900)), {}),
        (working_weeks(lambda steps: 3600 * 30 * (steps > 1000)), {"history": 900}),
        (days(), {"history": 1500}),
    ],
    ids=["drift", "jitter", "a gap in a full history", "dates"],
)
def test_results_are_the_same_where_a_step_run_again_gives_another(series, rule, monkeypatch):
    times, values = series
    late = np.arange(len(times)) % 211 == 210
    rows = [("s", times[k], values[k]) for k in np.argsort(np.arange(len(times)) + 3.5 * late, kind="stable")]
    expected = feed(engine_for(**rule), rows)
    assert feed(engine_for(**rule), [("neighbour", 0, 1.0), *rows])[1:] == expected
    monkeypatch.setattr(models, "SMALL_STASH", 0)
    assert feed(engine_for(**rule), rows) == expected


def test_a_fleet_with_a_given_model_need_not_run_twice():
    engine, names = engine_for(model={"d": 1}), [f"s{k}" for k in range(700)]
    for k in range(400):
        list(engine.process(collect([(name, 60 * k, 1.0) for name in names])))
    assert engine._table.columns["forecast.behind"].max() < 192


def test_the_settled_copy_need_not_run():
    engine, lags = engine_for(), []
    for k, value in enumerate(noise(1000)):
        feed(engine, [("s", 60 * k, value)])
        lags.append(engine._table.row(0).forecast.behind)
    assert 100 < max(lags[400:]) < 192
