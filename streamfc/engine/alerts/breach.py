"""`breach`: the forecast, or its limit, reaches a threshold at some lead.

With `breach_within` the outlook is watched too. It takes two outlooks in a row to change the verdict, and a
breach that is expected has to recede well beyond `breach_within` before it is called off.
"""

import math
from typing import Any

import numpy as np

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats, Ints
from streamfc.engine.alerts.state import (
    BREACH,
    CALM,
    Alerts,
    AlertsRow,
    AlertsSettings,
    AlertsTable,
    follow,
    is_firing,
)
from streamfc.engine.alerts.wording import in_words, known
from streamfc.engine.clock.plain_grid import steps_at, times_of
from streamfc.engine.clock.state import SECONDS
from streamfc.engine.forecast.limits import LOWER, UPPER, published
from streamfc.engine.forecast.state import WARMING
from streamfc.engine.outlooks.jobs import Crossing
from streamfc.rules import Rule

RESOLVED = "no breach is forecast any more"
AGREEING_OUTLOOKS = 2
# With `breach_within`, the ordinary forecast must cross at this many steps in a row, unless the value has.
AGREEING_STEPS = 3


@inlined
def judge(rule: AlertsSettings, row: AlertsRow, numbers: Floats, new_step: bool) -> None:
    alerts = row.alerts
    if rule.above < math.inf or rule.below > -math.inf or is_firing(alerts, BREACH):
        lead, patience, is_expected = _first_crossing(rule, row, numbers), 1, False
        if rule.within:
            is_expected, value = alerts.watch.expected, row.forecast.value
            is_beyond = value >= rule.above or value <= rule.below
            is_doubted = row.forecast.status == WARMING and not is_beyond
            lead = 0 if is_doubted or (abs(lead) - 1) * row.clock.step >= rule.within else lead
            patience = 1 if is_expected or is_beyond else AGREEING_STEPS
        alerts.breach_lead = lead if lead or is_expected else alerts.breach_lead
        patience = CALM if is_firing(alerts, BREACH) else patience
        follow(alerts, BREACH, lead != 0 or is_expected, patience, new_step)


def note_outlook(row: AlertsRow, rule: Rule, above: Crossing, below: Crossing) -> None:
    """Take the crossings of an outlook that reached somewhat further than `breach_within`."""
    watch, by_limit = row.alerts.watch, rule.breach_by == "limit" and bool(rule.levels)
    times = [(crossing.earliest if by_limit else crossing.at) or math.inf for crossing in (above, below)]
    first, within = min(times), rule.breach_within or 0.0
    is_seen = first < math.inf if watch.expected else first - row.clock.time <= within
    watch.dissent = watch.dissent + 1 if is_seen != watch.expected else 0
    if watch.dissent >= AGREEING_OUTLOOKS:
        watch.expected, watch.dissent = is_seen, 0
    if is_seen:
        watch.above = times[0] == first
        watch.at, watch.earliest, watch.latest = (t or math.nan for t in (above if watch.above else below))


def doubt_outlooks(alerts: Alerts, rule: Rule) -> None:
    """The rule has changed. An expected breach stands until the next outlook, if there will be one."""
    watch = alerts.watch
    watch.expected &= (
        rule.is_watched and (rule.breach_above if watch.above else rule.breach_below) is not None
    )
    watch.dissent = AGREEING_OUTLOOKS - 1 if watch.expected else 0


def nearness(table: AlertsTable, rows: Ints) -> Floats:
    """Return roughly how many seconds away these series' breaches are: closed time may be left out."""
    columns = table.columns
    lead, step = np.abs(columns["alerts.breach_lead"][rows]), columns["clock.step"][rows]
    by_limit = table.arrays.rules["by_limit"][columns["rule"][rows]]
    at = np.where(by_limit, columns["alerts.watch.earliest"][rows], columns["alerts.watch.at"][rows])
    watched = np.fmax(at - columns["clock.time"][rows], 0)
    return np.asarray(np.where(lead > 0, lead * np.nan_to_num(step, nan=1.0), watched))


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    rule, row = table.rule_of(index), table.row(index)
    lead, above, watch = abs(row.alerts.breach_lead), row.alerts.breach_lead > 0, row.alerts.watch
    at = row.clock.time + lead * row.clock.step
    seconds = known(lead * row.clock.step)
    if not lead:
        above, at = watch.above, watch.earliest if rule.breach_by == "limit" and rule.levels else watch.at
        lead = (
            1 if math.isnan(at + row.clock.time) else max(int(steps_at(table, index, np.array([at]))[0]), 1)
        )
        seconds = known(max(at - row.clock.time, 0.0))
    elif row.clock.unit != SECONDS and not math.isnan(at):
        seconds = (at := float(times_of(table, index, lead, 1)[0])) - row.clock.time
    threshold = rule.breach_above if above else rule.breach_below
    what = "the forecast" if rule.breach_by == "forecast" else f"the {'upper' if above else 'lower'} limit"
    when = f"{lead} step{'s' * (lead > 1)}" if seconds is None else in_words(seconds)
    mark = "its threshold" if threshold is None else f"{threshold:,.12g}"
    found = {
        "threshold": threshold,
        "direction": "above" if above else "below",
        "lead": lead,
        "seconds": seconds,
        "at": known(at),
        "summary": f"{what} reaches {mark} in {when}",
    }
    if rule.breach_within:
        earliest, latest = (watch.earliest, watch.latest) if watch.expected else (math.nan, math.nan)
        found |= {"earliest": known(min(earliest, at)), "latest": known(max(latest, at))}
    return found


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
