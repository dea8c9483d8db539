"""Derived series: their values, when a step is published, and members that come and go."""

import copy
import pickle
from datetime import UTC, datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc.engine import DECLARED_SHIFT, DELTA, ENDED, LOCAL, delta_over
from streamfc.fitting.refit import refit
from tests.pods import RATIO, START, counted, engine_for, history, rollout, send

seeds = st.integers(0, 10**6)


def rounds(steps, **members):
    """Each member's value is a number, or a function of the step."""
    return [
        (f'x{{m="{name}"}}', 60 * step, value(step) if callable(value) else value)
        for step in steps
        for name, value in members.items()
    ]


def test_a_step_is_published_once_when_the_last_expected_member_has_reported():
    engine = engine_for("sum(x)")
    assert send(engine, rounds([0], a=1, b=2))[0] == []
    assert send(engine, rounds([1], a=1))[0] == [("out", 0, 3)]
    assert send(engine, rounds([1], b=5))[0] == [("out", 60, 6)]
    assert send(engine, rounds(range(2, 5), a=1, b=2))[0] == [("out", t, 3) for t in (120, 180, 240)]
    assert send(engine, rounds([5], a=1, b=2, new=4))[0] == [("out", 300, 7)]
    assert list(engine.names) == ["out"]


def test_a_missing_member_is_waited_for_in_the_feeds_time_and_revises_the_step_when_it_comes():
    engine = engine_for("sum(x)", wait="2m")
    send(engine, rounds(range(3), a=lambda step: 8 + step, b=20))
    assert send(engine, rounds([3, 4], a=11))[0] == []
    assert send(engine, rounds([5], a=11))[0] == [("out", 180, 31)]
    send(engine, rounds([3], b=25))
    assert history(engine)[180] == 36


def test_a_member_that_stays_silent_leaves_the_sum_after_the_hold_and_is_then_forgotten():
    engine = engine_for("sum(x)", "count(x)")
    send(engine, rounds(range(5), a=10, b=20) + rounds(range(5, 12), a=10))
    assert list(history(engine).values()) == [30] * 9 + [10] * 3
    assert list(history(engine, "out1").values()) == [2] * 9 + [1] * 3
    send(engine, rounds(range(12, 40), a=10))
    assert engine.derived.members == 1


def test_a_member_that_has_ended_leaves_at_once():
    engine = engine_for("sum(x)")
    send(engine, [*rounds(range(3), a=10, b=20), ('x{m="b"}', np.nan, np.nan, ENDED), *rounds([3], a=10)])
    assert history(engine)[180] == 10


def test_a_division_by_zero_is_a_missing_step():
    engine = engine_for('x{m="a"} / sum(y)', "sum(x) / sum(y)")
    for step, below in enumerate([2, 0, 4, 4]):
        send(engine, [*rounds([step], a=8), ("y", 60 * step, below)])
    np.testing.assert_array_equal(engine.series("out1").values(), [4, np.nan, 2, 2])
    assert (engine.series("out").n, engine.series('out{m="a"}').n) == (0, 0)  # Their labels do not match.


def test_a_counter_that_resets_goes_on_from_zero():
    engine = engine_for("sum(rate(x[5m]))")
    send(engine, rounds(range(8), a=lambda k: 600 * k, b=lambda k: 60 * k if k < 4 else 60 * (k - 4) + 20))
    assert list(history(engine).values()) == [11] * 7


def test_deltas_are_rates_already_and_none_is_sent_while_nothing_happens():
    engine, flags = engine_for("sum(rate(x_total[1m]))", "sum(x_total) / sum(y)"), DELTA << DECLARED_SHIFT
    for step in range(6):
        send(engine, [("y", 60 * step, 2)] + [("x_total", 60 * step, 3, flags)] * (step in (1, 5)))
    assert history(engine) == {60: 3, 300: 3}
    assert history(engine, "out1") == {60: 1.5, 120: 0, 180: 0, 240: 0, 300: 1.5}


@pytest.mark.parametrize(("every", "rates"), [(15, [0, 40, 0, 0]), (15, [None, 40, None, None]), (45, [10])])
def test_the_deltas_of_a_step_are_added_up_once_each(every, rates):
    engine, flags = engine_for("sum(x_total) * sum(y)"), delta_over(every) << DECLARED_SHIFT
    for k in range(1, 41):
        rate = rates[(k - 1) % len(rates)]
        send(engine, [("x_total", every * k, rate, flags)] * 2 * (rate is not None) + [("y", every * k, 1)])
    assert [history(engine)[60 * step] for step in range(2, 10)] == pytest.approx([10] * 8)


@pytest.mark.parametrize("ahead", [15, 1440])
def test_a_clock_that_stays_ahead_of_the_wall_clock_moves_no_other_member(ahead):
    engine = engine_for("sum(x)")
    for step in range(40):
        fast = rounds(range(step + ahead - 3, step + ahead + 1), c=4) if step > 3 else []
        send(engine, rounds([step], a=1, b=2) + fast, now=START + 60 * step)
    assert list(history(engine))[:39] == [60 * step for step in range(39)]
    assert set(history(engine).values()) == ({3, 7} if ahead == 15 else {3})


def test_local_times_go_on_through_the_hour_that_comes_twice():
    engine, zone = (
        engine_for("sum(x)", defaults={"timezone": "America/New_York"}),
        ZoneInfo("America/New_York"),
    )
    first = datetime(2026, 11, 1, 4, tzinfo=UTC).timestamp()
    local = [datetime.fromtimestamp(first + 60 * k, zone).replace(tzinfo=UTC).timestamp() for k in range(240)]
    for part in (range(120), range(120, 240)):
        assert send(engine, [("x", local[k] - START, k, LOCAL) for k in part])[1] == []
    assert list(history(engine).values()) == list(range(240))


def test_invalid_and_untimed_readings_cost_nothing_else():
    engine = engine_for("sum(x)", series=[{"match": "x*", "valid": [0, 100]}])
    rows = [*rounds(range(3), a=1, b=2), *rounds([3], a=1, b=-9999), ('x{m="c"}', np.nan, 5), ("out", 240, 9)]
    _, rejections, _ = send(engine, [*rows, *rounds([4], a=1, b=2)])
    assert sorted((each.position, each.kind) for each in rejections) == [
        (7, "invalid"),
        (8, "time"),
        (9, "value"),
    ]
    assert list(history(engine).values()) == [3] * 5


def test_one_wrong_clock_moves_no_other_member_and_an_outage_of_all_is_believed():
    engine = engine_for("sum(x)")
    send(engine, rounds(range(5), a=1, b=2, c=4))
    rows = [
        *rounds([10**5], c=4),
        *rounds(range(5, 9), a=1, b=2, c=4),
        *rounds(range(500, 504), a=1, b=2, c=4),
    ]
    _, (rejection,), _ = send(engine, rows)
    assert (rejection.series, "far ahead" in rejection.reason) == ('x{m="c"}', True)
    assert history(engine) == {60 * step: 7 for step in (*range(9), *range(500, 504))}


def test_it_goes_back_from_a_first_time_that_the_wall_clock_shows_to_be_wrong():
    engine = engine_for("sum(x)")
    for rows in (rounds([10**5], a=1), *(rounds([step], a=1, b=2) for step in range(4))):
        send(engine, rows, now=START + 100)
    assert history(engine) == dict.fromkeys((0, 60, 120, 180), 3)


def test_a_reading_beyond_lateness_is_rejected_unless_its_own_series_has_it():
    engine = engine_for("sum(x)", series=[{"match": 'x{m="kept"}', "forecast": True}])
    send(engine, rounds([0], kept=1) + rounds(range(30), a=1))
    _, rejections, _ = send(engine, rounds([1], b=1, kept=1))
    assert [(each.position, each.kind) for each in rejections] == [(0, "late"), (-1, "late")]
    assert engine.series('x{m="kept"}').n == 2


@pytest.mark.parametrize("count", [3, 20])
def test_rollouts_raise_no_alert_on_a_ratio_and_seldom_one_on_a_sum(count):
    noisy = 0
    for (every, aligned), overlap in product([(60, True), (15, False), (60, False)], [-20, 0, 45, 600]):
        engine = engine_for(RATIO, "sum(calls_total)", fitter=refit)
        rows = counted(rollout(count, 36_000, overlap), 42_000, every, aligned=aligned, rate=20)
        alerting = {alert["series"] for alert in send(engine, rows)[2]}
        assert (alerting - {"out1"}, engine.derived.members) == (set(), 2 * count)
        during = [value for time, value in history(engine, "out1").items() if 36_000 < time < 38_400]
        assert np.mean(during) == pytest.approx(20, rel=0.05)  # Counting a pod twice would add 15% or more.
        noisy += len(alerting)
    assert noisy <= 1


def test_a_late_member_can_make_a_step_missing():
    engine = engine_for("sum(y) / sum(x)")
    send(engine, [row for step in range(4) for row in [*rounds([step], a=2), ("y", 60 * step, 6)]])
    send(engine, rounds([1], a=0))
    assert history(engine) == {0: 3, 120: 3, 180: 3}


def messy(seed):
    """Return readings in order of time, of members that come, go, skip and reset."""
    rng, rows = np.random.default_rng(seed), []
    for pod in range(5):
        first, every = rng.integers(0, 1500) * (pod > 1), rng.choice([15, 60, 60, 130])
        times = np.arange(first, rng.integers(2000, 4000) if pod else 4000, every) + rng.uniform(0, 9)
        times = times[(rng.random(len(times)) > 0.15) | (pod == 0)]
        counts = np.cumsum(rng.exponential(9, len(times))) % 700
        for metric, values in (("x_total", counts), ("y", rng.normal(50, 9, len(times)))):
            name = f'{metric}{{le="{pod or "+Inf"}",zone="{pod % 2}"}}'
            rows += zip([name] * len(times), times.tolist(), values.tolist(), strict=True)
    return sorted(rows, key=lambda row: row[1])


EXPRESSIONS = (
    "sum by (zone) (x_total) / avg by (zone) (y)",
    "sum(x_total * y) - count(y) ^ 2",
    "histogram_quantile(0.3, sum by (le) (x_total))",
    "max(out) + min(y) % 7",
)


def histories(engine):
    list(engine.finish())
    return {name: history(engine, name) for name in engine.names}


@given(seeds, st.integers(0, 16), st.lists(st.integers(0, 900), max_size=30))
def test_neither_order_within_lateness_nor_batches_nor_a_pickle_change_the_history(seed, lateness, cuts):
    rows, whole = messy(seed), engine_for(*EXPRESSIONS, defaults={"lateness": lateness})
    engine, delays = copy.deepcopy(whole), np.random.default_rng(seed).uniform(0, 60 * lateness, len(rows))
    assert send(whole, rows)[1] == []
    shuffled = [rows[k] for k in np.argsort(delays + [row[1] for row in rows], kind="stable")]
    for number, (first, end) in enumerate(zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True)):
        assert send(engine, shuffled[first:end])[1] == []
        engine = pickle.loads(pickle.dumps(engine)) if number % 8 == 1 else engine
    expected = histories(whole)
    assert histories(engine) == expected
    assert min(map(len, expected.values())) > 10


def test_the_largest_members_are_listed_with_their_shares():
    engine = engine_for("sum(x)")
    send(engine, rounds(range(2), a=1, b=3))
    assert engine.derived.describe("out") == {
        "expr": "sum(x)",
        "members": 2,
        "largest": [
            {"series": 'x{m="b"}', "value": 3, "share": 0.75},
            {"series": 'x{m="a"}', "value": 1, "share": 0.25},
        ],
    }
