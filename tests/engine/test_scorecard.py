"""The score that each series keeps of what it has published."""

import pickle
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfc import Fleet
from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.rules import Rule
from streamfc.wire.output import forecast_messages
from tests.scoring import START, STEP, check, messy_feed, scored

WALK = {"model": {"d": 1, "variance": 4.0}}


def batch_of(rows):
    return Batch(["s"], np.array([(time, value, 0, 0) for _, time, value in rows], OBSERVATION))


def send(engine, rows):
    return [
        m for each in engine.process(batch_of(rows)) for m in forecast_messages(each.forecasts, plain=True)
    ]


def card(engine):
    return engine.scorecards.of(["s"])[0]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 12, 24]), st.sampled_from([{}, WALK]))
def test_it_is_a_consumers_own_score_across_refits_and_a_pickle(seed, horizon, keys):
    engine, rows = Engine([Rule.parse({"horizon": horizon, **keys})], refit), messy_feed("s", seed=seed)
    messages = send(engine, rows[:90])
    engine = pickle.loads(pickle.dumps(engine))
    messages += send(engine, rows[90:])
    check(card(engine), messages)
    assert [own["lead"] for own in card(engine)["leads"]] == sorted({1, (horizon + 1) // 2, horizon})


def test_a_long_lead_is_scored_from_every_few_origins():
    engine = Engine([Rule.parse({"horizon": 100, **WALK})])
    messages = send(engine, [("s", START + STEP * k, k**2) for k in range(400)])
    errors = [messages[n + 99]["value"] - messages[n - 1]["forecast"][99] for n in range(5, 301, 5)]
    assert (card(engine)["leads"][-1]["count"], card(engine)["leads"][-1]["mae"]) == (60, np.mean(errors))


def test_a_late_value_rewrites_no_error():
    engine, rows = Engine([Rule.parse(WALK)]), messy_feed("s")
    messages = send(engine, rows)
    send(engine, [("s", rows[-1][1] - STEP * back, 1e6) for back in range(1, 10)])
    for own in card(engine)["leads"]:
        assert own["mae"] == pytest.approx(scored(messages, own["lead"])["mae"])


def test_a_loaded_history_is_not_scored_and_a_new_horizon_starts_again():
    engine, rows = Engine([Rule.parse(WALK)]), [("s", START + STEP * k, k) for k in range(130)]
    deque(engine.load(batch_of(rows[:100]), np.nan, 1000), 0)
    send(engine, rows[100:])
    for keys, counts in (({}, [29, 24, 18]), ({"stale": False}, [29, 24, 18]), ({"horizon": 11}, [0, 0, 0])):
        engine.set_rules([Rule.parse(WALK | keys)])
        engine.commands.retune("s")
        assert [own["count"] for own in card(engine)["leads"]] == counts


def test_an_angles_error_goes_the_short_way_round():
    engine = Engine([Rule.parse({"circular": 360, "horizon": 1, **WALK})])
    send(engine, [("s", START + STEP * k, [359, 1][k % 2]) for k in range(50)])
    assert [card(engine)["leads"][0][key] for key in ("mae", "naive_mae", "coverage")] == [2, 2, 1]


def test_a_fleet_ranks_a_pattern_above_a_walk_which_has_no_skill():
    fleet, rng = Fleet(), np.random.default_rng(0)
    shape = 10 * np.sin(np.arange(900) * 2 * np.pi / 17) + rng.normal(size=900)
    for name, values in (("walk", rng.normal(size=900).cumsum()), ("cycle", shape), ("new", [1.0])):
        fleet.update([name] * len(values), values, START + 60 * np.arange(len(values)))
    skills = {each["series"]: each["skill"] for each in fleet.accuracy()}
    assert list(skills) == ["cycle", "walk", "new"]
    assert (skills["cycle"] > 0.5, abs(skills["walk"]) < 0.15, skills["new"]) == (True, True, None)
