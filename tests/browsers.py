"""Headless Chromium."""

import os
from urllib.parse import parse_qs, urlencode, urlsplit

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys

from tests.daemons import program, wait_for

QUIET = "disable-gpu disable-quic no-first-run disable-sync"
QUIET += " disable-background-networking disable-component-update"
_NEXT_LABELS = """
const [done] = arguments, context = document.querySelector("#chart canvas").getContext("2d"), labels = [];
context.fillText = function (label, ...place) {
  if (!labels.length) setTimeout(() => { delete context.fillText; done(labels); });
  labels.push([this.textAlign, label]);
  CanvasRenderingContext2D.prototype.fillText.call(this, label, ...place);
};
dispatchEvent(new Event("resize"));
"""


def chromium(width=1360, height=860):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium-browser", "google-chrome")
    flags = ["headless", f"window-size={width},{height}", "disable-dev-shm-usage", *QUIET.split()]
    for flag in flags + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


def text(browser, name):
    return browser.find_element("id", name).text


def click(browser, selector):
    wait_for(
        lambda: [each for each in browser.find_elements("css selector", selector) if each.is_displayed()]
    )[0].click()


def titles(browser, name):
    return browser.execute_script(f"return [...document.querySelectorAll('#{name} a')].map((a) => a.title)")


def place(browser):
    return {key: values[0] for key, values in parse_qs(urlsplit(browser.current_url).fragment).items()}


def visit(browser, daemon, **fields):
    browser.get("about:blank")
    browser.get(f"http://127.0.0.1:{daemon.http_port}/#{urlencode(fields)}")


def says(browser, name, *parts):
    """Wait until an element has all these texts, and return its whole text."""
    try:
        return wait_for(lambda: all(part in text(browser, name) for part in parts) and text(browser, name))
    except AssertionError:
        raise AssertionError(f"#{name} lacks one of {parts}: {text(browser, name)!r}") from None


def type_into(browser, name, *keys):
    """Replace what a box holds."""
    browser.find_element("id", name).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, *keys)


def use_a_phone(browser, width=390, height=760):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def axes(browser):
    """Return the labels that the chart next draws: the numbers of its y axis, and the texts of its x axis."""
    labels = browser.execute_async_script(_NEXT_LABELS)
    return [label for side, label in labels if side == "right"], [
        label for side, label in labels if side != "right"
    ]


def point_at(browser, share):
    """Put the mouse at this share of the chart's width, and return what the page then says of that point."""
    plot = browser.find_element("css selector", "#chart .u-over")
    offset = round((share - 0.5) * plot.size["width"])
    ActionChains(browser, 0).move_to_element_with_offset(plot, offset - 1, 0).move_by_offset(1, 0).perform()
    return text(browser, "readout")
