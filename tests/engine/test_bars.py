"""Steps that gather many observations: unfinished sums, one message a step, and `sigma`."""

import pickle
from collections import deque

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfc import Forecaster, backtest
from streamfc.engine import Engine
from streamfc.fitting.refit import refit
from streamfc.rules import Rule
from streamfc.wire.output import forecast_messages
from tests.daemons import receive
from tests.engine.test_scorecard import batch_of, send
from tests.feeds import feed
from tests.scoring import START

BARS = {"step": "1m", "same_step": "sum"}
AR1 = {"model": {"ar": [0.6], "mean": 200.0, "variance": 900.0}}


def trades(bars, seed=0):
    rng = np.random.default_rng(seed)
    times = (START + 60 * bar + np.sort(rng.uniform(0, 60, rng.integers(2, 30))) for bar in range(bars))
    return [("s", time, float(rng.integers(1, 25))) for own in times for time in own]


def totals(rows):
    sums = np.bincount([int(time - START) // 60 for _, time, _ in rows], [value for *_, value in rows])
    return [("s", START + 60 * bar, value) for bar, value in enumerate(sums)]


def engine(**keys):
    return Engine([Rule.parse(BARS | keys)], refit)


def test_an_unfinished_sum_is_forecast_from_the_bars_before_it():
    rows = trades(30)
    messages, whole = send(engine(**AR1), rows), send(engine(**AR1), totals(rows))
    for message in (each for each in messages if each["n"] > 2):
        before = whole[message["n"] - 2]
        assert message["forecast"][:-1] == pytest.approx(before["forecast"][1:])
        assert message["limits"]["95"]["upper"][0] == pytest.approx(before["limits"]["95"]["upper"][1])
        assert message["residual"] == pytest.approx(message["value"] - before["forecast"][0])
        assert message["complete"] is False


def test_the_end_of_the_input_completes_it():
    own, rows = engine(**AR1), trades(30)
    send(own, rows)
    deque(own.finish(), 0)
    (message,) = forecast_messages(own.current(["s"]), plain=True)
    assert (message["complete"], message["forecast"][0]) == (
        True,
        pytest.approx(80 + 0.6 * totals(rows)[-1][2]),
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([{}, AR1]), st.integers(1, 900))
def test_step_end_gives_what_whole_bars_would_across_a_pickle(seed, keys, cut):
    rows, own = trades(45, seed), engine(publish="step_end", **keys)
    messages = send(own, rows[:cut])
    messages += send(own := pickle.loads(pickle.dumps(own)), rows[cut:])
    messages += [m for each in own.finish() for m in forecast_messages(each.forecasts, plain=True)]
    whole = send(engine(**keys), totals(rows))
    assert [(m["seq"], m["value"], m["complete"]) for m in messages] == [
        (m["seq"], m["value"], True) for m in whole
    ]
    assert np.allclose([m["forecast"] for m in messages], [m["forecast"] for m in whole])
    assert np.allclose([m["sigma"] for m in messages], [m["sigma"] for m in whole])


def test_a_step_is_overdue_once_what_was_left_of_it_has_passed():
    own = engine(publish="step_end")
    deque(own.process(batch_of([("s", START + 40, 5.0)]), now=1000.0), 0)
    assert [own.overdue(now, 0, 9) for now in (1020.5, 1021.5)] == [[], ["s"]]
    assert own.overdue(1021.5, 1010, 9) == []
    assert [len(each.forecasts.heads) for each in own.complete(["s"], 1022.0)] == [1]
    assert (own.overdue(2000, 0, 9), send(own, [("s", START + 50, 1.0), ("s", START + 70, 2.0)])) == ([], [])
    assert own.series("s").values().tolist() == [6, 2]


def test_a_daemon_ends_a_step_when_no_trade_comes_and_only_once_across_a_kill(daemons):
    daemon = daemons('[defaults]\nstep = "1s"\nsame_step = "sum"\npublish = "step_end"\n')
    for first in (0, 2):
        consumer = daemon.consumer("forecast/")
        daemon.observe([("s", START + first + k / 4, 1) for k in range(8)])
        found = [(m["seq"], m["value"], m["complete"]) for m in receive(consumer, 2)]
        assert (found, daemon.stats()["accepted"]) == ([(first + 1, 4, True), (first + 2, 4, True)], 8)
        daemon.kill()
        daemon.start()


@pytest.mark.parametrize(("levels", "sigma"), [([95], 30), ([50, 99], 30), ([], None)])
def test_sigma_is_a_given_models_own(levels, sigma):
    forecaster = Forecaster(**AR1, levels=levels)
    assert [forecaster.update(value).sigma for value in (190, 210)] == [pytest.approx(sigma)] * 2


def test_late_trades_put_off_no_bar_and_a_loaded_one_is_not_published():
    own = engine(publish="step_end")
    deque(own.load(batch_of([("s", START + 10, 1.0), ("s", START + 70, 1.0)]), 900.0, 100), 0)
    assert own.overdue(2000, 0, 9) == []
    assert not any(
        len(each.forecasts.heads) for each in own.process(batch_of([("s", START + 170, 1.0)]), now=1000.0)
    )
    deque(own.process(batch_of([("s", START + 80, 1.0)]), now=1009.0), 0)
    assert [own.overdue(now, 0, 9) for now in (1010.5, 1011.5)] == [[], ["s"]]


def test_a_bar_that_is_held_back_outlives_a_change_to_each():
    send(own := engine(publish="step_end"), [("s", START + time, 1.0) for time in (0, 60, 70)])
    own.set_rules([Rule.parse(BARS)])
    own.commands.retune("s")
    assert [(m["seq"], m["value"], m["complete"]) for m in send(own, [("s", START + 120, 5.0)])] == [
        (2, 2, True),
        (3, 5, False),
    ]


def test_a_backtest_of_trades_is_that_of_their_bars():
    frames = (
        pd.DataFrame(rows, columns=["series", "time", "value"]) for rows in (trades(80), totals(trades(80)))
    )
    first, second = (backtest(frame, **BARS, **AR1).scores for frame in frames)
    assert [each["mae"] for each in first] == pytest.approx([each["mae"] for each in second])


def in_order(*feeds):
    return sorted((row for rows in feeds for row in rows), key=lambda row: row[1])


def summary(own, rows):
    messages = feed(own, rows) + [m for x in own.finish() for m in forecast_messages(x.forecasts, plain=True)]
    return {m["time"]: (m["value"], m["forecast"]) for m in messages if m["series"] == "s"}, messages


@pytest.mark.parametrize(
    "keys",
    [
        {"inputs": [{"series": "news", "delay": 1, "omega": [30.0]}]},
        {"hours": "Mon-Sun 00:00-00:10"},
    ],
)
def test_step_end_gives_what_whole_bars_would_with_an_input_or_open_hours(keys):
    rows = [
        (name, time + (time - START) // 600 * 85_800 * ("hours" in keys), size)
        for name, time, size in trades(30)
    ]
    bars = pd.DataFrame(rows).groupby(lambda k: rows[k][1] // 60 * 60)[2].sum()
    news = [("news", START + 60 * bar + 0.001, float(bar % 3)) for bar in range(30)]

    def engine_with(publish):
        own = Rule.parse(BARS | AR1 | keys | {"match": "s", "publish": publish})
        return Engine([own, Rule.parse({"step": "1m", "model": {}})], refit)

    found, messages = summary(engine_with("step_end"), in_order(rows, news))
    whole, _ = summary(engine_with("each"), in_order([("s", *bar) for bar in bars.items()], news))
    assert [m["seq"] for m in messages if m["series"] == "s"] == list(range(1, 31))
    assert list(found) == list(whole) == list(bars.index)
    assert [value for value, _ in found.values()] == list(bars)
    assert np.allclose([each[1][0] for each in found.values()], [each[1][0] for each in whole.values()])
