"""Series that are announced in advance, and inputs that scale."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc.config import Config
from streamfc.errors import UserError
from streamfc.rules import Rule
from tests.daemons import wait_for
from tests.feeds import check_no_page_leaks, current, engine_for, feed, held, noise, outlook_of
from tests.plants import (
    AHEAD,
    HOUR,
    MONDAY,
    RULES,
    announced,
    at,
    heating_and_cooling,
    of,
    weather,
    working_day,
)

X = weather(600)
GIVEN = {"match": "y*", "model": {}, "inputs": [{"series": "x", "omega": [2]}], "horizon": 48}
SCALED = {"match": "y", "inputs": [{"series": "x", "scales": True}], "horizon": 24}


@given(
    st.lists(st.tuples(st.integers(-100, 700), st.integers(0, 9)), min_size=1, max_size=60),
    st.sampled_from([300, HOUR, 86400]),
    st.booleans(),
)
def test_steps_come_in_any_order_and_the_latest_value_wins(sent, step, is_stated):
    engine, events = engine_for(AHEAD | ({"step": step} if is_stated else {})), []
    rows = [("x", MONDAY + step * place, float(value)) for place, value in sent]
    feed(engine, rows, events=events, now=MONDAY)
    if len({time for _, time, _ in rows}) > 1:
        assert held(engine, "x") == {time: value for _, time, value in rows}
    assert events == []
    check_no_page_leaks(engine)


def test_revising_three_hours_keeps_the_rest_and_publishes_each_dependant_once():
    engine, events = engine_for(GIVEN, AHEAD), []
    feed(engine, at("x", range(148), X) + at("y", range(100), X) + at("y2", range(100), X))
    revised = X + 5 * np.isin(np.arange(len(X)), [100, 101, 102])
    messages = feed(engine, at("x", range(100, 103), revised), events=events, now=MONDAY + 100 * HOUR)
    assert [(m["series"], m["seq"]) for m in messages[3:]] == [("y", 101), ("y2", 101)]
    assert messages[-1]["forecast"] == pytest.approx(2 * revised[100:148])
    assert events == []


def test_a_value_beyond_the_horizon_publishes_no_dependant():
    feed(engine := engine_for(GIVEN, AHEAD), at("x", range(148), X) + at("y", range(100), X))
    assert of(feed(engine, at("x", [148], X))) == []


@pytest.mark.parametrize("late", [0, 3, 40])
def test_a_measured_value_takes_the_place_of_its_forecast(late):
    rule = GIVEN | {"model": {"ar": [0.99]}, "inputs": [{"series": "x", "omega": [2], "delta": [0.95]}]}
    revised, right = engine_for(rule, AHEAD), engine_for(rule, AHEAD)
    wrong = X + 9 * (np.arange(len(X)) == 99 - late)
    feed(
        revised,
        at("x", range(200), wrong) + at("y", range(100), X) + at("x", [99 - late], X) + at("y", [100], X),
    )
    feed(right, at("x", range(200), X) + at("y", range(101), X))
    assert current(revised, "y")["forecast"] == pytest.approx(current(right, "y")["forecast"], rel=1e-9)


def test_without_the_key_the_rejection_names_it():
    feed(engine_for(), at("x", [*range(48), 3], X), rejections=(rejections := []))
    assert "ahead = true" in rejections[0].reason


def test_a_time_beyond_all_history_is_refused_and_costs_nothing():
    engine, rejections = engine_for(AHEAD), []
    feed(engine, [*at("x", range(48), X), ("x", 4e9, 1.0), ("x", 0, 1.0)], rejections=rejections)
    assert ["history is 50,000" in each.reason for each in rejections] == [True, True]
    assert list(held(engine, "x").values()) == X[:48].tolist()


def test_it_is_stale_only_once_what_it_announced_has_run_out():
    feed(engine := engine_for(AHEAD), at("x", range(48), X), now=MONDAY)
    assert [engine.idle(0, 1, MONDAY + hours * HOUR, 0).stale for hours in (50, 60)] == [[], ["x"]]


@pytest.mark.parametrize(
    "keys",
    [
        {"ahead": True, "counter": True},
        {"ahead": True, "same_step": "sum"},
        {"inputs": [{"series": "x", "scales": True, "delay": 1}]},
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys):
    with pytest.raises(UserError, match="takes no"):
        Rule.parse(keys)


@pytest.mark.parametrize("scale", [0.0, 0.5])
def test_a_shutdown_that_has_never_been_seen_is_forecast_raises_no_alert_and_teaches_nothing(scale):
    plan, usual = np.where(np.abs(np.arange(700) - 530) <= 25, scale, 1), working_day(700)
    y, engine, events = plan * usual + np.abs(noise(700)), engine_for(SCALED, AHEAD), []
    messages = of(feed(engine, announced(600, y, plan), events=events))
    for origin in (500, 540, 560):
        assert np.abs(messages[origin - 1]["forecast"] - y[origin : origin + 24]).max() < 5
    assert events == []


def test_a_plant_that_runs_through_its_shutdown_raises_an_anomaly():
    plan, events = (np.arange(700) < 500) * 1.0, []
    feed(engine_for(SCALED, AHEAD), announced(505, working_day(700) + noise(700), plan), events=events)
    assert [(each["series"], each["kind"]) for each in events] == [("y", "anomaly")]


def test_a_schedule_need_only_give_its_changes_and_an_outlook_follows_it():
    feed(engine := engine_for(SCALED, AHEAD), at("y", range(500), working_day(500) + noise(500)))
    feed(engine, [("x", MONDAY + 600 * HOUR, 0), ("x", MONDAY + 631 * HOUR, 1)])
    forecast = outlook_of(engine, "7d", "y").forecast
    assert np.flatnonzero(forecast < 100).tolist() == list(range(100, 131))


def test_a_reload_to_another_horizon_keeps_the_forecasts():
    rule = {"match": "y", "inputs": ["x"], "horizon": 6}
    feed(engine := engine_for(rule, AHEAD), announced(400, 5 * X + noise(600), X))
    before = current(engine, "y")["forecast"]
    engine.set_rules(Config.parse({"series": [rule | {"horizon": 24}, AHEAD]}).rules)
    engine.commands.retune("y")
    after = current(engine, "y")["forecast"]
    assert after[:6] == pytest.approx(before, rel=1e-4)
    assert np.abs(after - 5 * X[400:424]).max() < 3


def test_revisions_survive_a_kill(daemons):
    daemon, y = daemons(RULES), working_day(600) + heating_and_cooling(X) + noise(600)
    daemon.observe(announced(400, y, X))
    wait_for(lambda: not any(daemon.ask({"op": "describe", "series": name})["fit_pending"] for name in "xy"))
    assert "transfer" in daemon.get("y")["model"]
    for end in (daemon.kill, daemon.stop):
        before = daemon.get("y")
        daemon.observe(at("x", [402, 399, 401], X - 10 - before["seq"] % 2))
        after = daemon.get("y")
        assert (after["seq"], after["forecast"] != before["forecast"]) == (before["seq"] + 1, True)
        end()
        assert daemon.start().get("y") == after


def test_a_schedule_keeps_its_minutes():
    rows = [("x", MONDAY + 60 * minute, k % 2) for k, minute in enumerate([7, 433, 14_402, 15_001])]
    feed(engine := engine_for(AHEAD), rows)
    assert held(engine, "x") == {time: value for _, time, value in rows}
