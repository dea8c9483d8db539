import re

import numpy as np
import pytest
from hypothesis import given
from scipy.signal import lfilter

from streamfc.engine import Engine
from streamfc.engine.alerts.state import windows_of
from streamfc.errors import UserError
from streamfc.rules import Rule
from tests.feeds import collect, engine_for, feed, noise, pour
from tests.models import seeds

HOUR, DAY = 3600, 86400


def story(values, step=60, kind="anomaly", times=None, **rule):
    """Return the alerts of a kind, and the steps at which it fired."""
    times = step * np.arange(len(values)) if times is None else times
    alerts = [alert for alert in pour(engine_for(**rule), times, values) if alert["kind"] == kind]
    return alerts, [round(alert["time"] / step) for alert in alerts if alert["state"] == "firing"]


def wave(count, step, seed=0, sigma=3):
    return 100 + 30 * np.sin(2 * np.pi * step * np.arange(count) / DAY) + sigma * noise(count, seed)


def test_the_score_of_a_given_model_is_its_error_over_that_of_one_value_in_a_thousand():
    messages = feed(engine_for(model={"variance": 4}), [("s", None, v) for v in (0, 2 * 3.290527, None)])
    assert [m["score"] for m in messages] == [None, pytest.approx(1), None]


def test_scores_do_not_depend_on_a_series_units():
    values = 50 + np.append(noise(300), 12)
    small, large = (
        [m["score"] for m in feed(engine_for(), [("s", None, v) for v in k * values])] for k in (1, 1e9)
    )
    assert small[:15] == [None] * 15
    np.testing.assert_allclose(small[150:], large[150:], rtol=0.05, atol=0.01)
    assert max(small[25:-1]) < 1 < small[-1]


@given(seeds)
def test_the_usual_peak_is_the_largest_of_the_last_stretches_unless_that_is_far_over_their_median(seed):
    values, engine = np.random.default_rng(seed).standard_t(2, 700), Engine([Rule()])
    messages = feed(engine, [("s", None, value) for value in values])
    limits = np.array([[x[0] for x in m["limits"]["95"].values()] for m in messages[:-1]])
    errors = values[1:] - [m["forecast"][0] for m in messages[:-1]]
    own = windows_of(engine._table, 0)
    widths = np.maximum(np.ptp(limits, axis=1) / 2, np.minimum.accumulate(np.abs(np.diff(values))))
    sizes, ends = np.maximum(errors, 0) / own.unit / (widths / own.unit) ** 0.25, [0, 8]
    while (end := ends[-1] + max(ends[-1] // 6, 8)) <= len(sizes):
        ends.append(end)
    peaks = np.maximum.reduceat(sizes[: ends[-1]], ends[:-1])[-9:]
    assert own.peaks.usual[1] == pytest.approx(min(peaks.max(), 1.5 * np.median(peaks)), rel=0.05)


def test_the_same_outage_alerts_every_time():
    values, outages = wave(24 * 144, 600), [144 * day + 40 for day in (8, 11, 14, 17, 20)]
    for first in outages:
        values[first : first + 4] = 0
    assert story(values, 600)[1] == outages


def test_sentinels_do_not_hide_a_real_fault():
    values = 21 + noise(3000) / 20
    values[2700:] += 8
    values[[500, 900, 1300, 1700, 2100]] = 32767
    assert story(values)[1] == [500, 900, 1300, 1700, 2100, 2700]


@pytest.mark.parametrize(("jitter", "days"), [(0, 3), (2, 6)])
def test_a_daily_job_stops_alerting_but_not_at_the_wrong_time(jitter, days):
    values = 10 + noise(9 * 288)
    starts = 288 * np.arange(9) + 72 + jitter * np.array([0, 1, -1, 0, 1, -1, 1, 0, -1])
    for first in (*starts, 8 * 288 + 180):
        values[first : first + 3] += 70
    assert [step for step in story(values, 300)[1] if step > days * 288] == [8 * 288 + 180]


def test_a_series_that_wakes_up_does_not_go_on_alerting():
    values = np.append(np.zeros(3000), 1e6 * np.random.default_rng(0).lognormal(0, 0.3, 4000))
    fired = story(values)[1]
    assert fired[0] == 3000
    assert len(fired) <= 4


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("values", "sigmas"), [(wave(2592, 300, sigma=0), 4), (np.full(2592, 100.0), 2.5)])
def test_a_small_departure_that_lasts(values, sigmas, seed):
    values = values + 3 * (noise(2592, seed) + sigmas * (np.arange(2592) >= 2500))
    assert [step for step in story(values, 300)[1] if step > 1000] == [pytest.approx(2515, abs=15)]


@pytest.mark.parametrize(("length", "size"), [(6, 120), (40, 120), (60, -60)])
def test_one_incident_is_one_alert_while_the_season_moves_on(length, size):
    values = wave(8 * 288, 300)
    values[2110 : 2110 + length] += size
    alerts, fired = story(values, 300)
    assert fired == [2110]
    assert (alerts[1]["outcome"], alerts[1]["time"] / 300) == (
        "returned",
        pytest.approx(2121 + length, abs=3),
    )


def test_a_dip_in_a_ramp_ends_when_the_ramp_is_back():
    values = np.arange(1500) / 10 + noise(1500) / 20
    values[1000:1060] -= 3
    alerts, fired = story(values)
    assert (fired, alerts[1]["outcome"]) == ([1000], "returned")
    assert 1060 <= alerts[1]["time"] / 60 <= 1075


def test_a_new_level_is_adopted_after_the_stated_time_and_its_undoing_is_quiet():
    values = 50 + noise(1500)
    values[600:800] += 70
    (fired, adopted), _ = story(values, adopt_after="2h")
    assert (fired["time"], adopted["time"], adopted["outcome"]) == (60 * 600, 60 * 720, "adopted")
    assert adopted["summary"].startswith("a new level has been adopted: about 1")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [400, 600, 800]),
        ({"direction": "above"}, [400, 800]),
        ({"direction": "below"}, [600]),
        ({"least_change": 25}, [600, 800]),
        ({"least_change": "40%"}, [800]),
        ({"anomaly": False}, []),
    ],
)
def test_direction_and_least_change_narrow_it_and_a_recovery_is_not_a_departure(rule, expected):
    values = 100 + noise(1000)
    for first, size in ((400, 15), (600, -30), (800, 60)):
        values[first : first + 30] += size
    assert story(values, **rule)[1] == expected


def test_a_disk_in_whole_per_cent_soon_stops_alerting_on_its_ticks():
    alerts, fired = story(np.floor(40 + np.arange(6000) / 1000))
    assert (fired, alerts[0]["score"]) == ([1000], 3)


@pytest.mark.parametrize("seed", range(2))
def test_an_ordinary_count_of_one_is_no_anomaly_in_a_sparse_series(seed):
    values = np.random.default_rng(seed).poisson(0.02, 6000).astype(float)
    assert [step for step in story(values)[1] if step > 2000 and values[step] == 1] == []


@pytest.mark.parametrize("seed", range(4))
def test_the_hours_after_an_outage_are_quiet(seed):
    values = wave(3000, 300, seed, sigma=2)
    values[2740:2788] /= 2
    assert [step for step in story(values, 300)[1] if step > 1000] == [2740]


def test_a_far_larger_departure_is_not_hidden_by_an_open_alert():
    values = 80 + 3 * noise(1500)
    values[1200:] += 18
    values[1320:1350] = 0
    (first, ended, second, *_), fired = story(values)
    assert (fired, ended["outcome"], second["value"]) == ([1200, 1321], "overtaken", 0)
    assert second["score"] > 3 * first["score"]


def test_a_shift_that_did_not_alert_hides_nothing_and_degrades_nothing():
    values = 80 + 3 * noise(2300)
    values[1200:2200] -= 40
    alerts = pour(engine_for(direction="above"), 60 * np.arange(2300), values)
    assert [(alert["kind"], alert["time"] / 60) for alert in alerts] == [("anomaly", 2200)]


def test_a_small_incident_alerts_once_it_has_grown():
    values = np.full(500, 2.0)
    values[300:], values[320:] = 3, 50
    assert story(values, least_change=5)[1] == [320]


@pytest.mark.parametrize("change", [-1, "ten", "5%%", True])
def test_a_bad_least_change_is_refused(change):
    with pytest.raises(UserError, match="least_change"):
        Rule.parse({"least_change": change})


def test_smooth_series_are_quiet_after_a_gap_of_six_hours():
    fired = []
    for seed in range(12):
        times = 300 * np.arange(600)
        values = 50 + 10 * np.sin(2 * np.pi * (times / DAY + seed / 12)) + noise(600, seed) / 20
        kept = (times < 40 * HOUR) | (times >= 46 * HOUR)
        fired += [step for step in story(values[kept], 300, times=times[kept])[1] if step > 480]
    assert fired == []


def test_an_outage_that_began_in_a_gap_alerts():
    times, values = 600 * np.arange(1500), wave(1500, 600, sigma=1)
    values[1400:] -= 40
    kept = (times < 600 * 1380) | (times >= 600 * 1416)
    assert story(values[kept], 600, times=times[kept])[1] == [1417]  # The value that bears out the leap.


def test_an_angle_that_comes_back_the_other_way_round_has_returned():
    values = 10 + noise(800)
    values[500:520], values[520:522] = 160, 260
    alerts, fired = story(values % 360, circular=360)
    assert (fired, alerts[1]["outcome"]) == ([500], "returned")


def test_a_frozen_sensor_fires_each_time_until_it_moves():
    values = (20 + lfilter([1], [1, -0.9], noise(2000)) / 10).round(2)
    for first in (800, 1400):
        values[first : first + 200] = values[first]
    alerts, fired = story(values, kind="frozen")
    assert 830 <= fired[0] <= 840
    assert 1430 <= fired[1] <= 1480
    assert [alert["time"] / 60 for alert in alerts[1::2]] == [1000, 1600]
    assert alerts[0]["summary"].startswith(f"has read {values[800]:g} for 3")
    assert story(values, kind="frozen", frozen=False)[0] == []


@pytest.mark.parametrize("kind", ["constant", "whole per cent", "solar", "office"])
def test_series_that_rest_by_nature_are_not_frozen(kind):
    days = np.arange(16 * 288) / 288
    lively = 5 + noise(len(days)) ** 2
    values = {
        "constant": np.full(len(days), 7.0),
        "whole per cent": (50 + 2 * days).round(),
        "solar": lively * (abs(days % 1 - 0.5) < 0.25),
        "office": lively * (abs(days % 1 - 0.5) < 0.25) * (days % 7 < 5),
    }[kind]
    assert story(values, 300, "frozen")[0] == []


def test_a_trace_has_what_was_published_around_an_alert():
    values = 50 + noise(700)
    values[500] = 90
    observations = [("s", 60 * k, value) for k, value in enumerate(values) if k != 510]
    published = {m["n"] + 1: m for m in feed(engine_for(), observations)}
    traces = [
        trace.steps for outcome in engine_for().process(collect(observations)) for trace in outcome.traces
    ]
    steps = np.unique(np.nan_to_num(np.concatenate(traces), nan=-1), axis=0)
    assert steps[:, 0].tolist() == list(range(486, 598))
    for n, time, value, *numbers in steps[~np.isin(steps[:, 0], (511, 512))]:
        message = published[n]
        assert (time, value) == (60 * (n - 1), values[int(n) - 1])
        expected = [message["forecast"][0], *(side[0] for side in message["limits"]["95"].values())]
        assert numbers == pytest.approx(expected, rel=1e-6)


def test_an_erased_period_is_as_if_it_had_never_come():
    values, times = 50 + noise(400), 60 * np.arange(400)
    values[380:395] += 30
    pour(engine := engine_for(model={"d": 1, "ma": [-0.9]}), times, values)
    engine.commands.erase("s", 60 * 380, 60 * 395)
    values[380:395] = np.nan
    pour(other := engine_for(model={"d": 1, "ma": [-0.9]}), times, values)
    np.testing.assert_array_equal(engine.series("s").values(), values)
    np.testing.assert_allclose(engine.current(["s"]).numbers, other.current(["s"]).numbers)


def test_young_series_are_quiet():
    kinds = (
        noise,
        lambda n, seed: np.cumsum(noise(n, seed)),
        lambda n, seed: np.arange(n) / 2 + noise(n, seed),
    )
    assert sum(len(story(100 + kinds[seed % 3](120, seed))[1]) for seed in range(300)) <= 2


def test_a_lasting_shift_of_three_sigma_usually_fires_within_thirty_steps_in_a_season():
    stories = (story(wave(2530, 300, seed) + 9 * (np.arange(2530) >= 2500), 300)[0] for seed in range(8))
    onsets = [
        x["onset"] / 300 for alerts in stories for x in alerts if x["time"] >= 2500 * 300 and "onset" in x
    ]
    assert len(onsets) >= 7
    assert np.median(onsets) == pytest.approx(2500, abs=2)


def test_events_that_stop_are_told_as_none():
    values = np.random.default_rng(0).poisson(2, 7000) * (np.arange(7000) < 6900.0)
    (alert,) = story(values.astype(float))[0]
    minutes, usual = map(
        int, re.fullmatch(r"none for (\d+) minutes, where about (\d+) are usual", alert["summary"]).groups()
    )
    assert (minutes < 60, usual) == (True, pytest.approx(2 * minutes, rel=0.2))
    assert alert["onset"] / 60 == pytest.approx(6900, abs=3)


def test_a_nightly_job_that_does_not_run():
    values = (np.arange(15 * 48) % 48 == 4) * (300 + 5 * noise(15 * 48))
    values[14 * 48 + 4] = 0
    assert [step for step in story(values, 1800)[1] if step > 9 * 48] == [14 * 48 + 4]


def test_a_machine_that_never_rests():
    rng = np.random.default_rng(0)
    is_on = np.repeat(np.arange(600) % 2, rng.integers(8, 14, 600) * (2 - np.arange(600) % 2))[:8000]
    is_on[7700:] = 1
    assert [7700 < step < 7900 for step in story(5 + 70 * is_on + noise(8000))[1] if step > 2000] == [True]


def test_a_sensor_that_turns_noisy():
    values = 50 + noise(8000) * np.where(np.arange(8000) < 7700, 1, 2.5)
    assert any(7700 <= step < 7900 for step in story(values)[1])


def test_weekends_are_quiet_from_the_second():
    hours = np.arange(35 * 288) / 12
    busy = np.exp(-0.5 * ((hours % 24 - 13) / 3) ** 2) * np.where(hours // 24 % 7 >= 5, 0.2, 1)
    values = np.random.default_rng(0).poisson(20 + 200 * busy).astype(float)
    assert [step for step in story(values, 300)[1] if step > 8 * 288] == []


def test_a_stop_that_is_adopted_is_said_to_be_at_zero():
    values = np.random.default_rng(0).poisson(2, 7400) * (np.arange(7400) < 6900.0)
    assert story(values.astype(float))[0][1]["summary"].startswith("a new level has been adopted: about 0,")
