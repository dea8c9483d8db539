"""Derived series in a daemon: kills, reloads, limits, and their past."""

import csv
import json
import math
import time

import numpy as np
import pytest

from streamfc import Fleet
from tests.daemons import wait_for
from tests.pods import MEMBERS, RATIO, START, counted, derived, rollout
from tests.processes import streamfc
from tests.senders import STALE, remote_write

NAME, RULES = 'error_ratio{service="shop"}', MEMBERS + derived("error_ratio", RATIO)
ROWS = [(name, START + time, value) for name, time, value in counted(rollout(3, 3000, 30), 9000, 15)]


def values(daemon, name=NAME):
    status, found = daemon.http("/api/history", series=name, steps=1000)
    return found["values"] if status == 200 else []


def in_a_fleet(tmp_path, rules=RULES, rows=ROWS, name=NAME):
    (tmp_path / "fleet.toml").write_text(rules)
    names, times, readings = zip(*rows, strict=True)
    updates = Fleet(config=tmp_path / "fleet.toml").update(names, readings, times)
    assert updates.rejected == []
    own = updates.series == name
    return list(dict(zip(updates.time[own], updates.value[own].tolist(), strict=True)).values())


def test_it_is_the_same_after_kills_and_stops_as_in_a_fleet(daemons, tmp_path):
    daemon = daemons(RULES)
    for number, start in enumerate(range(0, len(ROWS), 701)):
        assert daemon.observe(ROWS[start : start + 701])["rejected"] == []
        if number < 4:
            daemon.stop() if number % 2 else daemon.kill()
            daemon.start()
    assert values(daemon) == in_a_fleet(tmp_path)
    assert [daemon.stats()[key] for key in ("series", "members")] == [1, 6]
    assert "only a member" in daemon.ask({"op": "get", "series": ROWS[-1][0]})["error"]


def test_a_new_one_starts_from_its_members_histories_even_if_they_then_go(daemons, tmp_path):
    daemon = daemons(MEMBERS.replace("false", "true"))
    rows = [
        (name, START + time, value) for name, time, value in counted([(0, 10**9)] * 3, 9000, 60, aligned=True)
    ]
    daemon.observe(rows[:600])
    daemon.configure(RULES)
    assert daemon.ask({"op": "reload"})["ok"]
    daemon.observe(rows[600:])
    daemon.kill()
    daemon.start()
    wait_for(lambda: daemon.stats()["series"] == 1)
    assert values(daemon) == pytest.approx(in_a_fleet(tmp_path, rows=rows))


def test_a_reload_keeps_it_unless_its_expression_changes(daemons, tmp_path):
    daemon = daemons(RULES)
    daemon.observe(ROWS[:2000])
    daemon.configure(
        MEMBERS + derived("error_ratio", RATIO.replace(" (", "("), wait="2m"), defaults="lateness = 30"
    )
    assert daemon.ask({"op": "reload"})["ok"]
    daemon.observe(ROWS[2000:])
    assert values(daemon) == in_a_fleet(tmp_path)
    daemon.configure(MEMBERS + derived("error_ratio", f"100 * {RATIO}"))
    assert "its definition changes" in streamfc("check", "-c", daemon.config, "--try", "1h").stdout
    assert daemon.ask({"op": "reload"})["ok"]
    assert [daemon.stats()[key] for key in ("series", "members")] == [0, 0]


def test_a_fleet_that_is_loaded_under_a_new_definition_starts_it_from_the_past(tmp_path):
    fleet = Fleet()
    for step in range(100):
        fleet.update(["grid/a", "grid/b"], [step, 1000], START + 60 * step)
    fleet.save(tmp_path / "fleet.db")
    (tmp_path / "new.toml").write_text(derived("total", 'sum({series=~"grid/.*"})'))
    fleet = Fleet.load(tmp_path / "fleet.db", config=tmp_path / "new.toml")
    updates = fleet.update(["grid/a", "grid/b"], [100, 1000], START + 6000)
    assert (updates.series[-1], updates.n[-1], updates.value[-1]) == ("total", 101, 1100)


def test_load_and_replay_feed_it_from_a_file_that_has_one_series_after_another(daemons, tmp_path):
    with (tmp_path / "pods.csv").open("w") as file:
        csv.writer(file).writerows([("series", "time", "value"), *sorted(ROWS)])
    daemon, expected = daemons(RULES), in_a_fleet(tmp_path)
    assert "1 of 1 series are ready" in streamfc("load", file.name, "--control", daemon.control).stderr
    assert values(daemon) == expected
    printed = map(json.loads, streamfc("replay", file.name, "-c", daemon.config).stdout.splitlines())
    assert list({each["time"]: each["value"] for each in printed}.values())[: len(expected)] == expected


def test_what_it_makes_counts_against_the_limits_and_members_are_no_series(daemons):
    daemon = daemons(MEMBERS + derived("calls", "sum by (service) (calls_total)"), limits="series = 2")
    reply = daemon.observe([(f'calls_total{{pod="{k}",service="{k // 10}"}}', START, 1) for k in range(30)])
    assert (reply["accepted"], "limits.series is 2" in reply["rejected"][0]["reason"]) == (20, True)
    assert [daemon.stats()[key] for key in ("series", "members", "accepted")] == [2, 20, 20]


def test_long_names_and_stale_markers_outlive_a_kill(daemons):
    daemon = daemons(
        "[defaults]\nforecast = false\n[[series]]\nmatch = '*'\n" + derived("used", "sum by (zone) (memory)")
    )

    def write(step, **pods):
        labelled = ({"__name__": "memory", "about": "x" * 300, "pod": pod, "zone": "eu"} for pod in pods)
        body = remote_write(*((own, (1000 * (START + 60 * step), pods[own["pod"]])) for own in labelled))
        assert daemon.http("/api/v1/write", body)[0] == 204

    for step in range(3):
        write(step, a=1.0, b=2.0)
    write(3, a=1.0, b=STALE)
    daemon.kill()
    daemon.start()
    write(4, a=1.0)
    assert values(daemon, 'used{zone="eu"}') == [3, 3, 3, 1, 1]


def test_a_period_that_is_not_to_be_learned_is_dropped_from_it(daemons):
    daemon, now = daemons(derived("total", "sum(x)")), math.floor(time.time() / 60) * 60
    silence = {"op": "silence", "match": "total", "start": now + 90, "end": now + 210, "learn": False}
    assert daemon.ask(silence)["ok"]
    for step in range(6):
        daemon.observe([("x", now + 60 * step, step)])
    np.testing.assert_equal(values(daemon, "total"), [0, 1, None, None, 4, 5])


def test_a_fleets_keywords_leave_the_keys_that_an_entry_fixes(tmp_path):
    (path := tmp_path / "fleet.toml").write_text(derived("total", "sum(x)"))
    fleet = Fleet(config=path, counter=True, forecast=False)
    for step in range(5):
        updates = fleet.update(['x{m="a"}', 'x{m="b"}'], [60 * step, 120 * step], [START + 60 * step] * 2)
    assert (list(updates.series), list(updates.value)) == (["total"], [3])
