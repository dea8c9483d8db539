"""The track record on the pages, in a real browser."""

from selenium.webdriver.support.ui import Select

from tests.browsers import says, visit
from tests.daemon.test_accuracy import ROWS, RULES


def test_the_pages_say_how_good_forecasts_were_and_show_what_was_published(browser, daemons):
    daemon = daemons(RULES)
    daemon.observe(ROWS)
    visit(browser, daemon)
    says(browser, "skills", "kept/a", "plain", "than the same time yesterday")
    visit(browser, daemon, series="kept/a", threshold=70)
    says(browser, "accuracy", "at 30 hours ahead", "Coverage")
    says(browser, "verdict", "The chance that it gets there", "Its peak will be about")
    says(browser, "readout", "a reconstruction")
    Select(browser.find_element("id", "as-published")).select_by_visible_text("As published 1 day before")
    says(browser, "readout", "as they were published 1 day before")
