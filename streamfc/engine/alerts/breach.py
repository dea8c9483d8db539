"""`breach`: the forecast, or its limit, reaches a threshold at some lead."""

import math
from typing import Any

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.alerts.state import (
    BREACH,
    CALM,
    AlertsRow,
    AlertsSettings,
    AlertsTable,
    follow,
    is_firing,
)
from streamfc.engine.alerts.wording import in_words, known
from streamfc.engine.clock.plain_grid import times_of
from streamfc.engine.clock.state import SECONDS
from streamfc.engine.forecast.limits import LOWER, UPPER, published
from streamfc.engine.forecast.state import WARMING

RESOLVED = "no breach is forecast any more"


@inlined
def judge(rule: AlertsSettings, row: AlertsRow, numbers: Floats, new_step: bool) -> None:
    alerts = row.alerts
    if rule.above < math.inf or rule.below > -math.inf or is_firing(alerts, BREACH):
        lead = _first_crossing(rule, row, numbers)
        alerts.breach_lead = lead if lead else alerts.breach_lead
        follow(alerts, BREACH, lead != 0, CALM if is_firing(alerts, BREACH) else 1, new_step)


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    rule, row = table.rule_of(index), table.row(index)
    lead, above = abs(row.alerts.breach_lead), row.alerts.breach_lead > 0
    threshold, seconds = rule.breach_above if above else rule.breach_below, known(lead * row.clock.step)
    at = row.clock.time + lead * row.clock.step
    if row.clock.unit != SECONDS and not math.isnan(at):
        seconds = (at := float(times_of(table, index, lead, 1)[0])) - row.clock.time
    what = "the forecast" if rule.breach_by == "forecast" else f"the {'upper' if above else 'lower'} limit"
    when = f"{lead} step{'s' * (lead > 1)}" if seconds is None else in_words(seconds)
    return {
        "threshold": threshold,
        "direction": "above" if above else "below",
        "lead": lead,
        "seconds": seconds,
        "at": known(at),
        "summary": f"{what} reaches {'its threshold' if threshold is None else f'{threshold:g}'} in {when}",
    }


@kernel
def _first_crossing(rule: AlertsSettings, row: AlertsRow, numbers: Floats) -> int:
    """Return the first lead beyond a threshold, negative for the lower one, or 0."""
    lower = upper = numbers
    if rule.by_limit and row.forecast.status != WARMING:  # The first limits are too wide to alert on.
        lower, upper = (
            published(rule, numbers, rule.widest, LOWER),
            published(rule, numbers, rule.widest, UPPER),
        )
    for lead in range(
        rule.horizon if not math.isnan(row.forecast.value) or is_firing(row.alerts, BREACH) else 0
    ):
        if upper[lead] >= rule.above:
            return lead + 1
        if lower[lead] <= rule.below:
            return -lead - 1
    return 0
