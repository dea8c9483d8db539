"""The routes behind the dashboard: ranges of history, the ranking, incidents and rejected feeds."""

import time
from urllib.parse import urlencode

import numpy as np
import pytest

from streamfc.daemon.rejected_feeds import MOST_FEEDS, RejectedFeeds
from streamfc.engine import Rejection
from streamfc.web import history
from tests.daemons import AR1, receive, wait_for
from tests.feeds import engine_for, noise, pour

START, HOUR, DAY = 86400 * 20_000, 3600, 86400


def test_a_range_reaches_through_the_rollups_and_keeps_its_spikes(daemons):
    daemon = daemons(f"{AR1}history = 4096\n")
    times = START + 60.0 * np.arange(50 * 1440)
    values, spikes = 9 + noise(len(times)) / 4, {1000: 500.0, 40_000: -300.0, 71_000: 200.0}
    values[list(spikes)] = list(spikes.values())
    daemon.ask({"op": "merge", "series": "s", "times": times.tolist(), "values": values.tolist()})

    def read(**query):
        return daemon.http("/api/history", series="s", **query)[1]

    whole = read(start=0, points=5000)
    assert whole["held"] == [times[0], times[-1]]
    assert {0, HOUR, DAY} <= set(whole["lengths"])
    for points in (5000, 300, 10):
        past = read(start=0, points=points)
        assert len(past["times"]) <= points
        assert [v for v in past["values"] if abs(v - 9) > 50] == pytest.approx(
            list(spikes.values()), rel=1e-6
        )
    for start, length, mean, high in zip(
        *(whole[key] for key in ("times", "lengths", "means", "highs")), strict=True
    ):
        if length in (HOUR, DAY):
            own = values[(times >= start) & (times < start + length)]
            assert (mean, high) == pytest.approx((own.mean(), own.max()), rel=1e-5)

    near = read(start=times[70_000], end=times[70_099])
    assert (near["times"], near["values"]) == (times[70_000:70_100].tolist(), values[70_000:70_100].tolist())
    np.testing.assert_allclose(near["forecast"], 9 + 0.6 * (values[69_999:70_099] - 9))
    assert read(end=START - 1)["values"] == []
    assert "start must not be after end" in read(start=2, end=1)["error"]


@pytest.mark.parametrize("count", [1000, 50 * 1440])
def test_a_spike_is_shown_once_wherever_the_copies_meet(count):
    engine, times = engine_for(model={"d": 1}, history=256), START + 17_460 + 60 * np.arange(count)
    pour(engine, times, noise(count))
    rollups = engine.series("s").rollups()
    hours_start = (rollups.hours.newest - len(rollups.hours.means) + 1) * HOUR
    for when in (hours_start - 90, hours_start + 2 * HOUR, times[-258], times[-255], rollups.time + 60):
        engine, values = engine_for(model={"d": 1}, history=256), noise(count)
        values[at := np.searchsorted(times, when)] = 700
        pour(engine, times, values)
        past = history._range(engine.series("s"), history.HistoryQuery(series="s", start=0))
        (k,) = np.flatnonzero(past["highs"] > 600)
        assert past["times"][k] <= times[at] <= past["times"][k] + past["lengths"][k]


def test_a_series_without_times_is_read_by_step(plain):
    plain.observe([("by step", None, 9 + k / 1000) for k in range(1500)])
    past = plain.http("/api/history", series="by step", start=1400, end=1402)[1]
    assert (past["times"], past["steps"], past["values"]) == (
        None,
        [1400, 1401, 1402],
        pytest.approx([10.399, 10.4, 10.401]),
    )
    assert min(plain.http("/api/history", series="by step", start=0)[1]["lows"]) == pytest.approx(9)


def test_everything_is_ranked_in_one_order_and_can_be_filtered_and_paged(daemons):
    rules = '[[series]]\nmatch = "disk*"\nbreach_above = 20\nmodel = { d = 1, mean = 1.0, variance = 9.0 }\n'
    daemon = daemons(AR1 + rules + '[[series]]\nmatch = "quiet"\nstale = 0.2\nestablished = 1\n')
    last = {'a{job="x"}': 12, 'z{job="y"}': 1e6, 'm{job="x",env="p"}': 40, "disk/far": 10, "disk/near": 15}
    last |= {"quiet": 9, "calm": 9, 'b{job="xy"}': 9}
    daemon.observe(
        [(name, t, 9) for t in (-60, 0) for name in last]
        + [(name, 60, value) for name, value in last.items()]
    )
    wait_for(lambda: daemon.stats()["alerts"]["stale"])

    def listed(*pairs, **query):
        return [
            each["series"] for each in daemon.http(f"/api/series?{urlencode(pairs)}&", **query)[1]["series"]
        ]

    order = [
        'z{job="y"}',
        'm{job="x",env="p"}',
        'a{job="x"}',
        "disk/near",
        "disk/far",
        "quiet",
        'b{job="xy"}',
        "calm",
    ]
    assert listed() == order
    assert [name for offset in range(9) for name in listed(offset=offset, limit=1)] == order
    assert (
        [each["series"] for each in daemon.ask({"op": "worst"})["series"]]
        == order[:6]
        == listed(state="firing")
    )
    assert daemon.ask({"op": "worst", "match": "disk/*", "limit": 1})["total"] == 2
    assert (listed(kind="breach"), listed(state="warming")) == (order[3:5], [])
    assert listed(label="job=x") == listed(label='job="x"') == order[1:3]
    assert listed(label="job=x*") == [*order[1:3], order[6]]
    assert listed(("label", "job"), ("label", "env=p")) == listed(label="metric=m") == order[1:2]
    assert daemon.http("/api/series", kind="odd")[0] == 400


def test_an_incident_has_its_ending_and_the_limits_that_were_published(daemons):
    daemon = daemons(AR1)
    published, values = daemon.consumer("forecast/s\0"), [9] * 20 + [15, 30, 9] + [9] * 17
    start = time.time() // 60 * 60 - 60 * 20
    timed = [("s", start + 60 * k, value) for k, value in enumerate(values)]
    daemon.observe([*timed, ("t", None, 9), ("t", None, 12)])
    upper = [message["limits"]["95"]["upper"][0] for message in receive(published, len(values))]
    found = daemon.http("/api/incidents", order="score")[1]
    assert [(each["series"], each["state"]) for each in found["incidents"]] == [
        ("s", "resolved"),
        ("t", "firing"),
    ]
    assert (found["counts"]["anomaly"][-1], found["total"]) == (2, 2)
    assert daemon.http("/api/incidents", q="t")[1]["total"] == 1
    assert daemon.http("/api/incidents", end=time.time() - 600)[1]["total"] == 0
    incident = found["incidents"][0]
    alert = daemon.http("/api/alert", series="s", kind="anomaly", since=incident["since"])[1]
    assert (alert["id"], alert["n"], alert["ending"]["score"]) == (incident["id"], 21, incident["score"])
    assert alert["around"]["steps"] == list(range(6, 41))
    np.testing.assert_allclose(alert["around"]["upper"], upper[4:39], rtol=1e-6)
    assert daemon.http("/api/alert", series="s", kind="anomaly", since=1)[0] == 404
    daemon.observe([("t", None, 1e6)])
    assert daemon.http("/api/incidents", order="score")[1]["incidents"][0]["series"] == "t"


def test_rejected_feeds_are_listed_with_their_reason(plain):
    plain.observe([("refused/a", None, "high"), ("refused/b", None, "x"), ("refused/b", None, "low")])
    feeds = plain.http("/api/rejections", q="refused/")[1]["feeds"]
    assert [(feed["series"], feed["rejected"], feed["reason"]) for feed in feeds] == [
        ("refused/b", 2, "value 'low' is not a number"),
        ("refused/a", 1, "value 'high' is not a number"),
    ]


def test_only_so_many_rejected_feeds_are_remembered():
    rejected_feeds = RejectedFeeds()
    for k in range(MOST_FEEDS + 50):
        rejected_feeds.note(Rejection(0, "why" * 1000, f"s{k}"), k)
        rejected_feeds.note(Rejection(0, f"line {k} is bad"), k)
    *named, nameless = rejected_feeds.listed()
    assert (len(named), named[0].series, len(named[0].reason)) == (MOST_FEEDS - 1, "s51", 400)
    assert (nameless.rejected, nameless.first) == (MOST_FEEDS + 50, 0)
