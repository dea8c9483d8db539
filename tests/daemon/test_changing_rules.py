"""`continue`, trying rules, and `reload`."""

import fnmatch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc._globs import may_overlap
from streamfc.config import Config
from streamfc.errors import UserError
from streamfc.rules import RuleBook
from tests.feeds import noise
from tests.processes import streamfc

COUNTERS = '[[series]]\nmatch = "*_total"\ncounter = true\n'
CRITICAL = '[[series]]\nmatch = "db/*"\nseverity = "critical"\n'


def test_later_rules_give_the_keys_that_one_with_continue_lacks():
    series = [
        {"match": "db/*", "continue": True, "severity": "critical"},
        {"match": "*disk*", "continue": True, "severity": "info", "horizon": 5},
        {"match": "*_total", "counter": True, "horizon": 6},
        {"match": "*", "lateness": 3},
    ]
    book = RuleBook(Config.parse({"series": series, "defaults": {"horizon": 7, "frozen": False}}).rules)
    rules = map(book.rule_for, ["db/disk_total", "db/calls_total", "db/cpu", "web/disk"])
    assert [(x.severity, x.horizon, x.counter, x.lateness, x.frozen) for x in rules] == [
        ("critical", 5, True, 16, False),
        ("critical", 6, True, 16, False),
        ("critical", 7, False, 3, False),
        ("info", 5, False, 3, False),
    ]


def test_rules_that_cannot_be_joined_are_refused_only_if_they_overlap():
    first = {"match": "wind/*", "continue": True, "circular": 360}
    Config.parse({"series": [first, {"match": "rain/*", "counter": True}]})
    with pytest.raises(UserError, match=r"'wind/\*' cannot continue to '\*_total'"):
        Config.parse({"series": [first, {"match": "*_total", "counter": True}]})


@given(*[st.text("ab*?", min_size=1, max_size=3)] * 2)
def test_globs_overlap_if_some_name_matches_both(one, other):
    names = [f"{k:b}"[1:].translate({48: "a", 49: "b"}) for k in range(1, 128)]
    assert may_overlap(one, other) == bool(fnmatch.filter(fnmatch.filter(names, one), other))


def test_a_rule_that_would_erase_a_counter_is_seen_beforehand_and_mended_by_continue(daemons):
    daemon = daemons(COUNTERS)
    daemon.observe([(name, 60 * k, 5 * k) for k in range(100) for name in ("db/a_total", "web/a_total")])
    daemon.configure(CRITICAL + COUNTERS)
    said = streamfc("check", "-c", daemon.config, "--try", "7d").stdout
    assert "give that one continue = true" in said
    assert "1 of 2 series would change, and 1 would lose history" in said
    assert "counter true → false" in said
    daemon.configure(f"{CRITICAL}continue = true\n{COUNTERS}")
    assert "and 0 would lose history" in streamfc("check", "-c", daemon.config, "--try", "7d").stdout
    assert streamfc("reload", "-c", daemon.config).stdout == "the configuration was reloaded\n"
    daemon.observe([("db/a_total", 6000, 500)])
    daemon.kill()
    found = daemon.start().ask({"op": "describe", "series": "db/a_total"})
    assert (found["rule"]["severity"], found["rule"]["counter"], found["n"] > 99) == ("critical", True, True)


def test_a_trial_says_which_alerts_would_be_added_and_spared(daemons):
    daemon = daemons('[defaults]\ndirection = "above"\n')
    values = 100 + noise(2000) + 30 * np.isin(np.arange(2000), [300, 1500]) - 30 * (np.arange(2000) == 1800)
    daemon.observe([("s", 60 * k, value) for k, value in enumerate(values)])
    before, found = (
        daemon.get("s")["n"],
        daemon.ask({"op": "try", "rules": [{"direction": "below"}], "span": "1d"}),
    )
    assert [[x["time"] / 60 for x in found[key]] for key in ("added", "spared")] == [[1800], [1500]]
    assert daemon.ask({"op": "describe", "series": "s"})["rule"]["direction"] == "above"
    assert daemon.get("s")["n"] == before


def test_a_reload_answers_with_its_result(daemons):
    daemon = daemons()
    daemon.configure("[problems]\nwait = 5\n")
    assert daemon.http("/api/reload", "{}") == (200, {"ok": True, "need_a_restart": ["problems"]})
    daemon.configure("[defaults]\nhorizn = 5\n")
    done = streamfc("reload", "--control", daemon.control)
    assert (done.returncode, "nothing was reloaded" in done.stderr, "horizn" in done.stderr) == (
        2,
        True,
        True,
    )
