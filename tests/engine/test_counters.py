import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.feeds import engine_for, feed, held, noise
from tests.models import seeds

START = 1_748_822_400


def rows(seconds, readings):
    return [("s", START + float(t), float(v)) for t, v in zip(seconds, readings, strict=True)]


def rates(seconds, readings, **rule):
    feed(engine := engine_for(counter=True, **{"model": {}} | rule), rows(seconds, readings))
    return engine.series("s").values()


@given(seeds)
def test_a_steps_rate_is_the_rise_over_that_step(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(np.r_[60.0 * np.arange(50), rng.uniform(0, 2940, 100)])
    times = START + times - START  # A Unix time is rounded to 0.2 µs, which shows in a rate over 2 ms.
    readings = np.cumsum(rng.exponential(size=150))
    lasts = np.flatnonzero(np.diff(np.floor(times / 60 + 1e-6), append=np.inf))
    found = rates(times, readings, step="1m", same_step="mean")
    assert found[1:] == pytest.approx(np.diff(readings[lasts]) / np.diff(times[lasts]))


def test_two_scrapers_give_the_rate_of_one():
    times = np.sort(np.r_[15.0 * np.arange(100), 15 * np.arange(100) + 0.2])
    readings = np.cumsum(np.random.default_rng(0).poisson(2 * np.diff(times, prepend=0)))
    assert rates(times, readings)[1:] == pytest.approx(np.diff(readings[1::2]) / 15)


def test_a_meter_that_speaks_only_while_it_turns_loses_none_of_its_use():
    times = np.array([3600 * hour + 30 * k for hour in (0, 6, 12, 30) for k in range(80)])
    readings = 3000 + np.cumsum(0.01 + noise(320) / 2000)
    found = rates(times, readings, step="5m", silence="unchanged")
    assert 300 * found.sum() == pytest.approx(readings[-1] - readings[0])
    assert not found[9:72].any()


@pytest.mark.parametrize("false", [[0], [0, 0, 0], [12.5], [900, 0], [0, 25_000]])
def test_false_low_readings_are_no_reset(false):
    readings = 40_000 + 2.0 * np.arange(60)
    readings[30 : 30 + len(false)] = false
    found = rates(np.arange(60), readings)
    assert (np.isnan(found[30]), np.nanmax(found)) == (True, 2)
    assert found[30 + len(false) :] == pytest.approx(2)


def test_a_true_reset_costs_one_step_and_passing_the_old_peak_none():
    found = rates(np.arange(100), np.r_[20 + 3 * np.arange(10), 3 * np.arange(90)])
    assert np.flatnonzero(found != 3).tolist() == [0, 10]


@pytest.mark.parametrize("model", ["auto", {}])
def test_several_counters_under_one_name_degrade_it_with_the_reason(model):
    engine, events, rng = engine_for(counter=True, model=model, anomaly=False), [], np.random.default_rng(0)
    readings = np.array([570_552, 572_251, 560_110])[
        rng.integers(3, size=600) * (np.arange(600) < 300)
    ] + 15 * np.arange(600)
    messages = feed(engine, rows(15 * np.arange(600), readings), events=events)
    assert {m["status"] for m in messages[50:300]} == {"degraded"}
    assert "several counters share one name" in messages[299]["reason"] == events[0]["summary"]
    assert "counter" not in messages[-1].get("reason", "")


@pytest.mark.parametrize("every", [60, 20])
@pytest.mark.parametrize("backlog", [np.r_[300:600], np.r_[599:299:-1]], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("silence", ["missing", "unchanged"])
def test_a_counters_backlog_gives_the_rates_of_arrival_in_order(every, backlog, silence):
    times, readings = every * np.arange(620), 10**6 + np.cumsum(5 + noise(620) ** 2)
    order, rule = np.r_[0:300, 600:605, backlog, 605:620], {"step": "1m", "silence": silence}
    assert rates(times[order], readings[order], **rule)[1:] == pytest.approx(
        rates(times, readings, **rule)[1:]
    )


@given(seeds, st.integers(0, 10**6))
def test_whatever_the_order_no_rate_is_wild(seed, start):
    rng = np.random.default_rng(seed)
    order = np.argsort(np.arange(300) + rng.exponential(rng.choice([1, 30]), 300))
    engine = engine_for(counter=True, model={}, step="1m")
    feed(engine, rows(60 * order, start + 120 * order), rejections=[])
    assert list(held(engine).values()) == pytest.approx([2] * len(held(engine)))


def test_a_false_zero_long_after_a_true_reset_is_no_reset():
    readings = np.r_[1e8 + np.arange(100), np.arange(600.0)]
    readings[590] = 0
    assert np.flatnonzero(rates(np.arange(700), readings) != 1).tolist() == [0, 100, 590]


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize(
    "order",
    [
        np.r_[0:500, 536:539, 524:536, 512:524, 500:512],
        np.r_[0:400, 436:440, 476:479, 400:436, 440:476],
        np.r_[0:8, 44:47, 8:44],
    ],
    ids=["pages", "two outages", "young"],
)
def test_a_counters_backlog_may_come_in_pieces_and_hide_a_reset(order, reset):
    count, first_late = len(order), order[np.argmax(np.diff(order) < 0) + 1]
    times, readings = 300 * np.arange(count), 10**6 + np.cumsum(5 + noise(count) ** 2)
    readings[first_late + 5 :] -= reset * readings[first_late + 4]
    assert rates(times[order], readings[order]) == pytest.approx(rates(times, readings), nan_ok=True)


def test_readings_above_a_later_one_show_that_its_time_was_wrong():
    slots, events = np.arange(200) + 500 * np.isin(np.arange(200), (100, 101)), []
    messages = feed(
        engine_for(counter=True, model={}, anomaly=False),
        rows(60 * slots, 120 * np.arange(200)),
        (),
        [],
        events=events,
    )
    assert ([event["event"] for event in events], len(messages)) == (["wrong_clock"], 185)
    assert (messages[-1]["time"], messages[-1]["value"]) == (START + 60 * 199, 2)
