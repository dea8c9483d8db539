"""Verdicts on alerts."""

import json

import pytest

from tests.feeds import noise
from tests.processes import streamfc


class Feed:
    def __init__(self, daemon):
        self.daemon, self.n = daemon, 0
        self.send(600)

    def send(self, count, level=100):
        """Return the alerts that it brings, oldest first."""
        before, steps = len(self.log()), range(self.n, self.n + count)
        self.daemon.observe([("db/s", 60 * k, level + noise(3000)[k]) for k in steps])
        self.n += count
        return self.log()[before:]

    def log(self):
        return [x for x in self.daemon.ask({"op": "alert_log"})["alerts"][::-1] if x["kind"] == "anomaly"]

    def says(self, alert, verdict):
        return self.daemon.ask({"op": "feedback", "id": alert["id"], "verdict": verdict})


def test_an_intended_level_is_adopted_at_once_and_outlives_a_kill(daemons):
    feed = Feed(daemon := daemons('[[series]]\nmatch = "db/*"\n'))
    (fired,) = feed.send(15, 140)
    assert streamfc("feedback", fired["id"], "intended", "-c", daemon.config).returncode == 0
    first, ended = feed.log()
    assert (first["verdict"], ended["outcome"]) == ("intended", "adopted")
    daemon.kill()
    daemon.start()
    assert feed.send(600, 140) == []
    assert feed.send(100) == []
    assert [alert["state"] for alert in feed.send(1, 170)] == ["firing"]
    assert daemon.stats()["verdicts"] == {"db/*": {"true": 0, "false": 0, "intended": 1}}


def test_after_a_false_one_a_series_needs_more_until_that_is_undone(daemons):
    feed = Feed(daemon := daemons())

    def spike(size):
        return feed.send(1, 100 + size) + feed.send(250)

    fired, ended = spike(20)
    least = feed.says(ended, "false")["least_score"]
    assert least == pytest.approx(1.25 * ended["score"], abs=0.01)
    daemon.kill()
    assert daemon.start().ask({"op": "describe", "series": "db/s"})["least_score"] == least
    assert (len(spike(20)), len(spike(60))) == (0, 2)
    status, reply = daemon.http("/api/feedback", json.dumps({"id": fired["id"], "verdict": "undo"}))
    assert (status, reply["least_score"], daemon.stats()["verdicts"]) == (200, None, {})
    assert len(spike(20)) == 2


def test_a_false_one_that_is_firing_ends(daemons):
    feed = Feed(daemon := daemons())
    feed.says(*feed.send(3, 130), False)
    assert feed.log()[-1]["outcome"] == "dismissed"
    assert "follows its rule" in streamfc("feedback", "db/s", "undo", "-c", daemon.config).stderr
    assert "verdict" not in feed.log()[0]
    assert "no alert with the id 99" in feed.says({"id": 99}, "true")["error"]
    assert "verdict" in feed.says({"id": 1}, "maybe")["error"]
