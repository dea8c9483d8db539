"""The chance of reaching a threshold, and the peak of a span."""

import numpy as np
import pytest
from scipy.stats import norm

from streamfc import Fleet, Forecaster
from streamfc.errors import UserError
from streamfc.wire.tabular import outlook_sentences

START, HOUR = 1_767_571_200, 3600
WALK = {"d": 1, "variance": 1.0}
# A walk that is seen only at its steps is as one in continuous time whose threshold is this much further
# (Siegmund, 1979).
OVERSHOOT = 0.5826


def fed(values, **keys):
    fleet = Fleet(**keys)
    fleet.update(["s"] * len(values), values, START + HOUR * np.arange(len(values)))
    return fleet


@pytest.mark.parametrize("levels", [[95], [50, 80], []])
@pytest.mark.parametrize(("steps", "threshold"), [(24, 2), (24, 8), (100, -10), (400, 30)])
def test_a_random_walks_chance_is_that_of_the_reflection_principle(steps, threshold, levels):
    outlook = fed(np.zeros(5), model=WALK, levels=levels).outlook("s", f"{steps} steps", threshold)
    expected = 2 * norm.sf((abs(threshold) + OVERSHOOT) / steps**0.5)
    assert outlook.breach["probability"] == pytest.approx(expected, abs=0.02)
    assert outlook.peak["value"] == pytest.approx(norm.ppf(0.75) * steps**0.5 - OVERSHOOT, rel=0.06)


def test_the_chances_of_noise_are_independent():
    outlook = fed(np.zeros(5), model={"d": 0, "variance": 1.0}).outlook("s", "24h", 2)
    assert outlook.breach["probability"] == pytest.approx(1 - norm.cdf(2) ** 24, abs=0.02)
    assert "rises to 2 at some time in the span is 4" in list(outlook_sentences(outlook))[-1]


def test_a_span_may_start_later():
    fleet = fed(np.zeros(5), model=WALK)
    outlook = fleet.outlook("s", "1d", -1, "above", start="2026-01-06")
    assert (outlook.times[0], len(outlook.times), outlook.breach["already"]) == (START + 24 * HOUR, 24, False)
    paths = np.random.default_rng(1).normal(size=(40_000, 43)).cumsum(axis=1)[:, 19:]
    assert outlook.breach["probability"] == pytest.approx(np.mean(paths.max(axis=1) >= -1), abs=0.02)
    assert outlook.total["limits"]["95"]["upper"] == pytest.approx(1.96 * paths.sum(axis=1).std(), rel=0.02)
    assert fleet.outlook("s", "1d", -1, "above").breach["probability"] == 1
    with pytest.raises(UserError, match="holds no step"):
        fleet.outlook("s", "1d", start="2025-01-06")


def daily(noise, days=40):
    hours = np.arange(24 * days)
    return (
        50
        + 5 * np.cos(2 * np.pi * (hours - 15) / 24)
        + noise * np.random.default_rng(0).normal(size=len(hours))
    )


def test_a_noisy_days_peak_lies_above_its_largest_forecast():
    forecaster, values = Forecaster(), daily(4)
    for k, value in enumerate(values):
        forecaster.update(value, START + HOUR * k)
    outlook, truth = forecaster.outlook("1d"), daily(4, 4000).reshape(-1, 24).max(axis=1)
    assert outlook.peak["value"] == pytest.approx(np.median(truth), abs=1.5)
    assert outlook.peak["value"] > outlook.forecast.max() + 3
    assert abs(outlook.peak["time"] / HOUR % 24 - 15) <= 2
    limits = outlook.peak["limits"]["95"]
    assert np.mean((limits["lower"] <= truth) & (truth <= limits["upper"])) > 0.9


@pytest.mark.parametrize(
    ("threshold", "chance", "fires"),
    [(62, 0.2, True), (62, None, False), (70, 0.2, False), (64, 0.95, False)],
)
def test_a_breach_fires_at_a_stated_chance(threshold, chance, fires):
    values = np.minimum(daily(4), 90)[:-12]
    values[-30:] = np.minimum(values[-30:], 60)
    fleet = fed(values, breach_above=threshold, breach_within="2d", breach_chance=chance)
    summaries = [alert["summary"] for alert in fleet.alerts() if alert["kind"] == "breach"]
    assert [text.startswith("the chance of reaching 62 is 20% within") for text in summaries] == [
        True
    ] * fires


@pytest.mark.parametrize(
    ("steps", "wait", "threshold"), [(20_000, 0, 4.2), (100_000, 0, 4.2), (24, 100_000, 2)]
)
def test_no_lead_of_a_long_or_a_distant_span_is_left_out(steps, wait, threshold):
    fleet = fed(np.zeros(5), model={"d": 0, "variance": 1.0})
    outlook = fleet.outlook("s", f"{steps} steps", threshold, start=START + HOUR * (5 + wait))
    assert outlook.breach["probability"] == pytest.approx(1 - norm.cdf(threshold) ** steps, abs=0.06)


def test_one_distant_step_has_its_own_limits_and_chance():
    fleet, times = Fleet(), START + 300 * np.arange(3000)
    fleet.update(["s"] * 3000, np.random.default_rng(0).normal(50, 1, 3000), times)
    outlook = fleet.outlook("s", "1 step", 51.645, start=times[-1] + 288 * 300)
    assert outlook.breach["probability"] == pytest.approx(0.05, abs=0.07)
    assert outlook.total["limits"]["95"]["upper"] == pytest.approx(outlook.upper[0], abs=0.3)
