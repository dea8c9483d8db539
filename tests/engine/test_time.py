import pickle
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc import Arima, Forecaster
from streamfc.wire.output import forecast_messages
from tests.feeds import check_no_page_leaks, engine_for, feed, noise, unscored, working_weeks
from tests.models import seeds

START = 1_750_000_200
MODEL = Arima(ar=[0.5], d=1, ma=[0.3])
WALK = np.cumsum(noise(700))


def timed(slots, values=WALK, step=300):
    return [("s", START + step * slot, value) for slot, value in zip(slots, values, strict=False)]


def last(observations, rejections=None, model=MODEL, **rule):
    """Return the last message, less its count of messages and its score."""
    return unscored(feed(engine_for(model=model, **rule), observations, rejections=rejections)[-1]) | {
        "seq": 0
    }


def stamp(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("step", [0.1, 1, 7, 60, 62, 300, 3600, 7 * 86400, 28 * 86400])
def test_the_step_is_learned(step):
    messages = feed(engine_for(model=MODEL), timed(range(100), step=step))
    assert (messages[0]["step"], messages[-1]["step"]) == (None, step)
    assert (messages[-1]["n"], messages[-1]["time"]) == (100, START + 99 * step)


@given(seeds)
def test_jitter_is_absorbed(seed):
    jittered = last(timed(np.arange(200) + np.random.default_rng(seed).uniform(-0.15, 0.15, 200)))
    expected = last(timed(range(200)))
    assert jittered["time"] == pytest.approx(expected["time"], abs=60)
    assert jittered | {"time": 0} == expected | {"time": 0}


@pytest.mark.parametrize(("steps", "most"), [([2, 15, 60, 300, 3600], -1), ([90, 5400], -1.5)])
@given(seeds, st.data())
def test_jitter_leaves_the_step_round(steps, most, seed, data):
    """A step of 60.04 s does not divide a day, and so would cost the series its daily season.

    The jitter is up to 10% of a usual step, and 3% of another that divides a day.
    """
    step, size = data.draw(st.sampled_from(steps)), data.draw(st.floats(-4.5, most))
    slots = np.arange(20) + np.random.default_rng(seed).uniform(0, 10**size, 20)
    assert last(timed(slots, step=step))["step"] == step


@pytest.mark.parametrize("step", [7, 60, 90])
def test_slight_jitter_costs_a_young_series_no_score_and_no_late_reading(step):
    order, slots = np.r_[0:7, 11:14, 7:11, 14:30], np.arange(30) + noise(30) / 3000

    def scored(slots):
        return [m["score"] is None for m in feed(engine_for(model=MODEL), timed(slots, step=step))]

    assert scored(slots) == scored(range(30))
    counted = last(timed(slots[order], step * slots[order], step), counter=True)
    assert (counted["n"], counted["value"]) == (30, pytest.approx(1))


def test_a_slightly_slow_clock_skips_no_step():
    assert last(timed(np.arange(600) * 1.004 + noise(600) / 50, step=1))["n"] == 600


@given(seeds, st.sampled_from(["auto", "5m"]))
def test_skipped_steps_are_missing_steps(seed, step):
    kept = np.flatnonzero((np.random.default_rng(seed).random(200) > 0.25) | (np.arange(200) % 199 == 0))
    kept = kept[(kept < 100) | (kept > 140)]
    explicit = [WALK[slot] if slot in kept else None for slot in range(200)]
    assert last(timed(kept, WALK[kept]), step=step) == last(timed(range(200), explicit))


@given(seeds, st.sampled_from(["auto", "5m"]))
def test_any_disorder_within_lateness_gives_the_state_of_arrival_in_order(seed, step):
    order = np.argsort(np.arange(120) + np.random.default_rng(seed).uniform(0, 8, 120))
    assert last(timed(order, WALK[order]), step=step) == last(timed(range(120)))


def test_a_late_value_corrects_automatic_models_and_their_limits_too():
    order = [*range(670), *range(671, 687), 670, *range(687, 700)]
    assert last(timed(order, WALK[order]), model="auto") == last(timed(range(700)), model="auto")


def test_an_older_value_is_rejected_with_its_reason_and_changes_nothing():
    rejections = []
    assert last(timed(range(50)) + timed([45], [9]), rejections, lateness=3) == last(timed(range(50)))
    assert [(r.position, r.kind) for r in rejections] == [(50, "late")]
    assert "4 steps late, and lateness is 3" in rejections[0].reason


@pytest.mark.parametrize(
    ("same_step", "merged"), [("last", 2), ("first", 4), ("mean", 5), ("sum", 15), ("min", 2), ("max", 9)]
)
@pytest.mark.parametrize("step", ["auto", "5m"])
def test_a_second_value_revises_its_step(same_step, merged, step):
    revised = timed(range(40)) + timed([40, 40.1, 40.1, 41, 40.2], [4, 9, None, 1, 2])
    expected = last(timed(range(42), [*WALK[:40], merged, 1]))
    finish = same_step == "sum"  # Its last step is not forecast from until it is over.
    feed(engine := engine_for(model=MODEL, same_step=same_step, step=step), revised)
    list(engine.finish() if finish else ())
    (message,) = forecast_messages(engine.current(["s"]), plain=True)
    assert message.pop("complete", None) == (None if same_step in ("last", "first") else finish)
    assert unscored(message) | {"seq": 0} == expected


def test_a_stated_step_with_a_sum_gathers_the_clocks_own_minutes():
    events = [("s", f"2026-01-05T10:{time}Z", 1) for time in ("00:20", "00:59", "01:00", "01:45", "01:59")]
    message = last(events, step="1m", same_step="sum")
    assert (message["n"], message["value"], message["time"]) == (2, 3, stamp(2026, 1, 5, 10, 1))


@pytest.mark.parametrize("wild", [100, 5_000_000, -5_000_000])
@pytest.mark.parametrize("at", [1, 2, 5, 57])
@pytest.mark.parametrize("step", ["auto", "5m"])
def test_one_wild_time_moves_nothing(wild, at, step):
    observations = timed(range(60))
    observations.insert(at, ("s", START + 300 * wild, 1e6))
    assert last(observations, [], step=step) == last(timed(range(60)))


@pytest.mark.parametrize("step", ["auto", "5m"])
@pytest.mark.parametrize("wild", [[0], [30, 31]])
def test_the_series_comes_back_from_a_wild_start_or_a_wild_pair(step, wild):
    rejections, slots = [], [slot + 5_000_000 * (slot in wild) for slot in range(200)]
    message = last(timed(slots), rejections, step=step)
    assert message["time"] == START + 199 * 300
    assert message["forecast"] == pytest.approx(last(timed(range(200)))["forecast"])
    assert len(rejections) <= (
        2 if wild == [0] else 15
    )  # A pair bore each other out, which takes more to undo.


@pytest.mark.parametrize("model", [MODEL, "auto"])
def test_a_very_long_outage_resumes(model):
    slots = [*range(100), *range(10**9, 10**9 + 100)]
    messages = feed(engine_for(model=model), timed(slots, np.r_[WALK[:100], 50 + WALK[:100]], step=1))
    assert (len(messages), messages[-1]["n"]) == (200, 10**9 + 100)
    assert messages[105]["forecast"][0] == pytest.approx(50 + WALK[5], abs=3)


def test_the_wall_clock_vouches_for_an_outage_at_once():
    engine = engine_for(model=MODEL)
    feed(engine, timed(range(20)), now=1000.0)
    assert feed(engine, timed([119]), now=1000.0 + 30_000)[0]["n"] == 120
    assert feed(engine, timed([219]), now=1000.0 + 30_001) == []


@pytest.mark.parametrize("new", [60, 600, 36_000])
@pytest.mark.parametrize("model", [MODEL, "auto"])
def test_a_new_rate_is_relearned(new, model):
    later = [("s", START + 300 * 200 + new * k, WALK[200 + k]) for k in range(200)]
    before, after = feed(engine_for(model=model), timed(range(200)) + later)[-2:]
    assert (after["step"], after["time"], after["n"] - before["n"]) == (new, later[-1][1], 1)
    assert after["status"] == "ready"


def test_with_arrival_steps_times_place_nothing():
    message = last(timed([5, 5, 1, 90_000]), step="arrival")
    assert (message["n"], message["step"], message["time"]) == (4, None, START + 300 * 90_000)


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize(("step", "months"), [("month", 1), ("quarter", 3), ("year", 12)])
@pytest.mark.parametrize("back", [0, 1])
def test_calendar_steps(stated, step, months, back):
    days = [date(1990 + k * months // 12, k * months % 12 + 1, 1) - timedelta(back) for k in range(43)]
    observations = [("s", day, WALK[k]) for k, day in enumerate(days[:40]) if k != 30]
    message = last(observations, step=step if stated else "auto", horizon=3)
    assert message["n"] == 40
    assert message["times"] == [stamp(*day.timetuple()[:3]) for day in days[40:]]


@pytest.mark.parametrize("step", ["auto", "business_day"])
def test_business_days(step):
    days = np.busday_offset("2026-01-05", np.arange(40)).tolist()
    message = last([("s", day, 1) for day in days], step=step, horizon=1)
    assert (message["n"], message["times"], message["step"]) == (40, [stamp(2026, 3, 2)], 3 * 86400)


def test_a_weekend_is_no_business_day():
    with pytest.raises(ValueError, match="weekend"):
        Forecaster(step="business_day").update(1, "2026-01-04")


@pytest.mark.parametrize("hours", [0.25, 1])
def test_local_times_run_through_both_changes_of_the_clock(hours):
    zone = ZoneInfo("Europe/Berlin")
    for first in (stamp(2026, 3, 28), stamp(2026, 10, 24)):
        times = first + 3600 * hours * np.arange(200)
        local = [datetime.fromtimestamp(time, zone).replace(tzinfo=None) for time in times]
        messages = feed(engine_for(model=MODEL, timezone=zone.key), [("s", time, 1) for time in local])
        assert [(m["n"], m["time"]) for m in messages] == list(enumerate(times, 1))


def test_daily_steps_keep_to_local_midnight():
    days = [date(2026, 3, 1) + timedelta(k) for k in range(28)]
    message = last([("s", day, 1) for day in days], timezone="Europe/Berlin", horizon=2)
    assert message["times"] == [stamp(2026, 3, 28, 23), stamp(2026, 3, 29, 22)]


@given(seeds)
def test_any_times_at_all_give_sound_messages_whatever_the_batches(seed):
    rng = np.random.default_rng(seed)
    moves = rng.choice(
        [1, 0, -3, 0.4, 30, -40, 6000, -6000], 150, p=rng.dirichlet([9, 1, 1, 1, 0.5, 0.5, 0.2, 0.2])
    )
    observations = timed(np.cumsum(moves), step=rng.choice([0.01, 300, 3600]))
    observations = [
        (s, None if rng.random() < 0.03 else t, None if rng.random() < 0.1 else v) for s, t, v in observations
    ]
    rule = {"same_step": str(rng.choice(["last", "mean"])), "lateness": int(rng.choice([0, 16, 300]))}
    rule |= {"step": str(rng.choice(["auto", "auto", "5m", "business_day"])), "history": 64}
    rejections, engine = [], engine_for(**rule)
    messages = feed(engine, observations, rejections=rejections)
    assert 149 <= len(messages) + len(rejections) <= 150  # One may be held.
    assert messages == feed(engine_for(**rule), observations, rng.integers(0, 150, 20), [])
    check_no_page_leaks(engine)


def test_the_step_is_learned_after_an_opening_burst_at_one_time():
    message = last(timed([0] * 30 + list(range(1, 20))))
    assert (message["n"], message["step"], message["time"]) == (20, 300, START + 19 * 300)


def test_a_counter_recovers_from_a_first_reading_in_the_future():
    message = last(timed([5_000_000, *range(1, 40)], 600 * np.arange(40)), [], counter=True, step="5m")
    assert (message["time"], message["value"]) == (START + 39 * 300, 2)


def test_a_late_value_is_exact_though_midnights_step_may_begin_just_before_it():
    times, values = working_weeks(lambda steps: 1_769_299_200 + 0.001 * noise(len(steps), 1))
    rows, engine = [("s", *pair) for pair in zip(times, values, strict=True)], engine_for()
    feed(engine, rows[:1250])
    assert any(x.season and x.season.off_length for x in engine.series("s").plan.experts)
    other = pickle.loads(pickle.dumps(engine))
    in_order, late = feed(engine, rows[1250:1254])[-1], feed(other, [*rows[1251:1254], rows[1250]])[-1]
    assert (late["forecast"], late["limits"]) == (in_order["forecast"], in_order["limits"])


@pytest.mark.parametrize("minute", [0, 29, 30, 59])
def test_jitter_about_a_whole_minute_changes_no_forecast_or_limit(minute):
    def results(jitter):
        times, values = working_weeks(lambda steps: 60 * minute + jitter * noise(len(steps), 1))
        rows = [("s", *pair) for pair in zip(times, values, strict=True)]
        return [(message["forecast"], message["limits"]) for message in feed(engine_for(step="1h"), rows)]

    assert results(0.5) == results(0)
