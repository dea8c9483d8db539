"""Feeds whose rate changes, that are polled twice, or that speak only on a change."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc.rules import Rule
from tests.feeds import engine_for, feed, held, noise
from tests.models import seeds

START, HOUR, DAY = 1_748_822_400, 3600, 86400


def rows(seconds, values=None):
    values = seconds if values is None else values
    return [("s", START + float(t), float(v)) for t, v in zip(seconds, values, strict=True)]


@pytest.mark.parametrize(("fast_hours", "most_changes"), [(2, 0), (6, 2)])
def test_a_feed_that_alternates_settles_on_one_grid_and_keeps_its_history(fast_hours, most_changes):
    times, events, engine = [0], [], engine_for(anomaly=False)
    while times[-1] < 7 * DAY:
        times.append(times[-1] + (35 if 0 <= times[-1] % DAY / HOUR - 12 < fast_hours else 300))
    messages = feed(
        engine, rows(times, np.sin(np.array(times) / 5000) + noise(len(times)) / 50), events=events
    )
    assert len([event for event in events if "event" in event]) == most_changes
    assert {(m["step"], m["status"]) for m in messages if m["time"] > START + 2 * DAY} == {(300, "ready")}
    assert len(held(engine)) > 1000


@pytest.mark.parametrize("new", [60, 900])
def test_a_new_step_resamples_the_history(new):
    times, events, engine = (
        np.r_[0 : 101 * 300 : 300, 30_300 + new * np.arange(300)],
        [],
        engine_for(model={}),
    )
    feed(engine, rows(times), events=events)
    assert [(e["event"], e["from"], e["to"]) for e in events if "event" in e] == [("new_step", 300, new)]
    early = {time - START: value for time, value in held(engine).items() if 0 < time - START < 30_000}
    assert early == {t: t for t in range(300, 30_000, 300) if (t - 30_300) % new == 0}


@pytest.mark.parametrize("keys", [{}, {"silence": "zero"}, {"same_step": "sum"}])
@pytest.mark.parametrize("stored", [59.9, 60.1])
def test_a_step_that_just_misses_a_round_one_is_rounded_and_each_value_keeps_its_step(stored, keys):
    """The first release could store such a step, having learned it from one spacing."""
    engine, events = engine_for(model={}, **keys), []
    observations = rows(60 * np.arange(1000) + noise(1000) / 50, np.arange(1000))
    feed(engine, observations[:900])
    engine._table.row(0).clock.step = stored
    feed(engine, observations[900:], events=events)
    assert [(e["event"], e["from"], e["to"]) for e in events if "event" in e] == [("new_step", stored, 60)]
    assert events[-1]["summary"] == f"the step was rounded from {stored} to 60 seconds"
    assert list(held(engine).values()) == list(range(1000))
    assert list(held(engine)) == pytest.approx(START + 60 * np.arange(1000), abs=6)


@pytest.mark.parametrize(("step", "jitter"), [(60.04, 0), (60.2, 0.05), (7, 0.01), (62, 0)])
def test_a_step_that_is_truly_not_round_stays(step, jitter):
    events, times = [], step * np.arange(300) + jitter * noise(300) * (np.arange(300) > 20)
    messages = feed(engine_for(model={}, anomaly=False), rows(times), events=events)
    assert (events, messages[-1]["n"], messages[-1]["step"]) == ([], 300, pytest.approx(step, abs=0.003))


def test_a_first_spacing_with_jitter_does_not_set_the_step_within_sessions():
    times = np.r_[9 * HOUR : 17 * HOUR : 60, DAY + 9 * HOUR : DAY + 17 * HOUR : 60] + 0.0
    times[1] += 0.1
    engine = engine_for(model={}, hours="Mon-Fri 09:00-17:00")
    assert feed(engine, rows(times))[-1]["step"] == 60
    assert list(held(engine).values()) == times.tolist()


def test_a_weekend_value_ends_business_days_and_moves_nothing():
    days = [day for day in range(33) if day % 7 < 5] + [33, 34, 35]
    feed(engine := engine_for(model={}), rows(DAY * np.array(days), days))
    assert held(engine) == {START + DAY * day: day for day in days}


@pytest.mark.parametrize(("same_step", "first"), [("last", 0), ("sum", 66), ("mean", 5.5), ("max", 11)])
def test_a_rule_with_a_longer_step_gathers_the_history(same_step, first):
    feed(engine := engine_for(model={}), rows(300 * np.arange(127), np.arange(127)))
    engine.set_rules([Rule.parse({"model": {}, "step": "1h", "same_step": same_step})])
    engine.commands.retune("s")
    assert held(engine)[START] == pytest.approx(first)
    assert {time % HOUR for time in held(engine)} == {0}


@pytest.mark.parametrize("offsets", [[0, 0.2], [0, 1], [0, 2], [0, 0.1, 0.5]])
@pytest.mark.parametrize("jitter", [0, 0.02])
def test_several_pollers_teach_the_step_of_one(offsets, jitter):
    times = np.add.outer(15.0 * np.arange(200), offsets).ravel()
    messages = feed(engine_for(model={}), rows(times + jitter * noise(len(times)) / 2))
    assert ({m["step"] for m in messages[20:]}, messages[-1]["n"]) == ({15}, 200)


@given(seeds, st.sampled_from(["unchanged", "zero"]))
def test_silence_is_as_if_the_steps_had_been_sent_in_whatever_order(seed, silence):
    rng = np.random.default_rng(seed)
    slots = np.r_[0, np.cumsum(rng.choice([1, 1, 2, 9, 40], 60))]
    values, full = rng.normal(size=61), np.zeros(slots[-1] + 1)
    for slot, value in zip(slots, values, strict=True):
        full[slot : None if silence == "unchanged" else slot + 1] = value
    order = np.r_[0, 1 + np.argsort(np.arange(60) + rng.uniform(0, 4, 60))]
    rule = {"model": {"ar": [0.9]}, "step": "1m", "same_step": "mean"}
    feed(engine := engine_for(silence=silence, **rule), rows(60 * slots[order], values[order]))
    assert engine.series("s").values().tolist() == full[-1024:].tolist()
    expected = feed(engine_for(**rule), rows(60 * np.arange(len(full) + 1), [*full, 1]))[-1]
    assert feed(engine, rows([60 * len(full)], [1]))[0]["forecast"] == pytest.approx(expected["forecast"])


def test_an_unchanged_feed_repeats_its_last_reading_and_a_null_is_still_missing():
    engine = engine_for(model={}, step="1m", same_step="mean", silence="unchanged")
    feed(engine, [*rows([0, 30, 180], [0, 100, 7]), ("s", START + 240, None), *rows([360], [8])])
    assert np.array_equal(engine.series("s").values(), [50, 100, 100, 7, np.nan, np.nan, 8], equal_nan=True)


def test_a_silence_longer_than_any_gap_is_crossed():
    engine = engine_for(model={}, step="1s", silence="unchanged")
    feed(engine, rows([0, 1, 100_000, 100_001], [3, 4, 5, 6]))
    assert engine.series("s").values().tolist() == [4] * 1022 + [5, 6]


def test_a_feed_with_silence_is_stale_only_if_its_rule_says_when():
    engine = engine_for(
        {"match": "timed", "stale": "1h", "silence": "zero", "established": 1},
        silence="zero",
        step="1m",
        established=1,
    )
    feed(engine, [("s", START, 1), ("timed", START, 1)], now=float(START))
    assert engine.idle(0, 2, START + DAY, 0).stale == ["timed"]


def test_each_change_of_an_unchanged_feed_is_published_and_forecast_at_once():
    engine, rng = engine_for(step="1m", silence="unchanged"), np.random.default_rng(0)
    for time in np.cumsum(rng.integers(300, 2000, 20)) * 60:
        (message,) = feed(engine, rows([time], [value := rng.choice([16, 18, 21, 23])]))
        assert message["forecast"] == pytest.approx([value] * 12, abs=0.3)
