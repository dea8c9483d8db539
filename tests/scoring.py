"""A consumer's own scoring of the messages that it has received."""

import numpy as np
import pytest

START, STEP, SEASON = 1_767_571_200, 3600, 24


def messy_feed(name, count=200, seed=0):
    """Hourly rows with a daily shape, gaps, and second values for a step."""
    rng, rows = np.random.default_rng(seed), []
    for k in range(count):
        value = 50 + 10 * np.sin(k * 2 * np.pi / SEASON) + rng.normal()
        if k < 5 or rng.random() > 0.1:
            rows.append((name, START + STEP * k, float(value)))
            rows += [(name, START + STEP * k, float(value + 1))] * (rng.random() < 0.1)
    return rows


def scored(messages, lead, start=-np.inf, end=np.inf):
    """Return the figures for one series, from the last message of each origin."""
    last = {each["n"]: each for each in messages}
    pairs = [
        (now["value"], last[n - lead], last.get(n - SEASON * -(-lead // SEASON)))
        for n, now in last.items()
        if n - lead in last and start <= now["time"] <= end
    ]
    errors = [value - then["forecast"][lead - 1] for value, then, _ in pairs]
    limits = [(value, then["limits"]["95"]) for value, then, _ in pairs]
    return {
        "lead": lead,
        "count": len(pairs),
        "mae": np.mean(np.abs(errors)),
        "bias": np.mean(errors),
        "naive_mae": np.mean([abs(value - then["value"]) for value, then, _ in pairs]),
        "seasonal_naive_mae": np.mean([abs(value - before["value"]) for value, _, before in pairs if before]),
        "coverage": np.mean([x["lower"][lead - 1] <= value <= x["upper"][lead - 1] for value, x in limits]),
    }


def check(accuracy, messages, **period):
    own = [each for each in messages if each["series"] == accuracy["series"]]
    assert accuracy["leads"]
    for figures in accuracy["leads"]:
        expected = scored(own, figures["lead"], **period)
        assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-9)
