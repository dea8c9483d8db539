"""Headless Chromium."""

import os

from selenium import webdriver

from tests.daemons import program

QUIET = "disable-gpu disable-quic no-first-run disable-sync"
QUIET += " disable-background-networking disable-component-update"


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
