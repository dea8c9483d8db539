"""The pages in Chromium say what the API says, and nothing else."""

import re
import time

import numpy as np
import pytest
from selenium.webdriver import Keys

from tests import plants
from tests.browsers import axes, click, point_at, says, text, titles, type_into, visit
from tests.daemons import AR1, wait_for
from tests.feeds import noise

HOUR, DAY = 3600, 86400


def recent(count, step):
    return (time.time() // step - np.arange(count)[::-1]) * step


def rows(name, times, values):
    return [(name, float(time), float(value)) for time, value in zip(times, values, strict=True)]


def shown_forecast(browser):
    found = re.search(r"Next forecast\n([\d.]+)", text(browser, "figures"))
    return found and float(found[1])


def test_an_open_page_follows_a_fit_and_a_reset(daemons, browser):
    daemon, values = daemons("[defaults]\nstale = false\n"), 90 + 10 * (-1) ** np.arange(200) + noise(200) / 5
    daemon.observe(rows("s", recent(200, 60), values), history=True)
    visit(browser, daemon, series="s")
    says(browser, "status", "warming")
    before = wait_for(lambda: shown_forecast(browser))
    daemon.ask({"op": "refit", "series": "s"})
    says(browser, "status", "ready")
    assert shown_forecast(browser) == pytest.approx(daemon.get("s")["forecast"][0], abs=0.1)
    assert abs(shown_forecast(browser) - before) > 5
    daemon.ask({"op": "reset", "series": "s"})
    says(browser, "status", "warming")
    says(browser, "verdict", "has had no value yet")
    assert (shown_forecast(browser), text(browser, "origin")) == (None, "0 steps")


def test_a_breach_that_awaits_its_second_outlook_is_shown_as_pending(daemons, browser):
    daemon = daemons('[defaults]\nbreach_above = 95\nbreach_within = "1d"\nstale = false\n')
    times = recent(603, 300)
    values = 95 - (times[-1] + 4 * HOUR - times) / HOUR / 2 + noise(603) / 100
    daemon.observe(rows("disk", times[:20], values[:20]))
    visit(browser, daemon)
    says(browser, "breaches-pager", "1 series has no outlook yet")
    daemon.observe(rows("disk", times[20:], values[20:]), history=True)
    daemon.ask({"op": "refit", "series": "disk"})
    says(browser, "breaches", "disk", "pending", "the forecast reaches 95 in")
    assert (daemon.stats()["alerts"]["breach"], text(browser, "breaches-pager")) == (0, "")


def test_both_thresholds_are_looked_at(daemons, browser):
    daemon = daemons("[defaults]\nbreach_above = 95\nbreach_below = 10\nstale = false\n")
    daemon.observe(rows("tank", recent(300, HOUR), 60 - np.arange(300) / 7 + noise(300) / 20))
    visit(browser, daemon, series="tank")
    assert says(browser, "verdict", "It falls to 10 on", "It is below 95").startswith("It falls")


@pytest.mark.parametrize("step", [300, 60])
def test_limits_across_a_long_gap_start_from_the_values_before_it(daemons, browser, step):
    daemon, gap = daemons("[defaults]\nstale = false\n"), 4 * DAY // step
    times = np.delete(recent(600 + gap + 100, step), slice(600, 600 + gap))
    daemon.observe(rows("s", times, 20 + 3 * np.sin(np.arange(700) / 9) + noise(700) / 2), history=True)
    start, end = times[600] - 50 * step, times[600] + 50 * step
    limits = daemon.http("/api/history", series="s", start=start, end=end)[1]["limits"]["95"]
    assert max(limits["lower"][:51]) < 20 < min(limits["upper"][:51])
    visit(browser, daemon, series="s", **{"from": start, "to": end})
    says(browser, "readout", "Past limits")
    low, high = wait_for(
        lambda: re.search(r"no value, limits (\S+) to (\S+)", point_at(browser, 0.25))
    ).groups()
    assert float(low) < 20 < float(high)


def test_a_counters_values_are_called_rates(daemons, browser):
    daemon = daemons("[defaults]\ncounter = true\nstale = false\n")
    daemon.observe(rows("calls_total", recent(30, 60), 1e6 + 600 * np.arange(30)))
    visit(browser, daemon, series="calls_total")
    assert "Last value" not in says(browser, "figures", "Last rate\n10/s")
    says(browser, "origin", "a counter, shown as its rise per second")
    says(browser, "list", "10/s")
    says(browser, "verdict", "Its rate ends the span at 10/s")


def test_an_hours_mean_is_labelled_by_its_start_and_its_end(daemons, browser):
    daemon, times = daemons(f"{AR1}history = 1024\nstale = false\n"), recent(4 * 1440, 60)
    spike = (times[0] // DAY + 1) * DAY + 18 * HOUR
    daemon.ask(
        {
            "op": "merge",
            "series": "s",
            "times": times.tolist(),
            "values": (9 + 600 * (times == spike)).tolist(),
        }
    )
    visit(browser, daemon, series="s", **{"from": spike - 5.5 * HOUR, "to": spike + 6.5 * HOUR})
    says(browser, "readout", "a mean of several steps")
    wait_for(lambda: "18:00 to 19:00: mean 19, from 9 to 609" in point_at(browser, 0.5))


def test_a_backfilled_alert_is_dated_by_its_value(daemons, browser):
    daemon, times = daemons(f"{AR1}stale = false\n"), recent(40, 60) - 6 * HOUR
    daemon.observe(rows("s", times, [9] * 35 + [99] * 5))
    visit(browser, daemon)
    says(browser, "incidents", time.strftime("%H:%M", time.gmtime(times[35])))
    says(browser, "worst", "6.1 hours ago")
    assert browser.find_element("css selector", "#bars button:last-child").get_attribute("disabled")


def test_a_breachs_link_shows_the_present_estimate(daemons, browser):
    rule = "[defaults]\nmodel = { d = 1, mean = 1.0, variance = 9.0 }\nbreach_above = 20\nstale = false\n"
    daemon, times = daemons(rule), recent(9, HOUR)
    daemon.observe(rows("disk", times[:3], [7, 8, 9]))
    daemon.observe(rows("disk", times[3:], range(10, 16)))
    visit(browser, daemon)
    click(browser, "#breaches a")
    found = says(browser, "incident", "when it fired: the forecast reaches 20 in 12 hours")
    assert found.startswith("breach the forecast reaches 20 in 5 hours")


def test_the_labels_of_an_axis_are_not_rounded(daemons, browser):
    daemon = daemons("[defaults]\nlevels = []\nhorizon = 1\nmodel = { d = 1 }\n")
    for level, size in ((1000, 8), (100, 0.8), (1_000_000, 8000), (0.01, 0.00008)):
        daemon.observe([(str(level), None, level + size * (-1) ** k) for k in range(20)])
        visit(browser, daemon, series=level)
        says(browser, "readout", "Past limits")
        ticks = [
            float(re.sub("M", "e6", label.replace(",", "").replace("K", "e3"))) for label in axes(browser)[0]
        ]
        assert np.diff(ticks) == pytest.approx([size / 3.2] * (len(ticks) - 1), rel=1e-6)
        assert level in ticks


def test_many_open_tabs_all_stay_live(daemons, browser):
    daemon, first = daemons(AR1), browser.current_window_handle
    daemon.observe([("s", None, 9)])
    try:
        for _ in range(8):
            browser.switch_to.new_window("window")
            visit(browser, daemon, series="s")
            says(browser, "origin", "1 step")
        daemon.observe([("s", None, 9)])
        for window in set(browser.window_handles) - {first}:
            browser.switch_to.window(window)
            says(browser, "origin", "2 steps")
            assert text(browser, "connection") == "live"
    finally:
        for window in set(browser.window_handles) - {first}:
            browser.switch_to.window(window)
            browser.close()
        browser.switch_to.window(first)


def test_a_token_with_a_curly_quote_is_named_and_can_be_replaced(daemons, browser):
    daemon = daemons(AR1, http='token = "sesame"')
    visit(browser, daemon)
    says(browser, "connection", "locked")
    type_into(browser, "token", "“sesame”", Keys.ENTER)
    says(browser, "banner", "That token has the character “")
    type_into(browser, "token", "sesame", Keys.ENTER)
    says(browser, "connection", "live")


def test_each_rejected_feed_has_a_row_that_a_search_or_a_label_finds(daemons, browser):
    daemon, token = daemons(AR1, http='token = "sesame"'), {"Authorization": "Bearer sesame"}
    for name in ("tank", "pump"):
        daemon.http("/api/observations", f'{{"series": "{name}", "val": 3}}', token)
    daemon.http("/write", b"not gzip", token | {"Content-Encoding": "gzip", "User-Agent": "Telegraf/1.30"})
    daemon.http("/api/v1/write", b"", {"Authorization": "Bearer old", "User-Agent": "Prometheus/3.1"})
    visit(browser, daemon)
    says(browser, "connection", "locked")
    type_into(browser, "token", "sesame", Keys.ENTER)
    found = says(browser, "rejected", "tank", "pump", "not gzip", "agent Telegraf", "needs the token")
    assert "names no series" not in found
    type_into(browser, "search", "tank")
    wait_for(lambda: titles(browser, "rejected") == ["tank"])
    type_into(browser, "search")
    type_into(browser, "label", "agent=Prometheus", Keys.ENTER)
    wait_for(
        lambda: len(titles(browser, "rejected")) == 1 and "route /api/v1/write" in text(browser, "rejected")
    )


def test_a_page_shows_each_input_and_each_experts_share(daemons, browser):
    daemon, x = daemons(plants.RULES.replace('["x"]', '["x", "<b>absent"]')), plants.weather(1100)
    daemon.observe(
        plants.announced(1000, plants.working_day(1100) + plants.heating_and_cooling(x) + noise(1100), x)
    )
    wait_for(
        lambda: (
            not (found := daemon.ask({"op": "describe", "series": "y"}))["fit_pending"]
            and found["inputs"][0]["used"]
        )
    )
    described = daemon.ask({"op": "describe", "series": "y"})
    visit(browser, daemon, series="y")
    says(browser, "model", f"takes away {described['inputs'][0]['errors_removed']:.0%} of the squared errors")
    assert "<b>absent left out for now" in text(browser, "model")
    assert f"{described['shares'][0]['expert']} " in text(browser, "model")
    (curve,) = browser.find_elements("css selector", ".input polyline")
    assert len(curve.get_attribute("points").split()) == len(described["inputs"][0]["response"]["adds"])
