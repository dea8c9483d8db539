"""The morning after, in Chromium, with 100,000 series."""

import time

import numpy as np
import pyarrow as pa
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.browsers import chromium, click, place, text, titles
from tests.daemons import AR1, wait_for
from tests.feeds import noise
from tests.hooks import hook

COUNT, DAYS = 100_000, 40
WORST = 'queue{instance="99999",job="mail"}'


def name_of(k):
    return f'queue{{instance="{k:05}",job="{"mail" if k % 2 else "shop"}"}}'


def fill(daemon):
    """335 series spike, the last by name most. Latency has an old spike, and an incident last night."""
    now, names = time.time() // 60 * 60, [name_of(k) for k in range(COUNT)]
    calm, spiked = np.full((2, COUNT), 9.0)
    spiked[:334], spiked[-1] = 20 + np.arange(334), 1e6
    times = now - 60.0 * np.arange(DAYS * 1440)[::-1]
    values = (9 + noise(len(times)) / 20).round(2)
    values[5000], values[-600:-595] = 700, 55
    with daemon.client(timeout=300) as client:
        client.request("merge", series="latency", times=times[:-700].tolist(), values=values[:-700].tolist())
        client.observe_arrow(
            pa.table({"series": ["latency"] * 700, "time": times[-700:], "value": values[-700:]})
        )
        for when, column in ((now - 120, calm), (now - 60, calm), (now, spiked)):
            client.observe_arrow(pa.table({"series": names, "time": np.full(COUNT, when), "value": column}))
    return times


def shown(browser):
    return float(place(browser)["from"]), float(place(browser)["to"])


def highest(browser):
    return float(browser.find_element("id", "chart").get_attribute("data-highest") or "nan")


def drag(browser, name, start, end, key=None):
    """From and to these shares of a plot's width. Return the range that the address then has."""
    plot, before = browser.find_element("css selector", f"#{name} .u-over"), browser.current_url
    first, last = (round((share - 0.5) * plot.size["width"]) for share in (start, end))
    actions = ActionChains(browser, 0).key_down(key) if key else ActionChains(browser, 0)
    actions.move_to_element_with_offset(plot, first, 0).click_and_hold().move_by_offset(
        last - first, 0
    ).release()
    (actions.key_up(key) if key else actions).perform()
    wait_for(lambda: browser.current_url != before)
    return shown(browser)


def test_the_morning_after(daemons):
    with hook() as (url, posts), chromium() as browser:
        receiver = f'[[receivers]]\nkind = "webhook"\nurl = "{url}/hook"\nmatch = "latency"\n'
        daemon = daemons(f"{AR1}stale = false\nhistory = 8192\n{receiver}", limits='memory = "4GB"')
        times = fill(daemon)
        browser.get(f"http://127.0.0.1:{daemon.http_port}/")
        find_the_worst(browser)
        follow_the_alerts_link(browser, wait_for(lambda: posts.get("/hook"))[0]["url"], times)
        look_back(browser, times)
        use_a_phone(browser, daemon)
        assert browser.get_log("browser") == []


def find_the_worst(browser):
    assert wait_for(lambda: titles(browser, "worst"))[:3] == [WORST, name_of(333), name_of(332)]
    assert "saw 1,000,000 where 9 was forecast" in wait_for(lambda: text(browser, "worst"))
    assert "1–6 of 335" in text(browser, "worst-pager")
    assert titles(browser, "list")[0] == WORST
    click(browser, "#worst-pager [title='Next page']")
    wait_for(lambda: titles(browser, "worst")[0] == name_of(328))

    browser.find_element("id", "label").send_keys("job=shop", Keys.ENTER)
    wait_for(
        lambda: "of 50,000" in text(browser, "list-pager") and "1–6 of 167" in text(browser, "worst-pager")
    )
    browser.get(f"{browser.current_url}&page=500")
    wait_for(lambda: titles(browser, "list")[-1] == name_of(COUNT - 2))
    click(browser, "#chosen-labels button")
    Select(browser.find_element("id", "kind")).select_by_visible_text("anomaly")
    wait_for(lambda: "1–100 of 335" in text(browser, "list-pager"))

    browser.find_element("id", "search").send_keys("latency")
    wait_for(lambda: titles(browser, "incidents") == ["latency"])
    click(browser, "#incidents a")
    wait_for(lambda: "saw 55" in text(browser, "incident") and "alert" in place(browser))


def follow_the_alerts_link(browser, link, times):
    browser.get("about:blank")
    browser.get(link)
    wait_for(lambda: "resolved after" in text(browser, "incident") and highest(browser) == 55)
    wait_for(lambda: text(browser, "readout") == "Limits are as they were published.")
    click(browser, "#moves [value=in]")
    start, end = shown(browser)
    plot = browser.find_element("css selector", "#chart .u-over")
    offset = round(((times[-600] - start) / (end - start) - 0.5) * plot.size["width"])
    ActionChains(browser, 0).move_to_element_with_offset(plot, offset, 0).perform()
    forecast = 9 + 0.6 * round(noise(len(times))[-601] / 20, 2)
    wait_for(lambda: f"observed 55, forecast {round(forecast, 2):g}, limits" in text(browser, "readout"))
    click(browser, "#incident a")
    wait_for(lambda: highest(browser) < 10 and "every minute" in text(browser, "origin"))


def look_back(browser, times):
    click(browser, "#ranges [value=all]")
    wait_for(lambda: highest(browser) == pytest.approx(700))
    start, end = everything = shown(browser)
    picked = drag(browser, "chart", 0.5, 0.75)
    assert picked == pytest.approx((start + 0.5 * (end - start), start + 0.75 * (end - start)), abs=7200)
    wait_for(lambda: highest(browser) < 10)
    moved = drag(browser, "chart", 0.2, 0.7, Keys.SHIFT)
    assert np.subtract(picked, moved) == pytest.approx([(picked[1] - picked[0]) / 2] * 2, abs=3600)
    browser.back()
    browser.back()
    assert shown(browser) == everything

    shared = browser.current_url
    browser.get("about:blank")
    browser.get(shared)
    wait_for(
        lambda: highest(browser) == pytest.approx(700) and "It ends the span" in text(browser, "verdict")
    )
    click(browser, "#ranges [value=ahead]")
    assert shown(browser)[1] == times[-1] + 7 * 86400
    plot = browser.find_element("css selector", "#chart .u-over")
    ActionChains(browser, 0).move_to_element_with_offset(plot, plot.size["width"] // 3, 0).perform()
    wait_for(lambda: ": forecast 9, limits" in text(browser, "readout"))
    start, end = drag(browser, "strip", 0.02, 0.15)
    assert start < times[5000] < end
    wait_for(lambda: highest(browser) == pytest.approx(700))


def use_a_phone(browser, daemon):
    size = {"width": 375, "height": 667, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get("about:blank")
    browser.get(f"http://127.0.0.1:{daemon.http_port}/")
    wait_for(lambda: text(browser, "worst"))
    click(browser, "#worst a")
    wait_for(lambda: highest(browser) == 1e6)
    chart = browser.find_element("id", "chart").rect
    assert chart["y"] + chart["height"] <= size["height"]
    assert browser.execute_script("return document.documentElement.scrollWidth") == size["width"]
