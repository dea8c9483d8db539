"""The stash saves running steps twice, and changes no result."""

import pickle

import numpy as np
import pytest

from streamfc.engine.forecast import models
from tests.feeds import engine_for, feed, noise

STEPS = 900


def arrivals():
    """Three series, each with a gap and a few values that come 1 to 40 steps late."""
    rng, values = np.random.default_rng(0), 50 + 10 * np.sin(np.arange(STEPS) * np.pi / 12) + noise(STEPS)
    delays = rng.integers(1, 40, (3, STEPS)) * (rng.random((3, STEPS)) < 0.006)
    due = [(k + delays[s, k], f"s{s}", k) for s in range(3) for k in range(STEPS) if k != 700 + s]
    return [(name, 3600 * k, values[k]) for _, name, k in sorted(due)]


@pytest.mark.parametrize("rule", [{}, {"model": {"d": 1, "ma": [0.3]}}, {"lateness": 2}])
def test_results_are_the_same_with_a_stash_that_is_too_small_or_is_lost(rule, monkeypatch):
    rows = arrivals()
    expected, engine, found = feed(engine_for(**rule), rows), engine_for(**rule), []
    for start in range(0, len(rows), 333):
        found += feed(engine, rows[start : start + 333])
        engine = pickle.loads(pickle.dumps(engine))
    assert found == expected
    monkeypatch.setattr(models, "SMALL_STASH", 0)
    assert feed(engine_for(**rule), rows) == expected


def test_the_settled_copy_need_not_run():
    engine, lags = engine_for(), []
    for k, value in enumerate(noise(1000)):
        feed(engine, [("s", 60 * k, value)])
        lags.append(engine._table.row(0).forecast.behind)
    assert 100 < max(lags[400:]) < 192
