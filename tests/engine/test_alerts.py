import numpy as np
import pytest

from streamfc.engine import Engine
from streamfc.rules import Rule
from tests.feeds import collect, engine_for, noise


def alerts(values, engine=None, times=None, **rule):
    times = 60.0 * np.arange(len(values)) if times is None else times
    batch = collect([("s", time, value) for time, value in zip(times, values, strict=True)])
    return [alert for outcome in (engine or engine_for(**rule)).process(batch) for alert in outcome.alerts]


def story(found):
    return [(alert["kind"], alert["state"], alert["seq"]) for alert in found]


@pytest.mark.parametrize("model", ["auto", {"mean": 50}])
def test_each_spike_fires_once_and_resolves(model):
    values = 50 + noise(1000)
    values[[500, 800]] = 80
    found = alerts(values, model=model)
    assert [event for event in story(found) if event[2] > 500] == [
        ("anomaly", state, seq)
        for state, seq in (("firing", 501), ("resolved", 513), ("firing", 801), ("resolved", 813))
    ]
    assert (found[-2]["value"], found[-2]["expected"]) == (80, pytest.approx(50, abs=1))


def test_a_shift_fires_once_and_is_adopted_after_six_hours():
    fired, cleared = story(alerts(np.r_[50 + noise(600), 120 + noise(400, 1)]))
    assert (fired, cleared) == (("anomaly", "firing", 601), ("anomaly", "resolved", 961))


@pytest.mark.parametrize("kind", ["noise", "trend", "heavy tails", "constant"])
def test_ordinary_values_seldom_alert(kind):
    count = 20_000
    values = {
        "noise": noise(count),
        "trend": np.cumsum(0.5 + noise(count)),
        "heavy tails": np.random.default_rng(0).standard_t(3, count),
        "constant": np.full(count, 0.1),
    }[kind]
    assert sum(alert["state"] == "firing" for alert in alerts(values)) <= (
        count / 2000 if kind != "constant" else 0
    )


def test_rarity_sets_how_far_out_an_anomaly_is():
    values = np.r_[noise(50) / 2, 4.5]
    assert [len(alerts(values, model={}, anomaly=rarity)) for rarity in (True, 1e-9, False)] == [1, 0, 0]


def wave_with_an_outage(seed, nulls):
    """The wave turns during the outage, where a forecast goes straight on."""
    steps = np.arange(3000)
    values = (
        50 + 10 * np.sin(2 * np.pi * steps / 1440) + np.random.default_rng([29, seed]).normal(0, 0.3, 3000)
    )
    values[2400:2760] = np.nan
    kept = nulls | ~np.isnan(values)
    return values[kept], 10.0 * steps[kept]


def anomalies_after_the_outage(values, times):
    found = [a for a in alerts(values, times=times) if (a["kind"], a["state"]) == ("anomaly", "firing")]
    return [a["value"] for a in found if a["time"] >= 24_000]


@pytest.mark.parametrize("nulls", [False, True])
@pytest.mark.parametrize("seed", [7, 14])
def test_an_outage_neither_alerts_nor_hides_a_later_spike(seed, nulls):
    values, times = wave_with_an_outage(seed, nulls)
    values[-100] += 5
    assert anomalies_after_the_outage(values, times) == [values[-100]]


def test_a_value_beyond_the_range_alerts_straight_after_an_outage():
    values, times = wave_with_an_outage(7, nulls=False)
    values[2400] = 100
    assert anomalies_after_the_outage(values, times) == [100]


def test_a_sum_is_judged_only_once_it_is_complete():
    values = 10 + noise(3000) / 10
    assert alerts(values, times=6.0 * np.arange(3000), step="1m", same_step="sum", model={"mean": 100}) == []


def test_a_breach_says_when_fires_once_and_resolves_when_the_danger_has_passed():
    values = np.r_[np.linspace(50, 94, 441), np.full(200, 30)] + noise(641) / 20
    fired, cleared = [a for a in alerts(values, horizon=40, breach_above=95) if a["kind"] == "breach"]
    assert (fired["state"], fired["direction"], cleared["state"]) == ("firing", "above", "resolved")
    assert fired["summary"] == "the forecast reaches 95 in 40 minutes"
    assert fired["at"] == pytest.approx(450 * 60, abs=180)


def test_a_breach_by_a_limit_does_not_flap_about_its_threshold():
    found = alerts(
        np.sin(np.arange(500)), model={"d": 1}, horizon=1, breach_below=-2, breach_by="limit", anomaly=False
    )
    assert story(found) == [("breach", "firing", 5)]
    assert found[0]["summary"].startswith("the lower limit reaches -2")


def test_degraded_fires_once_the_fallback_has_forecast_for_a_while():
    engine = Engine([Rule(anomaly=False)], lambda job: job.failed("no"))
    assert story(alerts(noise(300), engine)) == [("degraded", "firing", 60)]


def test_an_alert_tells_of_its_own_step_however_its_batch_goes_on():
    values, names = noise(60) + 30 * (np.arange(60) == 40), [f"s{k}" for k in range(300)]
    rows = [(name, 60 * k, value) for k, value in enumerate(values) for name in names]
    whole, singly = engine_for(model={}), engine_for(model={})
    found = [alert for outcome in whole.process(collect(rows)) for alert in outcome.alerts]
    own = [
        alert for row in rows[::300] for outcome in singly.process(collect([row])) for alert in outcome.alerts
    ]
    assert [alert["state"] for alert in own] == ["firing", "resolved"]
    assert found == [alert | {"series": name} for alert in own for name in names]


def test_an_alert_can_be_published_before_its_series_next_forecast():
    values = noise(80) + 30 * (np.arange(80) == 40)
    outcomes = list(engine_for(model={}).process(collect([("s", 60 * k, v) for k, v in enumerate(values)])))
    pairs = [
        (alert["seq"], outcome.stretch.heads["seq"][-1]) for outcome in outcomes for alert in outcome.alerts
    ]
    assert pairs == [(41, 41), (53, 53)]
