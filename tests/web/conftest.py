import pytest

from tests.daemons import only_in_full


@pytest.fixture(scope="session")
def _chromium():
    from tests.browsers import chromium  # Only here, so that the other tests need no Selenium.

    with chromium() as driver:
        driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "UTC"})
        yield driver


@pytest.fixture
def browser(request, daemons):
    """One browser serves all the tests. It leaves its page before their daemons end."""
    only_in_full("a browser")
    driver = request.getfixturevalue("_chromium")
    driver.get_log("browser")
    yield driver
    driver.get("about:blank")
    driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
