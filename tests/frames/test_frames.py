import copy
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

from streamfc import Fleet, Forecaster, backtest, fit, forecast
from tests.feeds import noise

DRIFT = {"model": {"d": 1, "mean": 1.0}, "horizon": 2}
MONTHS = pd.date_range("2023-01-01", periods=24, freq="MS")
WIDE = pd.DataFrame({"a": np.arange(24.0), "b": np.arange(24.0) + 100}, MONTHS)
LONG = WIDE.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
SHAPES = {
    "wide": WIDE,
    "periods, newest first": WIDE.to_period()[::-1],
    "dates, newest first": WIDE.set_axis(MONTHS.date)[::-1],
    "text, newest first": WIDE.set_axis(MONTHS.strftime("%b %Y"))[::-1],
    "nullable": WIDE.astype("Int64"),
    "long, shuffled": LONG.sample(frac=1, random_state=0).assign(price=1.5),
    "long, with a status": LONG.rename(columns={"unique_id": "site"}).assign(state=["x", "x", "y"] * 16),
    "categories": LONG.astype({"unique_id": "category"}),
    "a MultiIndex": LONG.set_index(["unique_id", "ds"]),
    "a series with a MultiIndex": WIDE.stack(),
    "compact text, newest first": WIDE.set_axis(MONTHS.strftime("%Y%m%d"))[::-1],
    "compact numbers": WIDE.assign(date=MONTHS.strftime("%Y%m").astype(int)).reset_index(drop=True),
    "a year and a month": WIDE.assign(year=MONTHS.year, month=MONTHS.month).reset_index(drop=True),
    "a mapping": dict(WIDE.items()),
    "polars": pl.from_pandas(LONG).with_columns(
        pl.col("ds").cast(pl.Date), pl.col("y").cast(pl.Decimal(9, 2))
    ),
    "polars, wide and lazy": pl.from_pandas(WIDE.rename_axis("when").reset_index()).lazy(),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_of_frame_gives_the_same_forecasts(shape):
    found = forecast(SHAPES[shape], **DRIFT).to_frame()
    assert isinstance(found, pl.DataFrame if shape.startswith("polars") else pd.DataFrame)
    rows = sorted(zip(*(found[key].to_list() for key in ("series", "time", "forecast")), strict=True))
    times = [pd.Timestamp("2025-01-01"), pd.Timestamp("2025-02-01")]
    assert rows == [(name, times[k], start + k) for name, start in (("a", 24), ("b", 124)) for k in (0, 1)]


@pytest.mark.parametrize(
    "shape", [shape for shape in SHAPES if shape not in ("a mapping", "long, with a status")]
)
def test_a_fleet_takes_each_too(shape):
    (fleet := Fleet(**DRIFT)).update(SHAPES[shape])
    assert fleet.forecasts(["a", "b"]).forecast.tolist() == [[24, 25], [124, 125]]


def test_numbered_stores_are_names_and_columns_can_be_stated():
    frame = LONG.assign(store=[1] * 24 + [2] * 24).drop(columns="unique_id")[["ds", "store", "y"]]
    assert list(forecast(frame, **DRIFT)) == ["1", "2"]
    frame = frame.set_axis(["p", "q", "r"], axis=1)
    assert list(forecast(frame, series_column="q", time_column="p", value_column="r", **DRIFT)) == ["1", "2"]


def test_the_zone_of_an_index_is_kept_across_a_change_of_the_clock():
    days = pd.date_range("2024-10-01", periods=28, tz="Europe/Berlin")
    series, forecaster = pd.Series(np.arange(26.0), days[:26]), Forecaster(**DRIFT)
    results = [
        fit(series, **DRIFT),
        fit(series.to_numpy(), series.index, **DRIFT),
        Fleet(**DRIFT).update(series),
    ]
    results += [[forecaster.update(value, time) for time, value in series.items()][-1]]
    for frame in (result.to_frame() for result in results):
        assert (list(frame["time"][-2:]), str(frame["time"].dt.tz)) == (list(days[26:]), "Europe/Berlin")
    assert forecaster.outlook("2d").to_frame("polars")["time"].to_list()[:1] == [days[26]]


def test_values_that_pandas_and_decimal_have():
    values = [Decimal("1.5"), pd.NA, np.float32(2.5), None, 4]
    np.testing.assert_array_equal(fit(values, **DRIFT).values, [1.5, np.nan, 2.5, np.nan, 4])
    assert [Forecaster().update(value)["value"] for value in values[:2]] == [1.5, None]
    assert (
        Forecaster().update(1, pd.Period("2024Q2"))["time"]
        == Forecaster().update(1, np.datetime64("2024-04"))["time"]
    )
    assert "time" not in fit(values, **DRIFT).to_frame()


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: fit(None), "must be a sequence"),
        (lambda: fit("123"), "must be a sequence"),
        (lambda: fit(np.ones((9, 2))), "one dimension"),
        (lambda: fit([[1], [2]]), r"series\[0\]: value an array"),
        (lambda: fit([1, 2], 5), "times must be"),
        (lambda: fit([1, 2], [1]), "2 values and 1 times"),
        (lambda: fit([1, 2], [MONTHS[0], pd.NaT]), r"series\[1\]: time"),
        (lambda: fit([1, 2], ["01/02/2024", "01/03/2024"]), "can be read two ways"),
        (lambda: fit(WIDE.stack()), "one series, and there are 2"),
        (lambda: fit(WIDE[:0]), "no rows"),
        (lambda: fit([1, 2], inputs={3: [1, 2]}), "inputs"),
        (lambda: forecast([1, 2]), "a frame, or a mapping"),
        (lambda: forecast({"a": 1}), "a must be a sequence"),
        (lambda: forecast(LONG[["ds", "unique_id"]]), "no column holds numbers"),
        (lambda: forecast(LONG, value_column="yy"), "nearest known one is 'y'"),
        (lambda: forecast(WIDE, workers="all"), "workers"),
        (lambda: backtest([1, 2], skip="1"), "skip"),
        (lambda: Forecaster(levels=95), "levels"),
        (lambda: Forecaster().update([1]), "not a number"),
        (lambda: Forecaster().update(1).to_frame("numpy"), "pandas"),
        (lambda: Fleet().update(["a"], [1, 2]), "2 values, and 1 names"),
        (lambda: Fleet().update(["a"]), "names and values"),
        (lambda: Fleet(horizn=3), "horizon"),
        (lambda: Fleet().outlook("a"), "no series is named"),
        (lambda: Fleet.load(None), "a path"),
    ],
)
def test_a_mistake_is_a_value_error_that_names_it(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


def test_a_notebook_is_given_tables_in_which_names_are_text():
    named = WIDE.rename(columns={"a": "<b>"})
    results = forecast(named, **DRIFT), forecast(named, **DRIFT)["<b>"], Fleet(**DRIFT).update(named[-2:])
    for html in (result._repr_html_() for result in results):
        assert ("&lt;b&gt;" in html, "<b>" in html, "<td>2025-01-01 00:00:00</td>" in html) == (
            True,
            False,
            True,
        )
    scores = backtest(WIDE["a"], **DRIFT)
    assert (scores._repr_html_()[:5], scores.to_frame()["naive_mae"].tolist()) == ("<pre>", [1, 2])


def test_plots_have_dates_on_their_axes(monkeypatch):
    figures, series = [], WIDE["a"] + noise(24)
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: figures.append(figure) or figure.draw_without_rendering()
    )
    fit(series, **DRIFT).plot("unused.png")
    backtest(series, **DRIFT).plot("unused.png")
    dated = [
        [any(t.get_text() == "2024" for t in axes.get_xticklabels()) for axes in f.axes] for f in figures
    ]
    assert dated == [[True, False, False, True, False], [True, True, True, False, False, False]]


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_goes_on_alone_and_as_the_original_would(duplicate):
    values, original = noise(1400).cumsum(), duplicate(Forecaster(horizon=3))
    for k in range(100):
        original.update(values[k], 60 * k)
    other = duplicate(original)
    assert [other.update(values[k], 60 * k) for k in range(100, 1400)] == [
        original.update(values[k], 60 * k) for k in range(100, 1400)
    ]
    assert duplicate(last := other.update(1)).to_frame().equals(last.to_frame())


def test_neither_pandas_nor_polars_is_needed():
    code = "import sys; sys.modules.update(pandas=None, polars=None); import streamfc as s\n"
    code += "print(s.Fleet().update(['a'], [1], ['2024-01-01']).forecast[0, 0])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "1.0\n"


@pytest.mark.parametrize(
    ("title", "keys", "names"),
    [
        ("unique_id", [1, 2], ["1", "2"]),
        ("region", [1, 2], ["1", "2"]),
        ("new", [True, False], ["True", "False"]),
    ],
)
def test_whatever_tells_repeated_times_apart_names_the_series(title, keys, names):
    frame = LONG.drop(columns="unique_id")
    frame.insert(2 if title == "unique_id" else 1, title, np.repeat(keys, 24))
    assert list(forecast(frame, **DRIFT)) == names
    (fleet := Fleet(**DRIFT)).update(frame)
    assert fleet.forecasts(names).forecast.tolist() == [[24, 25], [124, 125]]


def test_times_that_still_repeat_are_warned_of():
    with pytest.warns(UserWarning, match="24 values repeat a time"):
        forecast(LONG[["ds", "y"]], **DRIFT)


@pytest.mark.parametrize("clock", [{"hour": [*range(24)] * 2}, {"time": [f"{h}:00" for h in range(24)] * 2}])
def test_a_date_is_joined_with_its_time_of_day(clock):
    frame = pd.DataFrame({"date": MONTHS[:1].repeat(48), **clock, "kw": np.arange(48.0)})
    frame.loc[24:, "date"] += pd.Timedelta(days=1)
    found = forecast(frame, **DRIFT).to_frame().loc[0]
    assert (found.series, found.time, found.forecast) == ("kw", pd.Timestamp("2023-01-03"), 48)


def test_stray_text_does_not_hide_a_column():
    frame = WIDE.astype({"b": object})
    frame.iloc[3, 1] = "oops"
    with pytest.raises(ValueError, match=r"b\[3\]"):
        forecast(frame, **DRIFT)


def test_a_fleet_takes_a_series_of_values_by_name():
    assert list(Fleet(**DRIFT).update(pd.Series([1.0, 2.0], ["a", "b"])).series) == ["a", "b"]
