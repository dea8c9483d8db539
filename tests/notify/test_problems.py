"""Alerts that belong together."""

import copy
import csv
import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc import Fleet
from streamfc.errors import UserError
from streamfc.grouping import group_of
from streamfc.notify.problem_records import ProblemRecords
from streamfc.notify.problems import Problems
from tests.daemons import AR1, receive, wait_for
from tests.feeds import noise
from tests.hooks import hook, told
from tests.outages import BEGINS, START, name, outage, send
from tests.processes import streamfc


def member(series, onset, ended=None, kind="anomaly", **more):
    state = "moved" if kind is None else "firing" if ended is None else "resolved"
    own = {"series": series, "kind": kind, "state": state, "onset": onset, "ended": ended, "step": 60}
    own |= {"group": "g", "by": {}, "labels": {}, "severity": "warning", "changed": 0, "since": 1}
    return own | {"score": 2, "alert": None, "summary": ""} | more


def worked_out(*members):
    problems = Problems(records := ProblemRecords({}, lambda _: None), 0)
    for each in members:
        records.put(each)
    problems.tick()
    return records


def names(records):
    return sorted([each["series"] for each in problem["members"]] for problem in records.listed())


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 8)), min_size=1, max_size=12))
def test_two_alerts_are_in_one_problem_if_a_chain_of_overlaps_joins_them(spans):
    records = worked_out(
        *(member(str(k), 600 * a, 600 * (a + length)) for k, (a, length) in enumerate(spans))
    )
    chains = [{k} for k in range(len(spans))]
    for j, (a, length) in enumerate(spans):
        for k in (k for k, (b, _) in enumerate(spans) if a <= b <= a + length):
            joined = set().union(*(chain for chain in chains if chain & {j, k}))
            chains = [chain for chain in chains if not chain & joined] + [joined]
    assert sorted(sorted(map(int, each)) for each in names(records)) == sorted(map(sorted, chains))


def test_ties_are_said_to_be_ties_and_only_shared_labels_are_kept():
    labels = [{"host": "a", "disk": disk} for disk in "xyz"]
    (problem,) = worked_out(*(member(str(k), 0 if k else 300, labels=labels[k]) for k in range(3))).listed()
    assert [(each["rank"], each["tied"]) for each in problem["members"]] == [(1, True), (1, True), (3, False)]
    assert (problem["summary"], problem["labels"]) == (
        "3 alerts; 2 began together, so none leads",
        {"host": "a"},
    )


@pytest.mark.parametrize("kind", ["breach", "frozen", "stale"])
def test_an_alert_of_days_leads_no_later_problem_and_a_distant_move_joins_none(kind):
    others = member("cpu", 90_000), member("near", 89_900, kind=None), member("far", 50_000, kind=None)
    assert names(worked_out(member("disk", 0, kind=kind), *others)) == [["disk"], ["near", "cpu"]]


@pytest.mark.parametrize(
    ("labels", "by", "group"),
    [
        ({"instance": "a:9100", "job": "x"}, [], "instance=a:9100"),
        ({"job": "x"}, [], "a/b"),
        ({"host": "a", "dc": "eu", "job": "x"}, ["dc", "job"], "dc=eu,job=x"),
    ],
)
def test_what_makes_a_group(labels, by, group):
    assert group_of("a/b", labels, by)[0] == group


def told_of_problems(url, kinds=("webhook",)):
    receivers = (f'[[receivers]]\nkind = "{kind}"\nurl = "{url}/{kind}"\nproblems = true\n' for kind in kinds)
    return '[problems]\nwait = "2s"\n' + "".join(receivers)


def firing(daemon):
    return daemon.http("/api/problems", state="firing")[1]["problems"]


def test_twenty_metrics_make_one_page_led_by_the_right_one_across_a_kill(daemons):
    with hook() as (url, posts):
        daemon = daemons(told_of_problems(url, ("webhook", "slack", "alertmanager")))
        consumer = daemon.consumer("problem/")
        send(daemon, range(420))
        (problem,) = wait_for(
            lambda: [each for each in firing(daemon) if each["alerts"] == 20 and each["moved"]]
        )
        first, *others = problem["members"]
        assert (first["series"], first["onset"]) == (name("a", 7), START + 60 * BEGINS)
        assert {each["onset"] for each in others} == {START + 60 * (BEGINS + 3)}
        assert [each["series"] for each in others if each["alert"] is None] == [name("a", 20)]
        assert daemon.ask({"op": "alert", "id": first["alert"]})["alert"]["series"] == first["series"]
        assert problem["labels"] == {"host": "a", "job": "node"}
        assert receive(consumer)[0]["id"] == problem["id"]
        assert name("a", 7) in streamfc("problems", "-c", daemon.config).stdout.splitlines()[1]
        wait_for(lambda: len(posts) == 3 and told(daemon) == [True] * 3)
        daemon.kill()
        assert [each["id"] for each in firing(daemon.start())] == [problem["id"]]
        send(daemon, range(420, 500))
        wait_for(lambda: len(posts["/webhook"]) > 1 and len(posts["/slack"]) > 1 and not told(daemon))
    assert [(post["id"], post["state"]) for post in posts["/webhook"]] == [(1, "firing"), (1, "resolved")]
    assert f"the first began 3 minutes before the next. First: `{name('a', 7)}`" in posts["/slack"][0]["text"]
    labels = [alert["labels"] for post in posts["/alertmanager/api/v2/alerts"] for alert in post]
    own = {"alertname": "StreamfcProblem", "kind": "problem", "series": "problem/1", "severity": "warning"}
    assert labels == [own | {"host": "a"}] * len(labels)


def test_a_silenced_problem_is_told_of_when_the_silence_ends(daemons):
    with hook() as (url, posts):
        daemon = daemons(AR1 + told_of_problems(url))
        silence = daemon.ask({"op": "silence", "match": "db/*", "duration": "1h"})["silence"]
        daemon.observe([(each, None, value) for each in ("db/cpu", "web/cpu") for value in (9, 30)])
        wait_for(lambda: posts)
        assert [post["group"] for post in posts["/webhook"]] == ["web/"]
        daemon.ask({"op": "unsilence", "id": silence["id"]})
        wait_for(lambda: [post["group"] for post in posts["/webhook"]] == ["web/", "db/"])


def test_a_flood_of_problems_is_summed_up(daemons):
    with hook() as (url, posts):
        daemon, hosts = daemons(AR1 + told_of_problems(url)), [f"host{k}/cpu" for k in range(200)]
        daemon.observe([(each, None, value) for each in hosts for value in (9, 30)])
        wait_for(lambda: any("count" in post for post in posts.get("/webhook", ())))
        assert [post["summary"] for post in posts["/webhook"][5:]] == ["195 more problems began together"]
        daemon.ask({"op": "delete", "series": hosts})
        wait_for(lambda: len(posts["/webhook"]) >= 12 and not told(daemon))
    assert [post["state"] for post in posts["/webhook"]] == ["firing"] * 6 + ["resolved"] * 6


def fleet_in_an_outage():
    fleet, (names, times, values) = Fleet(), zip(*outage(range(420)), strict=True)
    fleet.update(names, values, times)
    return pickle.loads(pickle.dumps(fleet))


def test_a_fleet_joins_its_firing_alerts_as_a_daemon_does():
    (problem,) = fleet_in_an_outage().problems()
    assert (problem["first"], problem["alerts"], problem["moved"]) == ([name("a", 7)], 20, 1)
    assert len(fleet_in_an_outage().problems(by="rack")) == 20


def test_a_fleet_takes_verdicts():
    fleet = fleet_in_an_outage()
    fleet.feedback(name("a", 0), "intended")
    fleet.feedback(name("a", 1), "false")
    assert len(fleet.alerts()) == 18
    with pytest.raises(UserError, match="no anomaly firing"):
        fleet.feedback(name("a", 1), "false")
    undone = copy.copy(fleet)
    undone.feedback(name("a", 1), "undo")
    quiet = 160 + noise(300)
    fired = [len(each.update(name("a", 1), [*quiet, 180]).alerts) for each in (fleet, undone)]
    assert fired == [0, 1]


def test_replay_prints_the_problems_of_a_file(tmp_path):
    with (tmp_path / "outage.csv").open("w") as file:
        csv.writer(file).writerows([("series", "time", "value"), *outage(range(500))])
    (problem,) = map(json.loads, streamfc("replay", file.name, "--problems").stdout.splitlines())
    assert (problem["state"], problem["first"]) == ("resolved", [name("a", 7)])
    assert sum(member["kind"] == "anomaly" for member in problem["members"]) == 20
    assert "2026-01-05T06:40" in streamfc("replay", file.name, "--problems", "--format", "table").stdout


def test_under_a_small_limit_of_memory_problems_take_less(daemons):
    daemon = daemons(f"{AR1}breach_above = 100\n", limits='memory = "450MB"\n')

    def count():
        return daemon.http("/api/problems")[1]["total"]

    def is_full():
        return "an alert is in no problem" in daemon.log.read_text()

    for wave in range(8):  # With no limit stated, 15,000 would fit.
        daemon.observe([(f"host{wave}-{k}/load", 0, 1e4) for k in range(500)])
        wait_for(lambda wave=wave: is_full() or count() == 500 * (wave + 1))
    assert is_full()
    assert count() < 4000
