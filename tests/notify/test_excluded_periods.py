"""A counter learns no rate that was measured across a period which is not to be learned."""

import time
from itertools import pairwise

import numpy as np
import pytest

from streamfc.notify.silences import SilenceRequest
from tests.daemons import AR1
from tests.feeds import held
from tests.senders import remote_write
from tests.services import collected, erase, service_for

START = time.time() // 60 * 60 - 86400
# A load test, from half way through minute 99 to half way through minute 119.
PERIOD = {"match": "c", "start": START + 5970, "end": START + 7170, "learn": False}


def readings(minutes):
    return [("c", START + 60 * k, 600.0 * k + 990 * np.clip(60 * k - 5970, 0, 1200)) for k in minutes]


@pytest.mark.parametrize("cuts", [[], [90], [100, 120], range(160)], ids=["whole", "before", "edges", "each"])
@pytest.mark.parametrize(
    "minutes", [np.r_[0:160], np.r_[0:95, 110:160], np.r_[0:95, 125:160]], ids=["up", "back", "down"]
)
def test_a_silence_that_was_made_ahead_holds(cuts, minutes):
    service, rows = service_for(counter=True), readings(minutes.tolist())
    service.silences.add(SilenceRequest.parse(PERIOD), START)
    for first, end in pairwise([0, *cuts, len(rows)]):
        service.observe(collected(rows[first:end]))
    learned = [k for k in minutes[1:].tolist() if k < 100 or k > minutes[minutes >= 120][0]]
    assert held(service.engine, "c") == {START + 60 * k: 10 for k in learned}
    assert service.publisher.of_kind("alert") == []


@pytest.mark.parametrize("made", [110, 120, 121, 150])
@pytest.mark.parametrize("minutes", [np.r_[0:160], np.r_[0:95, 125:160]], ids=["up", "down"])
def test_one_that_is_made_later_gives_the_same_however_often_it_erases(made, minutes):
    ahead, later = service_for(counter=True), service_for(counter=True)
    ahead.silences.add(SilenceRequest.parse(PERIOD), START)
    ahead.observe(collected(readings(minutes.tolist())))
    later.observe(collected(readings(minutes[minutes < made].tolist())))
    later.silences.add(SilenceRequest.parse(PERIOD), time.time())
    for _ in range(2):
        erase(later)
        later.silences.erase_again()
    later.observe(collected(readings(minutes[minutes >= made].tolist())))
    assert held(later.engine, "c") == held(ahead.engine, "c")


def test_it_holds_for_a_past_that_is_merged():
    service = service_for(counter=True)
    service.silences.add(SilenceRequest.parse(PERIOD), START)
    service.observe(collected(readings(range(150, 160))))
    service.merge(collected(readings([*range(95), *range(125, 155)])))
    assert set(held(service.engine, "c").values()) == {10}
    assert len(held(service.engine, "c")) == 94 + 34


def test_it_holds_for_readings_without_times():
    service = service_for(counter=True)
    service.silences.add(SilenceRequest.parse(PERIOD), START)
    for _, now, reading in readings(range(160)):
        service.observe(collected([("c", None, reading)]), now)
    assert np.nanmax(service.engine.series("c").values()) == 600


@pytest.mark.parametrize("same_step", ["last", "mean", "max"])
@pytest.mark.parametrize(("start", "end"), [(30_010, 30_100), (30_100, 30_400), (30_160, 31_300)])
def test_a_step_that_gathers_readings_from_the_period_is_erased(same_step, start, end):
    service, first = service_for(counter=True, step="5m", same_step=same_step), START // 300 * 300
    rises = ((t, 10.0 * t + 990 * np.clip(t - start, 0, end - start)) for t in range(0, 40_000, 15))
    service.observe(collected(("c", first + t, reading) for t, reading in rises))
    service.erase(["c"], first + start, first + end)
    assert np.nanmax(service.engine.series("c").values()) == pytest.approx(10)


@pytest.mark.parametrize("past", ["merge", "observe"])
def test_a_young_series_does_not_get_an_erased_value_back_with_its_past(past):
    service, apart = service_for(), 1800 if past == "merge" else 60
    service.observe(collected(("s", START + apart * k, 9999.0 if k == 2 else 1.0) for k in range(5)))
    service.erase(["s"], START + 2 * apart - 10, START + 2 * apart + 10)
    getattr(service, past)(collected(("s", START + 60 * k, 1.0) for k in range(-50, 0)))
    assert list(held(service.engine).values()) == [1] * 54


def test_a_new_series_first_values_are_dropped_by_labels_that_its_name_cannot_show(daemons):
    daemon, now = daemons(AR1), round(time.time())
    daemon.ask({"op": "silence", "labels": ["pod=a"], "start": now - 600, "duration": "1h", "learn": False})
    samples = [(1000 * (now - 60 * k), 9.0) for k in (3, 2, 1)]
    feeds = [({"__name__": "m", "id": "x" * 300, "pod": pod}, *samples) for pod in "ab"]
    daemon.http("/api/v1/write", remote_write(*feeds))
    listed = daemon.http("/api/series")[1]["series"]
    assert {each["labels"]["pod"]: each["value"] for each in listed} == {"a": None, "b": 9}
