"""`breach`: the forecast, or its limit, reaches a threshold at some lead.

With `breach_within` the outlook is watched too. It takes two outlooks in a row to change the verdict, and a
breach that is expected has to recede well beyond `breach_within` before it is called off.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamfc._compiled import in_python, inlined, kernel
from streamfc._types import Floats, Ints
from streamfc._words import in_words, known
from streamfc.engine.alerts.state import (
    BREACH,
    CALM,
    AlertsRow,
    AlertsSettings,
    AlertsTable,
    AlertState,
    follow,
    is_firing,
)
from streamfc.engine.clock.plain_grid import steps_at, times_of
from streamfc.engine.clock.state import SECONDS
from streamfc.engine.forecast.limits import published
from streamfc.engine.forecast.state import LOWER, UPPER, WARMING
from streamfc.rules import Rule

RESOLVED = "no breach is forecast any more"
AGREEING_OUTLOOKS = 2
# With `breach_within`, the ordinary forecast must cross at this many steps in a row, unless the value has.
AGREEING_STEPS = 3


class Crossing(NamedTuple):
    """When an outlook reaches a threshold: as times, or None where it does not."""

    at: float | None = None
    earliest: float | None = None
    latest: float | None = None


@inlined
def judge(rule: AlertsSettings, row: AlertsRow, numbers: Floats, new_step: bool) -> None:
    alerts = row.alerts
    if rule.above < math.inf or rule.below > -math.inf or is_firing(alerts, BREACH):
        lead, patience, is_expected = _first_crossing(rule, row, numbers), 1, False
        value = row.forecast.value
        if rule.within:
            is_expected = alerts.watch.expected
            is_beyond = value >= rule.above or value <= rule.below
            is_doubted = (row.forecast.status == WARMING or rule.by_chance) and not is_beyond
            lead = 0 if is_doubted or (abs(lead) - 1) * row.clock.step >= rule.within else lead
            patience = 1 if is_expected or is_beyond else AGREEING_STEPS
        alerts.breach_value = alerts.breach_value if math.isnan(value) else value
        alerts.breach_found = lead != 0 or is_expected or alerts.watch.seen
        if lead or is_expected or (alerts.watch.seen and not is_firing(alerts, BREACH)):
            alerts.breach_lead = lead
            alerts.breach_threshold = (
                rule.above if lead > 0 else rule.below if lead else alerts.watch.threshold
            )
        if is_firing(alerts, BREACH):  # After a change of threshold, it resolves at once.
            found = alerts.breach_threshold
            calm = AGREEING_STEPS if rule.within and not alerts.breach_lead else CALM  # Outlooks have agreed.
            patience = calm if found in (rule.above, rule.below) or math.isnan(found) else 1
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
        watch.threshold = _threshold(rule, watch.above)
        watch.at, watch.earliest, watch.latest = (t or math.nan for t in (above if watch.above else below))
    alerts, watch.seen = row.alerts, is_seen
    if not in_python(is_firing)(alerts, BREACH) and not (alerts.breach_found and alerts.breach_lead):
        alerts.breach_found = is_seen or watch.expected
        alerts.breach_lead, alerts.breach_threshold = 0, watch.threshold


def _threshold(rule: Rule, above: bool) -> float:
    threshold = rule.breach_above if above else rule.breach_below
    return math.nan if threshold is None else threshold


def _is_above(alerts: AlertState) -> bool:
    return alerts.breach_lead > 0 if alerts.breach_lead else alerts.watch.above


def expire_outlooks(alerts: AlertState, old: Rule, rule: Rule) -> None:
    """After a change of rule, keep an expected breach only until the next outlook, if there will be one."""
    watch = alerts.watch
    if math.isnan(alerts.breach_threshold):  # An earlier release kept neither.
        alerts.breach_threshold = _threshold(old, _is_above(alerts))
    if math.isnan(watch.threshold):
        watch.threshold = _threshold(old, watch.above)
    watch.expected &= rule.is_watched and not math.isnan(_threshold(rule, watch.above))
    watch.dissent = AGREEING_OUTLOOKS - 1 if watch.expected else 0
    watch.seen = alerts.breach_found = False


def nearness(table: AlertsTable, rows: Ints) -> Floats:
    """Return roughly how many seconds away these series' breaches are: closed time may be left out."""
    columns = table.columns
    lead, step = np.abs(columns["alerts.breach_lead"][rows]), columns["clock.step"][rows]
    rules = table.arrays.rules[columns["rule"][rows]]
    at = np.where(rules["by_limit"], columns["alerts.watch.earliest"][rows], columns["alerts.watch.at"][rows])
    watched = np.fmax(at - columns["clock.time"][rows], 0)
    above = np.where(lead > 0, columns["alerts.breach_lead"][rows] > 0, columns["alerts.watch.above"][rows])
    excess = columns["alerts.breach_value"][rows] - columns["alerts.breach_threshold"][rows]
    is_past = (np.where(above, excess, -excess) >= 0) & (rules["circular"] == 0)
    return np.asarray(
        np.where(is_past, 0.0, np.where(lead > 0, lead * np.nan_to_num(step, nan=1.0), watched))
    )


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    rule, row = table.rule_of(index), table.row(index)
    above, watch, value = _is_above(row.alerts), row.alerts.watch, row.alerts.breach_value
    threshold, direction = row.alerts.breach_threshold, "above" if above else "below"
    threshold = _threshold(rule, above) if math.isnan(threshold) else threshold
    mark = "its threshold" if math.isnan(threshold) else f"{threshold:,.12g}"
    if already := not rule.circular and (value >= threshold if above else value <= threshold):
        lead, at, seconds = 0, row.clock.time, known(0 * row.clock.step)
        summary = f"the value is already {'at' if value == threshold else direction} {mark}"
    else:
        lead, at, seconds = _when(table, index)
        what = "forecast" if rule.breach_by == "forecast" else f"{'upper' if above else 'lower'} limit"
        when = f"{lead} step{'s' * (lead > 1)}" if seconds is None else in_words(seconds)
        summary = f"the {what} reaches {mark} in {when}"
        if rule.breach_chance:
            summary = f"the chance of reaching {mark} is {rule.breach_chance:.0%} within {when}"
    found = {"threshold": known(threshold), "direction": direction, "lead": lead, "seconds": seconds}
    found |= {"at": known(at), "already": already, "summary": summary}
    if rule.breach_within:
        earliest, latest = (watch.earliest, watch.latest) if watch.expected else (math.nan, math.nan)
        earliest, latest = (at, at) if already else (min(earliest, at), max(latest, at))
        found |= {"earliest": known(earliest), "latest": known(latest)}
    return found


def _when(table: AlertsTable, index: int) -> tuple[int, float, float | None]:
    """Return the lead and the time of a breach that lies ahead, and the seconds until then."""
    rule, row = table.rule_of(index), table.row(index)
    clock, lead, watch = row.clock, abs(row.alerts.breach_lead), row.alerts.watch
    if not lead:
        at = watch.earliest if rule.breach_by == "limit" and rule.levels else watch.at
        lead = 1 if math.isnan(at + clock.time) else max(int(steps_at(table, index, np.array([at]))[0]), 1)
        return lead, at, known(max(at - clock.time, 0.0))
    if clock.unit == SECONDS or math.isnan(clock.time + clock.step):
        return lead, clock.time + lead * clock.step, known(lead * clock.step)
    at = float(times_of(table, index, lead, 1)[0])
    return lead, at, at - clock.time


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
