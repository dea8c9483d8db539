"""Making silences in Chromium."""

import time

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.browsers import click, says, text, type_into, visit
from tests.daemons import AR1, wait_for

CACHES, DATABASE = [f'load{{host="{host}",role="cache"}}' for host in "ab"], 'load{host="c",role="db"}'


@pytest.fixture
def daemon(daemons):
    """Three series have three hours of values. The first and the last have just spiked."""
    daemon, now = daemons(f"{AR1}stale = false\n"), time.time() // 60 * 60
    daemon.observe([(name, now - 60 * k, 9) for k in range(180, 0, -1) for name in (*CACHES, DATABASE)])
    daemon.observe([(CACHES[0], now, 99), (DATABASE, now, 50)])
    return daemon


def silences(daemon):
    return daemon.ask({"op": "silences"})["silences"]


def missing(daemon, name):
    return daemon.http("/api/history", series=name)[1]["values"].count(None)


def ask_to_erase_an_hour(browser):
    start = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(time.time() - 7200))
    click(browser, "#silence-this")
    browser.execute_script("document.getElementById('silence-start').value = arguments[0]", start)
    type_into(browser, "silence-for", "1h")
    click(browser, "#silence-forget")
    ActionChains(browser).double_click(browser.find_element("id", "silence-add")).perform()
    says(browser, "silence-warning", "including those that are already held", "cannot be brought back")


def test_an_erasure_is_confirmed_says_what_it_removed_and_is_not_repeated(daemon, browser):
    visit(browser, daemon, series=DATABASE)
    ask_to_erase_an_hour(browser)
    assert (DATABASE in text(browser, "silence-warning"), silences(daemon)) == (True, [])
    click(browser, "#silence-cancel")
    click(browser, "#silence-add")
    assert missing(daemon, DATABASE) == 0
    click(browser, "#silence-erase")
    says(browser, "silence-done", "Removed ", " values of 1 series")
    assert f"Removed {missing(daemon, DATABASE)} values" in text(browser, "silence-done")
    assert missing(daemon, DATABASE) in (60, 61)
    click(browser, "#silence-close")

    browser.execute_script("location.hash = new URLSearchParams({series: arguments[0]})", CACHES[1])
    says(browser, "labels", "cache")
    click(browser, "#silence-this")
    click(browser, "#silence-add")
    says(browser, "silence-done", "It covers 1 series")
    second = silences(daemon)[1]
    assert (second["learn"], second["end"] - second["start"], second["state"]) == (True, 7200, "active")
    assert missing(daemon, CACHES[1]) == 0


def test_a_double_click_or_two_presses_of_enter_make_one_silence(daemon, browser):
    visit(browser, daemon, series=DATABASE)
    click(browser, "#silence-this")
    ActionChains(browser).double_click(browser.find_element("id", "silence-add")).perform()
    says(browser, "silence-done", "Silenced")
    click(browser, "#silence-another")
    type_into(browser, "silence-match", "cache", Keys.ENTER, Keys.ENTER)
    says(browser, "silence-done", "It covers 2 series")
    assert [each["state"] for each in silences(daemon)] == ["active"] * 2


def test_a_length_needs_its_unit_and_may_be_in_words(daemon, browser):
    visit(browser, daemon, series=DATABASE)
    click(browser, "#silence-this")
    type_into(browser, "silence-for", "2", Keys.ENTER)
    says(browser, "silence-error", "“2” needs a unit")
    type_into(browser, "silence-for", "3 hours", Keys.ENTER)
    says(browser, "silence-done", "Silenced")
    assert [each["end"] - each["start"] for each in silences(daemon)] == [3 * 3600]


@pytest.mark.parametrize(
    ("box", "typed"), [("match", "role=cache"), ("match", "Cache"), ("labels", "role!=db")]
)
def test_a_silence_takes_what_the_filters_take_and_shows_what_it_covers(daemon, browser, box, typed):
    visit(browser, daemon)
    click(browser, "#show-silences")
    type_into(browser, f"silence-{box}", "role=nothing")
    says(browser, "silence-preview", "No series matches")
    type_into(browser, f"silence-{box}", typed)
    assert "db" not in says(browser, "silence-preview", "2 series match, 1 with a firing alert", "anomaly")
    click(browser, "#silence-add")
    says(browser, "silence-done", "It covers 2 series")
    firing = daemon.http("/api/alerts")[1]["firing"]
    assert {each["series"]: each.get("silenced") for each in firing} == {CACHES[0]: True, DATABASE: None}


def test_a_silence_starts_from_the_present_filter(daemon, browser):
    visit(browser, daemon, q="load", label="role=cache", alerts="anomaly")
    click(browser, "#show-silences")
    says(browser, "silence-preview", "2 series match")
    click(browser, "#silence-add")
    (made,) = wait_for(lambda: silences(daemon))
    assert (made["search"], made["labels"], made["kinds"]) == ("load", ["role=cache"], ["anomaly"])


def test_a_silenced_alert_is_marked_everywhere_for_as_long_as_it_is_silenced(daemon, browser):
    def marked():
        script = "return document.querySelector(arguments[0])?.checkVisibility()"
        lists = ["list", "worst", "incidents", "firing", "incident", "recent"]
        return [name for name in lists if browser.execute_script(script, f"#{name} .silenced")]

    visit(browser, daemon, q="db")
    says(browser, "incidents", "saw 50")
    assert marked() == []
    silence = daemon.ask({"op": "silence", "labels": ["role=db"], "duration": "1h"})["silence"]
    wait_for(lambda: marked() == ["list", "worst", "incidents"])
    click(browser, "#list a")
    wait_for(lambda: marked() == ["list", "firing", "recent"])
    click(browser, "#firing a")
    wait_for(lambda: marked() == ["list", "incident", "recent"])
    daemon.ask({"op": "unsilence", "id": silence["id"]})
    wait_for(lambda: marked() == [])
    click(browser, "#home")
    says(browser, "incidents", "saw 50")
    wait_for(lambda: marked() == [])


def test_a_whole_name_covers_only_its_series_whatever_it_holds(daemon, browser):
    daemon.observe([(name, None, 9) for name in ("disk*", "disk1", "disk10")])
    visit(browser, daemon, series="disk*")
    click(browser, "#silence-this")
    click(browser, "#silence-add")
    says(browser, "silence-done", "It covers 1 series")
    says(browser, "silence-list", "disk*")
    click(browser, "#silence-another")
    type_into(browser, "silence-match", "disk")
    says(browser, "silence-preview", "3 series match")
    type_into(browser, "silence-match", "disk1")
    says(browser, "silence-preview", "1 series matches")
    click(browser, "#silence-add")
    says(browser, "silence-done", "It covers 1 series")
    assert [(each["match"], each["search"]) for each in silences(daemon)] == [("disk[*]", ""), ("disk1", "")]
