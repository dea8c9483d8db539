"""Finding a series and reading its chart, in Chromium."""

import re
import subprocess
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.browsers import axes, click, place, point_at, says, text, titles, type_into, use_a_phone, visit
from tests.daemons import AR1, program, wait_for
from tests.feeds import noise

HOSTS = [
    'cpu{dc="eu",host="web-1",role="web"}',
    "mem/dc=eu,host=db-1,role=db/used",
    "prod/web-2/load",
    "a tank",
]


@pytest.fixture
def hosts(daemons):
    daemon = daemons(AR1)
    daemon.observe([(name, None, 9) for name in HOSTS])
    return daemon


def test_pods_that_differ_only_in_a_late_label_look_different(daemons, browser):
    common = 'cluster="production-eu-west-1",container="checkout",endpoint="https-metrics"'
    common += ',job="kubelet",namespace="shop"'
    daemon, pods = daemons(AR1), ["checkout-7d9f8-abcde", "checkout-7d9f8-fghij"]
    names = [f'memory_bytes{{{common},node="n1",pod="{pod}",zone="{zone}"}}' for pod in pods for zone in "ab"]
    daemon.observe([(name, None, value) for value in (9, 99) for name in names])
    visit(browser, daemon)
    for name in ("list", "worst", "incidents"):
        wait_for(lambda name=name: len(titles(browser, name)) == 4)
        shown = [each.text for each in browser.find_elements("css selector", f"#{name} .name")]
        assert sorted(shown) == [
            f'memory_bytes{{pod="{pod}",zone="{zone}",…}}' for pod in pods for zone in "ab"
        ]


def test_a_series_first_wide_limits_do_not_set_the_axis(daemons, browser):
    daemon = daemons()
    daemon.observe([("price", None, 404 + 13 * np.sin(k / 6) + e / 3) for k, e in enumerate(noise(40))])
    first = daemon.http("/api/history", series="price")[1]["limits"]["95"]["upper"][1]
    ahead = max(daemon.get("price")["limits"]["95"]["upper"])
    visit(browser, daemon, series="price")
    says(browser, "figures", "Last value")
    ticks = [*map(float, axes(browser)[0])]
    assert 360 <= ticks[0] < 400 < 410 < ticks[-1] <= ahead + 20 < first


def test_closed_time_is_skipped(daemons, browser):
    daemon = daemons(
        '[defaults]\nhours = "Mon-Fri 10:00-16:00"\nstale = false\nmodel = { d = 1 }\nhorizon = 1\n'
    )
    friday, monday = (datetime(2025, 3, day, 10, tzinfo=UTC).timestamp() for day in (7, 10))
    daemon.observe([("s", day + 600 * k, 400 + k) for day in (friday, monday) for k in range(36)])
    visit(browser, daemon, series="s", **{"from": friday, "to": monday + 5 * 3600 + 3000})
    says(browser, "readout", "Closed time is skipped")
    for step, when in (
        (18, "Mar 7, 2025, 13:00"),
        (35, "Mar 7, 2025, 15:50"),
        (36, "Mar 10, 2025, 10:00"),
        (54, "Mar 10, 2025, 13:00"),
    ):
        wait_for(lambda step=step, when=when: point_at(browser, step / 71).startswith(f"{when}: observed"))
    labels = axes(browser)[1]
    assert {label for label in labels if "Mar" in label} == {"Mar 7", "Mar 10"}
    assert all("10:00" <= label < "16:00" for label in labels if ":" in label)
    click(browser, "#moves [value=in]")
    wait_for(lambda: float(place(browser)["from"]) == friday + 71 * 600 / 4)


def test_enter_opens_what_was_typed_and_not_what_was_listed(hosts, browser):
    visit(browser, hosts)
    says(browser, "list", "a tank")
    browser.find_element("id", "search").send_keys("nothing", Keys.ENTER)
    says(browser, "list-pager", "No series matches")
    assert "series" not in place(browser)
    type_into(browser, "search")
    says(browser, "list", "a tank")
    browser.find_element("id", "search").send_keys("web-2", Keys.ENTER)
    assert wait_for(lambda: place(browser).get("series")) == "prod/web-2/load"


def test_a_search_finds_what_people_type(hosts, browser):
    wanted = [("search", "web-*", [0, 2]), ("search", "tank ", [3]), ("search", "role=db,dc=eu", [1])]
    wanted += [("label", "role=db,dc=eu", [1]), ("label", "role!=db", [0, 2, 3])]
    for box, typed, found in wanted:
        visit(browser, hosts)
        says(browser, "list-pager", "4 series")
        type_into(browser, box, typed, Keys.TAB)
        wait_for(lambda found=found: set(titles(browser, "list")) == {HOSTS[k] for k in found})


def test_the_address_keeps_a_typed_threshold_and_span(daemons, browser):
    daemon = daemons(AR1)
    daemon.observe([("s", 3600 * k, 9 + e / 4) for k, e in enumerate(noise(60))])
    visit(browser, daemon, series="s")
    says(browser, "verdict", "It ends the span")
    type_into(browser, "threshold", "12.5", Keys.ENTER)
    Select(browser.find_element("id", "span")).select_by_visible_text("30 days")
    wait_for(lambda: place(browser) == {"series": "s", "threshold": "12.5", "span": "30"})
    browser.refresh()
    says(browser, "verdict", "It is below 12.5")
    assert Select(browser.find_element("id", "span")).first_selected_option.text == "30 days"


def test_a_monthly_series_looks_years_ahead(daemons, browser):
    daemon = daemons("[defaults]\nbreach_above = 200\nmodel = { d = 1, mean = 1.0 }\n")
    daemon.observe([("sales", f"{2015 + k // 12}-{k % 12 + 1:02}-01", k) for k in range(120)])
    visit(browser, daemon, series="sales")
    says(browser, "verdict", "is not forecast to rise")
    Select(browser.find_element("id", "span")).select_by_visible_text("10 years")
    says(browser, "verdict", "It rises to 200 on Sep 1, 2031")
    click(browser, "#show-outlook")
    says(browser, "shown", "2034")


def test_a_deleted_series_incident_is_shown_from_the_log(daemons, browser):
    daemon, now = daemons(f"{AR1}stale = false\n"), time.time() // 60 * 60
    daemon.observe([("gone", now - 60 * k, 99 if k == 0 else 9) for k in range(30, -1, -1)])
    daemon.ask({"op": "delete", "series": "gone"})
    visit(browser, daemon)
    click(browser, "#incidents a")
    says(browser, "incident", "saw 99", "the series was deleted")
    assert text(browser, "status") == "deleted"
    wait_for(lambda: "observed 99, forecast 9, limits" in point_at(browser, 0.995))


def test_a_phone_shows_results_first_keeps_the_banner_in_view_and_has_wide_bars(hosts, browser):
    def box(selector):
        return browser.execute_script(f"return document.querySelector('{selector}').getBoundingClientRect()")

    use_a_phone(browser, height=500)
    visit(browser, hosts)
    says(browser, "incidents-pager", "No alert fired")
    assert wait_for(lambda: browser.find_elements("css selector", "#bars button"))[0].size["width"] >= 36
    type_into(browser, "search", "tank")
    wait_for(lambda: titles(browser, "list") == ["a tank"])
    assert box("#list a")["bottom"] < 300
    hosts.kill()
    says(browser, "banner", "out of date since")
    browser.execute_script("scrollTo(0, 9999)")
    assert (box("header")["bottom"] < 0, box("#banner")["top"]) == (True, 0)


def test_the_empty_page_has_a_line_that_sends_a_first_value(daemons, browser):
    program("curl")
    daemon = daemons()
    visit(browser, daemon)
    line = says(browser, "first-line", "curl")
    assert re.findall(r"http://[^/]+", line) == [f"http://127.0.0.1:{daemon.http_port}"]
    subprocess.run(
        line, shell=True, check=True, capture_output=True, env={"no_proxy": "*", "PATH": "/usr/bin"}
    )
    says(browser, "list", "hello")
