import csv
import json
import textwrap

import numpy as np
import pandas as pd
import pytest

import streamfc
from streamfc import Arima, Forecaster, arima
from tests import processes
from tests.feeds import noise

VALUES = arima.simulate(Arima(ar=[1.2, -0.6], mean=65), 400, 3)
PNG = b"\x89PNG"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "$x^.csv"
    path.write_text("value\n" + "\n".join(map(str, VALUES)))
    return path


def test_the_report_shows_its_reasoning_and_its_rule_can_be_pasted(file, tmp_path):
    report = processes.streamfc("fit", file, "--plot", tmp_path / "fit.png").stdout
    for words in (
        "ARIMA(2,0,0)",
        "B²) (Z(t) - 6",
        "KPSS",
        "Ljung-Box Q(10)",
        "8 d.f.",
        "chosen",
        "damped sine",
    ):
        assert words in report
    assert (tmp_path / "fit.png").read_bytes().startswith(PNG)
    (tmp_path / "rule.toml").write_text(textwrap.dedent(report.split("A rule for this model alone\n")[1]))
    last = json.loads(
        processes.streamfc("replay", file, "-c", tmp_path / "rule.toml").stdout.splitlines()[-1]
    )
    assert last["forecast"] == pytest.approx(
        arima.run_filter(streamfc.fit(VALUES).model, VALUES, 12).forecast
    )


def test_forecast_gives_the_same_on_any_number_of_cores_and_from_python(tmp_path):
    series = {f"=s{i}": np.cumsum(noise(200, i)) for i in range(40)} | {"short": [1.0, 2.0]}
    path = tmp_path / "many.csv"
    path.write_text(
        "series,value\n" + "".join(f"{name},{v}\n" for name, values in series.items() for v in values)
    )
    done = processes.streamfc("forecast", path, "--horizon", 3, "--format", "json", "--workers", 2)
    expected = streamfc.forecast(series, horizon=3)
    assert list(map(json.loads, done.stdout.splitlines())) == list(expected.values())
    assert (expected["short"].status, expected["=s0"].status) == ("warming", "ready")
    done = processes.streamfc("forecast", path, "--horizon", 3, "--format", "csv", "--only", "=s1")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [(row["series"], float(row["forecast"])) for row in rows] == [
        ("'=s1", f) for f in expected["=s1"].forecast
    ]


def test_a_pandas_series_brings_its_calendar_and_growth_brings_a_log():
    months = np.arange(144)
    truth = 100 * np.exp(0.012 * months + 0.2 * np.sin(2 * np.pi * months / 12))
    data = pd.Series(truth * np.exp(0.02 * noise(144)), pd.date_range("2000-01-01", periods=144, freq="MS"))
    analysis = streamfc.fit(data[:132].iloc[::-1])
    assert analysis.plan.transform.name == "log"
    assert analysis.forecast.forecast == pytest.approx(truth[132:], rel=0.04)
    assert analysis.forecast.times[0] == data.index[132].timestamp()


def test_a_backtest_scores_what_a_forecaster_would_have_published():
    f, lead = Forecaster(seasons=[7]), 3
    messages = [f.update(value) for value in VALUES][100:-lead]
    actual = VALUES[100 + lead :]
    forecast, lower, upper = (
        np.array([getattr(m, k)[lead - 1] for m in messages]) for k in ("forecast", "lower", "upper")
    )
    score = streamfc.backtest(VALUES, skip=100, seasons=[7]).scores[lead - 1]
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    assert score["count"] == len(actual)
    assert score["rmse"] == pytest.approx(np.sqrt(np.mean((actual - forecast) ** 2)))
    assert score["naive_mae"] == pytest.approx(np.abs(actual - VALUES[100:-lead]).mean())
    assert score["seasonal_naive_mae"] == pytest.approx(np.abs(actual - VALUES[100 + lead - 7 : -7]).mean())
    assert score["coverage_95"] == pytest.approx(np.mean(outside == 0))
    assert score["interval_score_95"] == pytest.approx(np.mean(upper - lower + 40 * outside))


def test_the_backtest_command_prints_a_row_a_lead_and_draws(file, tmp_path):
    done = processes.streamfc("backtest", file, "--horizon", 4, "--plot", tmp_path / "b.png")
    assert [line.split()[0] for line in done.stdout.splitlines()[1:]] == ["lead", "1", "2", "3", "4"]
    assert (tmp_path / "b.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--order", "1,x,1"], "order[1]"),
        (["--seasons", "daily"], "not a duration"),
        (["--only", "y"], "'$x^'"),
    ],
)
def test_a_bad_flag_is_a_short_message(file, flags, message):
    done = processes.streamfc("fit", file, *flags)
    *notes, last = done.stderr.splitlines()
    assert (done.returncode, message in last, len(notes) <= 1) == (2, True, True)
