"""Readers that are slower than their series, through the clients and the stream."""

import asyncio
import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import islice

import pytest

from streamfc import AsyncClient
from tests.daemons import AR1

RULES = f"{AR1}breach_above = 100\n"
NAMES = [f"m/{k}" for k in range(5)]


def steps(first, end, names=NAMES, value=9.0):
    return [(name, 60 * step, value) for step in range(first, end) for name in names]


def until(messages, is_last):
    found = []
    for message in messages:
        found.append(message)
        if is_last(message):
            return found
    raise AssertionError("the stream has ended")


def test_a_slow_client_gets_the_newest_of_each_series_and_every_alert(daemons):
    daemon = daemons(RULES)
    with daemon.client() as client:
        subscription = client.subscribe("m/*", latest=True, alerts=True)
        daemon.observe(steps(0, 500, [*NAMES, "other"]) + steps(500, 501, ["m/1", "other"], 1e4))
        daemon.observe(steps(0, 1, ["m/end"]))
        witness = client.subscribe("m/end")
        assert next(witness).seq == 1
        found = until(subscription, lambda message: message["series"] == "m/end")
    forecasts = [each for each in found if "kind" not in each]
    assert {each.series: each.n for each in forecasts} == dict.fromkeys(NAMES, 500) | {"m/1": 501, "m/end": 1}
    assert len(forecasts) < 2500
    assert ("m/1", "breach") in {(each.series, each.kind) for each in found if "kind" in each}
    assert "other" not in {each.series for each in found}


def test_a_client_gets_the_alerts_that_were_published_while_it_was_away(daemons):
    daemon = daemons(RULES)
    with daemon.client() as client:
        subscription = client.subscribe("m/*", alerts=True)
        daemon.kill()
        daemon.start().observe(steps(0, 2, value=1e4))
        alerts = list(islice((each for each in subscription if "kind" in each), len(NAMES)))
    assert [(each.series, each.id) for each in alerts] == [(name, k) for k, name in enumerate(NAMES, 1)]


@contextmanager
def stream(daemon, query, last=None):
    def events(response):
        event = {}
        for line in (raw.decode().rstrip("\n") for raw in response):
            if line and not line.startswith(":"):
                event |= [line.split(": ", 1)]
            elif event:
                yield {"event": None} | event | json.loads(event.get("data", "{}"))
                event = {}

    with closing(HTTPConnection("127.0.0.1", daemon.http_port, timeout=60)) as reader:
        reader.request("GET", f"/api/stream?{query}", headers={} if last is None else {"Last-Event-ID": last})
        yield events(reader.getresponse())


@pytest.mark.parametrize("key", ["match", "series"])
def test_a_stream_takes_a_glob_and_a_slow_reader_ends_with_each_series_newest(daemons, key):
    daemon, rare = daemons(f"{RULES}horizon = 200\n"), "m/rare"
    daemon.observe(steps(0, 1, [*NAMES, "other"]))
    with stream(daemon, f"{key}=m/*&latest=true") as events:
        assert [each.get("series") for each in islice(events, 6)] == [None, *NAMES]
        daemon.observe(steps(1, 1000) + steps(0, 1, [rare]) + steps(1000, 2000) + steps(0, 1, ["m/end"]))
        found = until(events, lambda event: event["series"] == "m/end")
    assert {each["series"]: each["n"] for each in found} == dict.fromkeys(NAMES, 2000) | {rare: 1, "m/end": 1}
    assert len(found) < 5000


def test_a_stream_loses_no_alert_of_a_flood_and_resumes_after_a_kill(daemons):
    daemon, many = daemons(RULES), [f"m/{k}" for k in range(4000)]
    with stream(daemon, "match=m/*") as events:
        assert next(events) == {"event": "start", "data": "{}", "id": "0"}
        daemon.observe(steps(0, 1, many, 1e4))
        alerts = list(islice((each for each in events if each["event"] == "alert"), len(many)))
    assert [(each["id"], each["series"]) for each in alerts] == list(enumerate(many, 1))
    daemon.observe(steps(0, 1, ["other", "m/late"], 1e4))
    daemon.kill()
    with stream(daemon.start(), "match=m/*&latest=true", "3999") as events:
        alerts = islice((each for each in events if each["event"] == "alert"), 2)
        assert [each["series"] for each in alerts] == ["m/3999", "m/late"]
    with stream(daemon, "series=absent", "999999") as events:
        assert next(events)["event"] == "lost"
    assert daemon.http("/api/stream", headers={"Last-Event-ID": "x"}, series="a")[0] == 400
    assert daemon.http("/api/stream", match="")[0] == 400


@pytest.mark.parametrize("latest", [False, True])
def test_the_asyncio_client_feeds_and_follows_and_a_cancelled_wait_loses_nothing(daemons, latest):
    async def run():
        async with AsyncClient(daemon.control, daemon.publish) as client:
            subscription = await client.subscribe("m/*", latest=latest)
            for step in range(5):
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(subscription), 0.01)
                await client.observe("m/0", step, 60 * step)
                assert (await anext(subscription)).value == step
            assert (await client.flush(), (await client.get("m/0")).n) == ([], 5)
            assert [each["series"] for each in await client.series()] == ["m/0"]
        assert [message async for message in subscription] == []

    daemon = daemons(RULES)
    asyncio.run(run())


@pytest.mark.parametrize("latest", [False, True])
def test_a_subscription_says_that_its_client_has_closed(daemons, latest):
    with daemons(RULES).client() as client:
        subscription = client.subscribe(latest=latest)
    with pytest.raises(ValueError, match="the subscription is closed"):
        subscription.poll(0)


def test_a_subscriber_that_joins_in_a_bar_sees_it_open_and_then_complete(daemons):
    daemon = daemons('[defaults]\nstep = "1h"\nsame_step = "sum"\npublish = "step_end"\n')
    daemon.observe([("s", time, 1.0) for time in (0, 3600, 3610)])
    with daemon.client() as client:
        subscription = client.subscribe("s")
        daemon.observe([("s", time, 1.0) for time in (3620, 7200, 10_800)])
        found = [(each.n, each.value, each.complete) for each in islice(subscription, 3)]
        assert (found, subscription.missed) == ([(2, 2, False), (2, 3, True), (3, 1, True)], 0)


def test_a_stream_of_one_name_can_resume_before_its_first_alert(daemons):
    daemon = daemons(RULES)
    with stream(daemon, "match=m/0") as events:
        start = next(events)["id"]
    daemon.observe(steps(0, 1, ["m/0"], 1e4))
    with stream(daemon, "match=m/0", start) as events:
        assert until(events, lambda event: event["event"] == "alert")[-1]["kind"] == "breach"
    with stream(daemon, "series=m/0") as events:
        assert next(events)["event"] == "forecast"


def test_a_closed_client_says_so(daemons):
    async def use_after_closing():
        await (other := AsyncClient(daemon.control, daemon.publish)).close()
        await other.stats()

    daemon = daemons()
    (client := daemon.client()).close()
    for call in (
        client.stats,
        client.subscribe,
        lambda: client.observe("s", 1),
        lambda: asyncio.run(use_after_closing()),
    ):
        with pytest.raises(ValueError, match="the client is closed"):
            call()


@pytest.mark.parametrize("glob", [None, 5, b"s"])
def test_a_glob_must_be_text(daemons, glob):
    with daemons().client() as client, pytest.raises(ValueError, match="a glob is text"):
        client.subscribe(glob)
