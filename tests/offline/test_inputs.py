"""Whole series whose inputs come with their future."""

import json

import numpy as np
import pandas as pd
import pytest

import streamfc
from streamfc.errors import UserError
from tests.feeds import noise
from tests.plants import heating_and_cooling, weather, working_day
from tests.processes import streamfc as run

N = 900
X = weather(N + 24)
Y = working_day(N + 24) + heating_and_cooling(X) + noise(N + 24)
FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2026-01-05", periods=N + 24, freq="h"),
        "load": np.where(np.arange(N + 24) < N, Y, np.nan),
        "outdoor": X,
    }
)


def test_rows_after_the_last_value_hold_the_inputs_future():
    found = streamfc.forecast(FRAME, inputs=["outdoor"])
    assert list(found) == ["load"]
    assert np.abs(found["load"].forecast - Y[N:]).mean() < 2.5


def test_each_series_of_a_long_frame_has_its_own_inputs():
    other = FRAME.assign(site="b", outdoor=X[::-1], load=FRAME.load - heating_and_cooling(X) + 5 * X[::-1])
    found = streamfc.forecast(pd.concat([FRAME.assign(site="a"), other]), inputs=["outdoor"], horizon=12)
    assert list(found) == ["a", "b"]
    assert np.abs(found["b"].forecast - (Y - heating_and_cooling(X) + 5 * X[::-1])[N : N + 12]).mean() < 2.5


def test_a_backtest_knows_listed_inputs_a_horizon_ahead():
    known, unknown = (
        streamfc.backtest(FRAME[:N], inputs=["outdoor"], horizon=24, skip=600, **more).scores[-1]["mae"]
        for more in ({}, {"ahead": False})
    )
    assert known < unknown / 3


def test_an_input_that_is_not_there_is_named():
    with pytest.raises(UserError, match=r"outdor.*outdoor"):
        streamfc.forecast(FRAME, inputs=["outdor"])


def test_the_commands_take_a_file_with_the_future(tmp_path):
    FRAME.to_csv(path := tmp_path / "load.csv", index=False)
    message = json.loads(
        run("forecast", path, "--input", "outdoor", "--only", "load", "--format", "json").stdout
    )
    assert np.abs(message["forecast"] - Y[N:]).mean() < 2.5
    report = run("fit", path, "--ahead", "outdoor", "--only", "load", "--plot", tmp_path / "fit.png").stdout
    assert "outdoor: delay 0, takes away" in report
    assert "held at" in report


def test_an_input_may_be_true_or_false():
    is_on = noise(N + 24, 5) > 1
    frame = FRAME.assign(load=(100 + 50 * is_on + noise(N + 24))[: N + 24], outdoor=is_on)
    frame.loc[N:, "load"] = np.nan
    found = streamfc.forecast(frame, inputs=["outdoor"])["load"].forecast
    assert np.abs(found - 100 - 50 * is_on[N:]).max() < 3
