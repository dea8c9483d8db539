from selenium.webdriver import ActionChains, Keys

from tests.browsers import text
from tests.daemons import AR1, wait_for
from tests.feeds import noise

HOSTILE = "<script>document.title='owned'</script><img src=x>"


def origin(browser):
    return browser.find_element("id", "chart").get_attribute("data-origin")


def picture(browser):
    return browser.execute_script("return document.querySelector('#chart canvas')?.toDataURL()")


def test_the_dashboard_from_empty_to_disconnected(daemons, browser):
    daemon = daemons(AR1)
    browser.get(f"http://127.0.0.1:{daemon.http_port}/")
    wait_for(lambda: "No series yet" in text(browser, "empty"))

    daemon.observe(
        [(name, 60 * k, v) for k, v in enumerate(9 + noise(60) / 5) for name in (HOSTILE, "boiler", "tank")]
    )
    wait_for(lambda: "Nothing is firing" in text(browser, "overview") and HOSTILE in text(browser, "list"))
    browser.find_element("css selector", "#list a").click()
    wait_for(lambda: text(browser, "name") == HOSTILE and origin(browser) == "60")
    assert not browser.find_elements("css selector", "body script, img")
    assert "(1 - 0.6B) (Z(t) - 9) = a(t)" in wait_for(lambda: text(browser, "model"))

    before = picture(browser)
    daemon.observe([(HOSTILE, 3600, 9.3)])
    wait_for(lambda: origin(browser) == "61" and picture(browser) != before)

    daemon.observe([("tank", 3600, 30)])
    wait_for(lambda: text(browser, "list").startswith("tank\n30 · ARIMA(1,0,0)\nanomaly"))
    ActionChains(browser).send_keys("/", Keys.DOWN, Keys.ENTER).perform()
    wait_for(lambda: text(browser, "name") == "tank" and "saw 30" in text(browser, "firing"))
    ActionChains(browser).send_keys("/boi").perform()
    wait_for(lambda: text(browser, "list-pager") == "1 series")

    light = browser.find_element("tag name", "body").value_of_css_property("background-color")
    browser.find_element("id", "theme").send_keys(Keys.ENTER)
    assert browser.find_element("tag name", "body").value_of_css_property("background-color") != light
    assert browser.get_log("browser") == []

    daemon.kill()
    wait_for(lambda: text(browser, "connection") == "disconnected")
    daemon.start().observe([("tank", 3660, 9)])
    wait_for(lambda: text(browser, "connection") == "live" and origin(browser) == "62")


def test_the_dashboard_asks_for_the_token(daemons, browser):
    daemon = daemons(AR1, http='token = "sesame"')
    daemon.observe([("s", None, 9)])
    browser.get(f"http://127.0.0.1:{daemon.http_port}/#series=s")
    wait_for(lambda: text(browser, "connection") == "locked")
    browser.find_element("id", "token").send_keys("sesame", Keys.ENTER)
    wait_for(lambda: text(browser, "origin") == "1 step, without times")


def test_the_dashboard_says_when_a_disk_is_full(daemons, browser):
    daemon = daemons('[defaults]\nbreach_above = 95\nbreach_within = "4d"\n')
    daemon.observe([("disk", 3600 * k, 50 + k / 8 + e / 20) for k, e in enumerate(noise(300))])
    browser.get(f"http://127.0.0.1:{daemon.http_port}/#series=disk")
    wait_for(lambda: "It rises to 95 on" in text(browser, "verdict"))
    browser.find_element("id", "show-outlook").click()
    wait_for(lambda: browser.find_element("id", "key-threshold").is_displayed())
    browser.find_element("id", "threshold").send_keys("0", Keys.ENTER)
    wait_for(lambda: "is below 950, and is not forecast to rise" in text(browser, "verdict"))
    assert browser.get_log("browser") == []


def test_an_outlook_that_did_not_come_is_asked_for_again_though_the_series_is_quiet(daemons, browser):
    daemon = daemons(AR1)
    daemon.observe([("tank", 3600 * k, 9 + e) for k, e in enumerate(noise(60))])
    browser.get(f"http://127.0.0.1:{daemon.http_port}/")
    browser.execute_cdp_cmd("Network.enable", {})
    browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*/api/outlook*"]})
    browser.execute_script("location.hash = 'series=tank'")
    wait_for(lambda: "No outlook yet: the daemon did not answer" in text(browser, "verdict"))
    assert not browser.find_element("id", "show-outlook").is_displayed()
    browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
    browser.execute_script("const now = Date.now; Date.now = () => now() + 31000")
    wait_for(lambda: "It ends the span" in text(browser, "verdict"))


def test_a_series_is_silenced_from_the_dashboard(daemons, browser):
    daemon = daemons(AR1)
    daemon.observe([(HOSTILE, None, 9), (HOSTILE, None, 99)])
    browser.get(f"http://127.0.0.1:{daemon.http_port}/")
    wait_for(lambda: HOSTILE in text(browser, "worst") and HOSTILE in text(browser, "incidents"))
    browser.find_element("css selector", "#list a").click()
    wait_for(lambda: "saw 99" in text(browser, "firing"))
    browser.find_element("id", "silence-this").click()
    browser.find_element("id", "silence-for").send_keys("urry", Keys.ENTER)
    wait_for(lambda: "'2hurry' is not a duration" in text(browser, "silence-error"))
    browser.find_element("id", "silence-for").send_keys(4 * Keys.BACKSPACE, Keys.ENTER)
    wait_for(lambda: HOSTILE in text(browser, "silence-list") and "silenced" in text(browser, "firing"))
    assert not browser.find_elements("css selector", "body script, img")
    browser.find_element("css selector", "#silence-list button").click()
    wait_for(
        lambda: "No silence" in text(browser, "silence-list") and "silenced" not in text(browser, "firing")
    )
