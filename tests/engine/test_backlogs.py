"""An observation is kept at its own time or refused, and never moves another."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc import Arima
from streamfc.method import RUN_IN
from tests.depth import examples
from tests.feeds import engine_for, feed, held, noise, unscored
from tests.models import seeds

START, STEP = 1_750_000_200, 300
# Its memory is longer than the history that a given model holds, so only an exact rerun can match it.
MODEL = Arima(ar=[0.5], seasonal={"period": 48, "d": 1, "ma": [-0.9]})
WALK = np.cumsum(noise(9000))
ORDERS = {
    "oldest first": np.r_[0:2000, 2100:2103, 2000:2100, 2103:2110],
    "newest first": np.r_[0:2000, 2100:2103, 2099:1999:-1, 2103:2110],
    "newest first, alone": np.r_[0:2000, 2099:1999:-1, 2100:2110],
    "after one live value": np.r_[0:2000, 2100, 2000:2100, 2101:2110],
    "among live values": np.r_[
        0:2000, *(k for b in range(5) for k in (2100 + b, *range(2000 + 20 * b, 2020 + 20 * b))), 2105:2110
    ],
}


def timed(slots, values=WALK, name="s"):
    return [(name, START + STEP * slot, values[slot]) for slot in slots]


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(
    "rule",
    [
        {"model": MODEL},
        {"model": MODEL, "limits": "calibrated", "outliers": "damp"},
        {"model": MODEL, "silence": "unchanged"},
    ],
)
def test_a_backlog_gives_the_very_state_of_arrival_in_order(order, rule):
    late, ordered = (feed(engine_for(**rule), timed(slots))[-1] for slots in (order, range(2110)))
    assert unscored(late) == unscored(ordered)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_an_automatic_series_goes_on_as_if_in_order_and_raises_no_alert(order):
    values, events = np.where(np.arange(2400) % 288 < 100, 100, 20) + noise(2400), []
    values[2050] = 500
    late = feed(engine := engine_for(), timed(np.r_[order, 2110:2400], values), events=events)
    ordered = feed(engine_for(), timed(range(2400), values))
    assert held(engine).items() <= {time: value for _, time, value in timed(range(2400), values)}.items()
    assert np.abs(np.subtract(*([m["forecast"] for m in ms[-280:]] for ms in (late, ordered)))).mean() < 0.1
    in_order = order[2001] == 2000  # The spike then arrives as an ordinary value.
    assert in_order or not [event for event in events if event["seq"] > 2000]


def test_the_message_of_a_backlogs_last_value_shows_all_of_it():
    late = feed(engine_for(model=MODEL), timed(np.r_[0:2000, 2100:2130, 2000:2100]))
    assert unscored(late[-1]) == unscored(feed(engine_for(model=MODEL), timed(range(2130)))[-1])
    assert {message["n"] for message in late[-100:]} == {2130}


def test_a_backlog_that_comes_long_after_is_run_from_the_history():
    rule = {"model": Arima(ar=[0.5], d=1, ma=[0.97]), "history": 5000}
    engine, kept = engine_for(**rule), np.r_[0:100, 200:300, 400:1900]
    engine.add("s", 5000)
    feed(engine, timed([*kept[:1600], *range(1801, 1900), 1800, *range(100, 200)]))
    late = feed(engine, timed([*range(300, 400), 1900]))[-1]
    assert late["forecast"] == pytest.approx(
        feed(engine_for(**rule), timed(range(1901)))[-1]["forecast"], rel=1e-12
    )
    assert len(held(engine)) == 1901


def test_a_long_backlog_is_run_only_a_few_times():
    """Each run changes this slow model's forecast, and every value here closes a gap."""
    engine = engine_for(model=Arima(d=1, theta=[0.999]), step="5m")
    feed(engine, timed([*range(0, 960, 2), *range(960, 1000)]))
    messages = feed(engine, timed(range(1, 960, 2)))
    assert len({message["forecast"][0] for message in messages}) == 9  # After 1, 2, 4 … 256 values.


def test_a_backlog_never_replaces_a_value_and_can_be_turned_off():
    again, off = [], []
    feed(engine := engine_for(), timed(range(100)) + timed(range(50), 0 * WALK), rejections=again)
    assert (len(again), list(held(engine).values())) == (50, WALK[:100].tolist())
    assert "only a missing step" in again[0].reason
    messages = feed(engine_for(backfill=False), timed(ORDERS["oldest first"]), rejections=off)
    assert (len(off), messages[-1]["n"]) == (86, 2110)


@pytest.mark.parametrize("same_step", ["mean", "sum", "max", "last", "first"])
def test_a_backlog_may_have_several_values_a_step(same_step):
    def minutes(order):
        rows = [("s", START + 60 * k, WALK[k]) for k in order]
        feed(engine := engine_for(step="5m", same_step=same_step), rows)
        return held(engine)

    edge = 200 if same_step in ("mean", "sum", "max") else 198  # Where a step begins.
    for order in (
        np.r_[0:202, edge + 500 : 715, 202 : edge + 500],
        np.r_[0:edge, edge + 500 : 715, edge + 499 : edge - 1 : -1],
    ):
        assert minutes(order) == pytest.approx(minutes(range(715)))


@given(seeds, st.sampled_from(["auto", "5m"]), st.booleans(), st.sampled_from([0, 16]))
@examples(150)
def test_for_any_order_of_arrival_every_value_held_is_at_its_own_time(seed, step, backfill, lateness):
    rng = np.random.default_rng(seed)
    runs = np.split(np.arange(20, 3000), np.sort(rng.integers(0, 2980, rng.integers(1, 60))))
    runs = [
        rng.permutation(run) if (how := rng.random()) < 0.2 else run[:: -1 if how < 0.5 else 1]
        for run in runs
    ]
    keys = np.arange(len(runs)) + rng.normal(0, rng.choice([1, 5, 100]), len(runs))
    order = np.r_[0:20, *(runs[k] for k in np.argsort(keys))]
    engine, rejections, events = engine_for(model={}, step=step, backfill=backfill, lateness=lateness), [], []
    count = 0
    for part in np.array_split(order, 10):
        count += len(
            feed(engine, timed(part.tolist(), np.arange(3000)), rejections=rejections, events=events)
        )
        size = engine.summaries(["s"])[0]["step"]
        assert all(
            abs(START + STEP * value - time) <= (size / 2 if size > STEP else 0)
            for time, value in held(engine).items()
        )
    assert 2999 <= count + len(rejections) <= 3000  # One may be held.


def test_a_wrong_clock_is_put_right_without_moving_a_value():
    slots, events, rejections = [k + 5000 * (k in (30, 31)) for k in range(200)], [], []
    feed(
        engine := engine_for(model={}, anomaly=False),
        timed(slots, np.arange(9000)),
        rejections=rejections,
        events=events,
    )
    assert held(engine) == {START + STEP * k: k for k in range(47, 200)}
    assert (len(rejections), [(e["event"], e["to"]) for e in events]) == (
        15,
        [("wrong_clock", START + STEP * 47)],
    )


def test_the_wall_clock_shows_a_wrong_time_at_once_and_the_history_stays():
    engine, events = engine_for(model={}, anomaly=False), []
    for k in range(60):
        feed(
            engine,
            timed([k + 300 * (k in (30, 31, 32))], np.arange(400)),
            now=START + STEP * k,
            events=events,
        )
    assert held(engine) == {START + STEP * k: k for k in (*range(30), *range(33, 60))}
    assert [(e["event"], e["from"], e["to"]) for e in events] == [
        ("wrong_clock", START + STEP * 332, START + STEP * 35)
    ]


def test_a_backlog_older_than_the_history_is_no_wrong_clock_while_the_wall_clock_agrees():
    engine, events, now = engine_for(model={}, anomaly=False), [], START + STEP * 3003.0
    feed(engine, timed(range(100)), now=now - 60)
    feed(engine, timed(np.r_[3000:3003, 100:3000]), rejections=[], now=now, events=events)
    assert (events, held(engine)) == ([], {time: value for _, time, value in timed(range(3003 - 1024, 3003))})


@pytest.mark.parametrize("behind", ["x", "y"])
def test_a_backlog_reaches_a_linked_series(behind):
    rules = [
        {"match": "y", "model": {"d": 1, "ma": [0.9]}, "inputs": [{"series": "x", "omega": [2]}]},
        {"match": "x", "model": {"d": 1}},
    ]
    columns = {"x": WALK, "y": 2 * WALK + noise(9000, 1)}
    rows = {k: [row for name in "xy" for row in timed([k], columns[name], name)] for k in range(171)}
    early = [row for k in range(170) for row in rows[k] if row[0] != behind or not 100 <= k < 140]
    late = feed(engine_for(*rules), early + timed(range(100, 140), columns[behind], behind) + rows[170])[-1]
    assert late["forecast"] == pytest.approx(
        feed(engine_for(*rules), [row for k in rows for row in rows[k]])[-1]["forecast"], rel=1e-10
    )


def test_waiting_for_a_backlog_that_never_comes_changes_nothing():
    kept = np.r_[0:500, 560 : 700 + RUN_IN]
    assert feed(engine_for(), timed(kept)) == feed(engine_for(backfill=False), timed(kept))


def test_a_backlog_just_after_the_first_value_loses_nothing():
    feed(engine := engine_for(model={}), timed(np.r_[0, 37:40, 1:37]))
    assert held(engine) == {time: value for _, time, value in timed(range(40))}


def test_a_clock_that_was_wrong_from_the_start_is_put_right():
    rejections = []
    feed(engine := engine_for(model={}), timed(np.r_[500:520, 0:300]), rejections=rejections)
    assert (len(rejections), held(engine)) == (20, {time: value for _, time, value in timed(range(20, 300))})


@pytest.mark.parametrize("step", ["auto", "5m"])
@pytest.mark.parametrize(
    "order",
    [
        np.r_[100, 0:100],
        np.r_[100, 0:50],
        np.r_[100, 101, 0:100],
        np.r_[0, 100, 1:100, 101],
        np.r_[900, 0:900],
    ],
    ids=["whole", "part", "two live", "second", "long"],
)
def test_a_first_live_value_is_kept_beside_its_own_backlog(step, order):
    events = []
    feed(engine := engine_for(model={}, step=step), timed(order), events=events)
    assert held(engine) == {time: value for _, time, value in timed(order)}
    assert [event for event in events if "event" in event] == []


@pytest.mark.parametrize("step", ["auto", "5m"])
@pytest.mark.parametrize("is_live", [True, False])
def test_a_first_value_beyond_a_whole_history_waits_to_be_borne_out(step, is_live):
    order, rejections = np.r_[1500, 0:1500, 1500 + is_live : 1510], []
    feed(engine := engine_for(model={}, step=step), timed(order), rejections=rejections)
    assert held(engine) == {time: value for _, time, value in timed(range(1510 - 1024, 1510))}
    assert len(rejections) == (not is_live)


@given(seeds)
def test_a_young_series_keeps_each_value_at_its_own_time_or_says_why_not(seed):
    """Runs of steps come in any order. The outages between them differ, or they would be pollers."""
    rng = np.random.default_rng(seed)
    starts, lengths = (
        np.cumsum([0, *rng.permutation([rng.integers(9, 60), rng.integers(80, 400)])]),
        rng.permutation([4, 4, rng.integers(1, 8)]),
    )
    runs = [
        start + np.arange(length)[:: rng.choice([1, -1])]
        for start, length in zip(starts, lengths, strict=True)
    ]
    sent, rejections, events = timed(np.concatenate([runs[k] for k in rng.permutation(3)])), [], []
    feed(engine := engine_for(model={}, anomaly=False), sent, rejections=rejections, events=events)
    rejections += (rejection for outcome in engine.finish() for rejection in outcome.rejections)
    assert engine.series("s").grid.step == STEP
    assert held(engine).items() <= {time: value for _, time, value in sent}.items()
    assert (len(held(engine)) + len(rejections), events) == (len(sent), [])


def test_one_outage_among_the_first_values_is_not_taken_for_the_step():
    sent = timed(np.r_[0:4, 7, 101:105])
    feed(engine := engine_for(), sent)
    assert held(engine) == {time: value for _, time, value in sent}


@pytest.mark.parametrize("theta", [-0.3, -0.98])
def test_a_backlog_runs_a_given_model_only_over_what_it_remembers(theta):
    """So its cost does not grow with the history. A first value that would never fade shows what was run."""
    model, order = Arima(d=1, ma=[theta]), np.r_[0:6000, 6020:8003, np.c_[6000:6020, 8003:8023].ravel()]
    engine, exact = engine_for(model=model), engine_for(model=model)
    engine.add("s", 9000)
    feed(engine, timed(order[:7980]))
    engine._table.arrays.pages[engine._table.arrays.pages == timed([3])[0][2]] = np.inf
    found = feed(engine, timed(order[7980:]))[-1]
    assert found["forecast"] == pytest.approx(feed(exact, timed(range(8023)))[-1]["forecast"], rel=1e-12)
