from itertools import islice

import numpy as np
import pytest

from streamfc.outlook import look
from streamfc.rules import Rule
from streamfc.wire.tabular import outlook_sentences
from tests.depth import slow
from tests.feeds import engine_for, feed, noise, outlook_of, pour
from tests.services import collected, reload, service_for, work

HOUR, DAY, STEP = 3600, 86400, 600
WATCH = {"breach_above": 95, "breach_within": "3d"}


def breaches(values, **rule):
    alerts = pour(engine_for(**WATCH | rule), STEP * np.arange(len(values)), values)
    return [alert for alert in alerts if alert["kind"] == "breach"]


def disk(kind, days, gain, seed=0):
    rng, times = np.random.default_rng(seed), STEP * np.arange(144 * days)
    line = 50 + gain * times / DAY
    return {
        "smooth": line + rng.normal(0, 0.02, len(line)),
        "whole": line.round(),
        "bursts": 50 + np.cumsum(rng.poisson(gain / 36, len(line)) / 4),
        "cleaned": line + 8 * (times % (6 * HOUR)) / (6 * HOUR) + rng.normal(0, 0.05, len(line)),
        "noisy": line + rng.normal(0, 2, len(line)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["smooth", "bursts", "noisy", *(pytest.param(k, marks=slow) for k in ("whole", "cleaned"))]
)
def test_a_filling_disk_fires_once_about_three_days_ahead(kind):
    values = disk(kind, 20, 3)
    full = np.argmax(values >= 95)
    (alert,) = breaches(values[: full + 1])
    assert 1.5 * DAY <= STEP * full - alert["time"] <= 4.5 * DAY
    assert alert["earliest"] <= alert["at"] <= (alert["latest"] or np.inf)
    assert abs(alert["at"] - STEP * full) < 1.5 * DAY


@pytest.mark.parametrize("kind", ["cleaned", "noisy"])
def test_a_steady_disk_never_fires(kind):
    assert breaches(disk(kind, 7, 0)) == []


def test_a_steep_start_is_not_taken_for_a_trend():
    values = np.minimum(20 + np.arange(600) / 2, 40) + noise(600) / 10
    assert breaches(values) == []


def test_clearing_the_disk_resolves_the_alert():
    values = disk("smooth", 18, 3)
    values[14 * 144 :] -= 40
    fired, resolved = breaches(values)
    assert (fired["state"], resolved["state"]) == ("firing", "resolved")
    assert 14 * DAY < resolved["time"] < 15 * DAY


@pytest.mark.parametrize("day", [6, 8])
def test_a_partial_clean_up_of_a_disk_in_whole_per_cent_fires_nothing(day):
    values = disk("whole", day + 2, 3)
    values[144 * day + 1 :] -= 20
    assert breaches(values) == []


@pytest.mark.parametrize(("step", "days"), [(HOUR, 3), (DAY, 30)])
def test_coarse_steps_are_warned_of_in_good_time(step, days):
    times = np.arange(0, 14 * days * DAY // 3, step)
    (alert,) = pour(engine_for(**WATCH | {"breach_within": f"{days}d"}), times, 50 + 9 * times / (days * DAY))
    assert 0.88 < (5 * days * DAY - alert["time"]) / (days * DAY) <= 1


def test_a_new_rule_does_not_interrupt_a_breach_that_still_holds():
    engine, values, times = engine_for(**WATCH), disk("smooth", 14, 3), STEP * np.arange(14 * 144)
    assert len(pour(engine, times[:-144], values[:-144])) == 1
    engine.set_rules([Rule.parse(WATCH | {"breach_within": "4d"})])
    engine.commands.retune("s")
    assert pour(engine, times[-144:-72], values[-144:-72]) == []
    engine.set_rules([Rule.parse(WATCH | {"breach_above": 200})])
    engine.commands.retune("s")
    assert [alert["state"] for alert in pour(engine, times[-72:], values[-72:])] == ["resolved"]


def test_free_space_is_watched_from_below():
    (alert,) = breaches(100 - disk("smooth", 14, 3), breach_above=None, breach_below=5)
    assert (alert["direction"], alert["at"]) == ("below", pytest.approx(15 * DAY, abs=3 * HOUR))


@slow
def test_a_breach_within_the_horizon_but_beyond_breach_within_waits():
    (alert,) = breaches(disk("smooth", 15, 3), breach_within="6h", horizon=144)
    assert 4 * HOUR <= 15 * DAY - alert["time"] <= 7 * HOUR


def filling_disk(**rule):
    """Return a service whose disk is 39 hours from 95, and the rest of its values."""
    service, rows = (
        service_for(**WATCH | rule),
        [("s", STEP * k, v) for k, v in enumerate(disk("smooth", 15, 3))],
    )
    for first in range(0, 1926, 18):
        service.observe(collected(rows[first : first + 18]))
        work(service)
    return service, iter(rows[1926:])


def test_an_outlook_that_is_under_way_does_not_outlive_its_threshold():
    service, rest = filling_disk()
    under_way = look(service.engine.jobs.outlook_job("s"))
    reload(service, [Rule.parse(WATCH | {"breach_above": 1e6})])
    service.apply_result(under_way)
    for row in islice(rest, 2):
        assert [a["summary"][:26] for a in service.engine.series("s").alerts()] == [
            "the forecast reaches 95 in"
        ]
        service.observe(collected([row]))
        work(service)
    assert service.engine.series("s").alerts() == []


def test_a_breach_within_the_horizon_does_not_take_on_a_new_threshold():
    rule = {"model": {"d": 2}, "breach_above": 20, "anomaly": False}
    (service := service_for(**rule)).observe(collected(("s", 60 * k, float(k)) for k in range(15)))
    reload(service, [Rule.parse(rule | {"breach_above": 1e6})])
    assert service.engine.series("s").alerts()[0]["summary"] == "the forecast reaches 20 in 6 minutes"
    service.observe(collected([("s", 900, 15.0)]))
    assert service.engine.series("s").alerts() == []


@pytest.mark.parametrize("watch", [{}, {"breach_within": "3d"}])
@pytest.mark.parametrize(("direction", "threshold"), [("above", 90), ("below", 99)])
@pytest.mark.parametrize("last", [93.0, None])
def test_a_series_that_is_past_its_threshold_is_said_to_be(watch, direction, threshold, last):
    engine = engine_for(**watch, **{f"breach_{direction}": threshold})
    feed(
        engine,
        [*(("s", HOUR * k, 93 + value / 9) for k, value in enumerate(noise(99))), ("s", HOUR * 99, last)],
    )
    (alert,), outlook = engine.series("s").alerts(), outlook_of(engine, threshold=threshold)
    assert alert["summary"] == f"the value is already {direction} {threshold}"
    assert (alert["already"], alert["lead"], alert["seconds"], alert["at"]) == (True, 0, 0, HOUR * 99)
    assert (outlook["breach"]["already"], outlook["breach"]["at"]) == (True, HOUR * 99)
    assert [*outlook_sentences(outlook)][-1] == f"s is already at or {direction} {threshold}"
    assert (engine.alerting_series().breaches.tolist(), engine.status_of(["s"]).breaches.tolist()) == (
        [0],
        [0],
    )
