"""A derived series' page, in a real browser."""

from tests.browsers import says, visit
from tests.daemon.test_derived import NAME, ROWS, RULES
from tests.pods import RATIO


def test_it_shows_the_expression_and_the_largest_members(browser, daemons):
    daemon = daemons(RULES)
    daemon.observe(ROWS)
    visit(browser, daemon, series=NAME)
    says(browser, "derived", RATIO, "6 members have", 'calls_total{pod="5",service="shop"}')
