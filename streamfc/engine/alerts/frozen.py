"""`frozen`: a series that used to vary repeats one value."""

import math
from typing import Any

from streamfc._compiled import inlined
from streamfc._times import WEEK
from streamfc._words import in_words
from streamfc.engine.alerts.state import FROZEN, AlertsRow, AlertsSettings, AlertsTable, follow, is_firing

RESOLVED = "values are changing again"
# It takes this many repeats, and so many times the longest recent run, which fades over so many changes.
LEAST_REPEATS, OVER_LONGEST, MEMORY = 30, 4.0, 20_000.0
# The series must have changed this many times, and at this share of about so many of its last steps.
LEAST_CHANGES, LIVELY, RECENT = 100, 0.25, 200.0
# Zero is what an idle thing reads, all weekend even. It counts once a week has been seen, or these steps.
UNTIMED_WEEK = 2016


@inlined
def judge(rule: AlertsSettings, row: AlertsRow) -> None:
    """Take a new step's value."""
    own, value = row.alerts.frozen, row.forecast.value
    if math.isnan(value):
        return
    patience, firing = max(LEAST_REPEATS, OVER_LONGEST * own.longest), is_firing(row.alerts, FROZEN)
    if value == own.value:
        own.repeats = min(own.repeats + 1, 1 << 30)
        is_old = row.history.n - own.repeats > (WEEK / row.clock.step if row.clock.step > 0 else UNTIMED_WEEK)
        used_to_vary = own.changes >= LEAST_CHANGES and own.spacing * LIVELY <= 1
        is_wanted = firing or (own.repeats >= patience and used_to_vary and (value != 0 or is_old))
    else:
        # A fault must not hide the next one, so a run that has fired only doubles the patience.
        own.longest = max(
            own.longest * (1 - 1 / MEMORY), patience * 2 / OVER_LONGEST if firing else own.repeats
        )
        own.changes = min(own.changes + 1, 1 << 30)
        own.spacing += (min(own.repeats, patience) + 1 - own.spacing) / min(own.changes, RECENT)
        own.value, own.repeats, is_wanted = value, 0, False
    if is_wanted or firing:
        follow(row.alerts, FROZEN, is_wanted and rule.alerts_frozen, 1, True)


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    row, period = table.row(index), table.rule_of(index).circular
    own, step = row.alerts.frozen, row.clock.step
    value = own.value % period if period else own.value
    length = in_words(own.repeats * step) if step > 0 else f"{own.repeats} steps"
    return {"value": value, "repeats": own.repeats, "summary": f"has read {value:.6g} for {length}"}
