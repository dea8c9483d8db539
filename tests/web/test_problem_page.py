"""Problems and feedback in Chromium."""

from tests.browsers import says, text, visit
from tests.daemons import wait_for
from tests.outages import name, send


def test_the_overview_leads_to_a_problem_whose_alerts_take_feedback(daemons, browser):
    send(daemon := daemons(), range(420), host="<b>a")
    visit(browser, daemon)
    says(
        browser,
        "problems",
        "host=<b>a",
        "20 alerts, and 1 more series that moved",
        "3 minutes before the next",
    )
    browser.find_element("css selector", "#problems a").click()
    says(browser, "members", "moved, but did not fire", "3 minutes later, in a tie")
    links = browser.find_elements("css selector", "#members a")
    assert (len(links), links[0].get_attribute("title")) == (21, name("<b>a", 7))
    onsets = [float(x.get_attribute("x1")) for x in browser.find_elements("css selector", "#members .onset")]
    assert onsets[0] < min(onsets[1:]) == max(onsets[1:])
    browser.execute_script("document.querySelector('#members .verdicts button:last-child').click()")
    says(browser, "members", "Since a false alarm")
    visit(browser, daemon, series=name("<b>a", 7))
    says(browser, "least-score", "needs a score of")
    browser.find_element("css selector", "#least-score button").click()
    wait_for(lambda: not daemon.stats()["verdicts"])
    assert "<b>a" in text(browser, "labels")
