import json
import sqlite3
import time
from contextlib import closing

import pytest

from tests.daemons import AR1, receive, wait_for
from tests.hooks import hook
from tests.processes import streamfc


def test_a_silence_survives_a_kill_and_what_still_fires_is_told_of_when_it_ends(daemons):
    with hook() as (url, posts):
        daemon = daemons(f'{AR1}[[receivers]]\nkind = "webhook"\nurl = "{url}"\n')
        done = streamfc("silence", "db/*", "--for", "1h", "--comment", "=upgrade", "-c", daemon.config)
        assert "db/*" in done.stdout
        daemon.kill()
        published = daemon.start().consumer("alert/")
        daemon.observe([(name, None, v) for name in ("db/brief", "db/long", "web") for v in (9, 30)])
        daemon.observe([("db/brief", None, 9)] * 12)
        assert [alert.get("silenced") for alert in receive(published, 4)] == [True, True, None, True]
        wait_for(lambda: posts)
        assert "'=upgrade" in streamfc("silence", "--format", "csv", "-c", daemon.config).stdout
        assert streamfc("silence", "--lift", 1, "-c", daemon.config).returncode == 0
        wait_for(lambda: len(posts["/"]) == 2)
    assert [(alert["series"], alert["state"]) for alert in posts["/"]] == [
        ("web", "firing"),
        ("db/long", "firing"),
    ]
    assert daemon.http("/api/silences")[1]["silences"][0]["state"] == "ended"


def test_a_restart_in_a_silence_loses_neither_an_untold_alert_nor_the_end_of_a_told_one(daemons):
    with hook() as (url, posts):
        daemon = daemons(f'{AR1}[[receivers]]\nkind = "webhook"\nurl = "{url}"\n')
        daemon.observe([("told", None, 9), ("told", None, 30)])
        wait_for(lambda: posts)
        daemon.ask({"op": "silence", "match": "told", "duration": "1h"})
        daemon.ask({"op": "silence", "match": "untold", "duration": "1h"})
        daemon.observe([("untold", None, 9), ("untold", None, 30)])
        daemon.stop()
        with closing(sqlite3.connect(daemon.folder / "state.db", isolation_level=None)) as db:
            ended = "json_set(CAST(value AS TEXT), '$.silences[1].end', ?)"  # as if while it was down
            db.execute(f"UPDATE meta SET value = {ended} WHERE key = 'silences'", [time.time()])
        daemon.start()
        wait_for(lambda: len(posts["/"]) == 2)
        daemon.observe([("told", None, 9)] * 12)
        wait_for(lambda: len(posts["/"]) == 3)
    assert [(each["series"], each["state"]) for each in posts["/"][1:]] == [
        ("untold", "firing"),
        ("told", "resolved"),
    ]


def test_a_period_is_kept_out_of_what_is_learned_whether_it_has_passed_or_not(daemons):
    daemon, start = daemons(AR1 + 'timezone = "Asia/Tokyo"\n'), time.time() // 60 * 60 - 3600

    def send(minutes):
        daemon.observe([(name, start + 60 * k, 9.0) for k in minutes for name in ("db", "web")])

    send(range(15))
    wish = {"match": "db", "start": start + 600, "duration": "10m", "learn": False}
    assert daemon.http("/api/silences", json.dumps(wish))[0] == 200
    send(range(15, 19))
    for minute in (19, 20):
        local = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(start + 60 * minute + 9 * 3600))
        daemon.observe([("db", local, 9)])
    wait_for(lambda: not daemon.ask({"op": "silences"})["silences"][0]["erasing"])
    daemon.kill()
    assert daemon.start().http("/api/history", series="db")[1]["values"] == [9] * 10 + [None] * 10 + [9]
    assert daemon.http("/api/history", series="web")[1]["values"] == [9] * 19


@pytest.mark.parametrize(
    ("wish", "reason"),
    [
        ({"match": "s"}, "either an end or a duration"),
        ({"match": "s", "end": "2020-01-01"}, "end after it starts"),
        ({"match": "s", "start": "2020-01-01", "duration": "1h"}, "period is over"),
        ({"match": "s", "end": "soon"}, "neither ISO 8601"),
        ({"match": "s", "duration": 60, "kinds": ["stale"], "learn": False}, "name no kinds"),
        ({"match": "", "duration": 60}, "match"),
        ({"match": "s", "duration": 60, "kinds": ["odd"]}, "'stale'"),
    ],
)
def test_a_bad_silence_is_refused(plain, wish, reason):
    status, reply = plain.http("/api/silences", json.dumps(wish))
    assert (status, reason in reply["error"]) == (400, True)
    assert plain.ask({"op": "silence", **wish})["error"] == reply["error"]


def test_a_silence_by_label_covers_a_name_that_was_cut_short_and_survives_a_kill(daemons):
    daemon, start = daemons(AR1), time.time() // 60 * 60 - 3600
    lines = [
        f"m,a={'x' * 300},role={role} v=9 {start + 60 * k:.0f}" for role in ("db", "web") for k in range(50)
    ]
    daemon.http("/write", "\n".join(lines), precision="s")
    period = {"start": start + 600, "end": start + 1170, "learn": False}
    assert "needs a match" in daemon.ask({"op": "silence", **period})["error"]
    assert daemon.ask({"op": "silence", "labels": ["role!=web"], **period})["ok"]
    wait_for(lambda: not daemon.ask({"op": "silences"})["silences"][0]["erasing"])
    daemon.kill()
    (silence,) = daemon.start().ask({"op": "silences"})["silences"]
    assert (silence["labels"], silence["removed"]) == (["role!=web"], {"values": 10, "series": 1})
    listed = daemon.http("/api/series", recent=50)[1]["series"]
    assert {each["labels"]["role"]: each["recent"].count(None) for each in listed} == {"db": 10, "web": 0}
