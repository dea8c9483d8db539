"""A series that is given its past is compared with one that saw it all in order."""

import numpy as np
import pytest
from hypothesis import given

from streamfc.engine import OBSERVATION, Batch
from tests.feeds import check_no_page_leaks, current, engine_for, feed, held, noise, outlook_of, pour
from tests.models import seeds
from tests.services import collected, service_for

START, STEP, ROOM = 1_700_000_100, 300, 50_000
WALK = {"model": {"d": 1}, "history": 256}


def merge(engine, times, values, now=np.nan):
    past = np.zeros(len(times), OBSERVATION)
    past["time"], past["value"] = times, values
    engine.merge(Batch(["s"], past), now, ROOM)
    check_no_page_leaks(engine)


def everything_rollups(engine):
    engine.commands._leave_grid(0)
    hours, days, _ = engine.series("s").rollups()
    return [np.array(copy[:3]) for copy in (hours, days)]


@given(seeds)
def test_the_history_and_the_copies_are_as_if_all_had_come_in_order(seed):
    rng = np.random.default_rng(seed)
    count, keys = int(rng.integers(40, 3000)), WALK | [{}, {"counter": True}, {"same_step": "mean"}][seed % 3]
    times, values = START + STEP * np.arange(count), np.cumsum(rng.integers(0, 50, count)) * 1.0
    live = int(rng.choice([0, 1, 2, 20, count // 2]))
    whole, late = engine_for(**keys), engine_for(**keys)
    pour(whole, times, values)
    if live:
        pour(late, times[-live:], values[-live:])
    for _ in range(2):
        merge(late, times, values)
        assert held(late) == pytest.approx(held(whole))
    for engine in (whole, late):
        pour(engine, [times[-1] + STEP], [values[-1] + 7])
    assert current(late)["forecast"] == pytest.approx(current(whole)["forecast"])
    for own, expected in zip(everything_rollups(late), everything_rollups(whole), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("live", [2, 3, 17])
@pytest.mark.parametrize("late", [0.3, -0.3, 9, 40, -40])
def test_jitter_in_the_first_live_values_costs_none_of_the_past(live, late):
    engine, times, values = (
        engine_for(**WALK | {"history": 3000}),
        START + STEP * np.arange(3000.0),
        noise(3000),
    )
    times[1 - live] += late
    pour(engine, times[-live:], values[-live:])
    merge(engine, times, values)
    assert (current(engine)["step"], list(held(engine).values())) == (STEP, values.tolist())


def test_a_past_of_two_values_does_not_set_the_step():
    engine, times = engine_for(**WALK), START + STEP * np.arange(12.0)
    pour(engine, times[2:], np.ones(10))
    merge(engine, times[:2] + np.array([0, 0.3]), np.ones(2))
    assert list(held(engine)) == times.tolist()


def test_gaps_are_filled_and_nothing_that_was_held_is_changed():
    engine, times = engine_for(**WALK), START + STEP * np.arange(200)
    own = np.r_[100:150, 160:200]
    pour(engine, times[own], np.ones(len(own)))
    merge(engine, times + 20, np.full(200, 2.0))
    assert held(engine) == {time: 1.0 if k in own else 2.0 for k, time in enumerate(times)}


def test_an_older_part_goes_to_the_copies_and_leaves_the_newer_ones():
    engine, times = engine_for(**WALK), 86400 * 20_000 + STEP * np.arange(288 * 6)
    pour(engine, times[288 * 3 :], np.ones(288 * 3))
    merge(engine, times[: 288 * 2], np.full(288 * 2, 2.0))
    np.testing.assert_array_equal(everything_rollups(engine)[1][0], [2, 2, np.nan, 1, 1, 1])


def test_a_live_feed_is_left_to_send_its_own_newest_values():
    engine, times = engine_for(**WALK, counter=True), START + STEP * np.arange(50)
    feed(engine, [("s", t, t) for t in times[40:45].tolist()], now=1000.0)
    merge(engine, times, times, now=1010.0)
    assert [m["value"] for m in feed(engine, [("s", t, t) for t in times[45:].tolist()], now=1020.0)] == [
        1
    ] * 5


def test_an_open_incident_goes_on_and_its_published_limits_keep_their_times():
    engine, times = engine_for(model={"ar": [0.5], "mean": 0, "variance": 1}), START + STEP * np.arange(2000)
    values = noise(2000) / 2
    values[1950:1954] += 30
    assert [alert["state"] for alert in pour(engine, times[1900:1952], values[1900:1952])] == ["firing"]
    before = engine.series("s").trace().steps
    merge(engine, times[:1952], values[:1952])
    np.testing.assert_array_equal(engine.series("s").trace().steps[:, 1:], before[:, 1:])
    assert [alert["outcome"] for alert in pour(engine, times[1952:], values[1952:])] == ["returned"]


def test_an_angle_is_joined_without_a_turn():
    engine, times = engine_for(**WALK, circular=360), START + STEP * np.arange(100)
    pour(engine, times[80:], np.arange(80, 100) * 25 % 360)
    merge(engine, times, np.arange(100) * 25 % 360)
    np.testing.assert_allclose(np.diff(engine._table.values(0)), 25)


def test_a_series_of_ten_values_knows_its_day_once_it_has_its_past():
    engine, steps = engine_for(), np.arange(288 * 8)
    times, shape = START + STEP * steps, 50 + 20 * np.sin(2 * np.pi * steps / 288)
    values = shape + noise(len(steps))
    pour(engine, times[-298:-288], values[-298:-288])
    merge(engine, times[:-288], values[:-288])
    assert pour(engine, times[-288:-287], values[-288:-287]) == []
    assert (current(engine)["status"], current(engine)["score"] < 1) == ("ready", True)
    assert np.abs(outlook_of(engine, "1d").forecast[:287] - shape[-287:]).max() < 3
    assert [alert["kind"] for alert in pour(engine, times[-287:-286], values[-287:-286] + 25)] == ["anomaly"]


def test_a_feed_that_is_behind_is_brought_up_to_date_and_one_that_ended_does_not_go_stale():
    engine, times = engine_for(**WALK), START + STEP * np.arange(200)
    feed(engine, [("s", t, 1) for t in times[:50].tolist()], now=float(times[-1]))
    merge(engine, times, np.ones(200), now=times[-1] + 1.0)
    assert (list(held(engine)), engine.status_of(["s"]).has_ended[0]) == (times.tolist(), False)
    merge(dead := engine_for(**WALK), times, np.ones(200), now=times[-1] + 86400.0)
    assert dead.idle(0, 1, times[-1] + 2 * 86400.0, 0.0).stale == []


@pytest.mark.parametrize(
    "live", [[0, 1, 2, 3, 7, 101, 102, 103, 104], [0, 1, 30, 60, 90, 120]], ids=["outage", "sparse"]
)
def test_a_past_moves_and_drops_none_of_a_young_series_values_and_a_new_step_is_announced(live):
    service, live = service_for(**WALK), np.array(live)
    service.observe(collected(("s", START + STEP * k, 1000.0 + k) for k in live.tolist()))
    step = service.engine.series("s").grid.step
    service.merge(collected(("s", START + STEP * k, float(k)) for k in range(-50, 0)))
    assert held(service.engine) == {START + STEP * k: k + 1000 * (k >= 0) for k in [*range(-50, 0), *live]}
    events = [(event["event"], event["to"]) for event in service.publisher.of_kind("clock")]
    assert events == [("new_step", STEP)] * (step != STEP)
