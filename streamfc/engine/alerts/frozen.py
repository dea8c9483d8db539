"""`frozen`: a series that used to vary repeats one value."""

import math
from typing import Any

from streamfc._compiled import inlined
from streamfc._times import WEEK
from streamfc._words import in_words
from streamfc.engine.alerts.state import FROZEN, AlertsRow, AlertsSettings, AlertsTable, follow, is_firing

RESOLVED = "values are changing again"
# It fires after LEAST_REPEATS repeats, and OVER_LONGEST times the longest recent run of repeats. That run is
# forgotten over about MEMORY changes of value.
LEAST_REPEATS, OVER_LONGEST, MEMORY = 30, 4.0, 20_000.0
# The series must have changed LEAST_CHANGES times, and at the share LIVELY of its last RECENT steps or so.
LEAST_CHANGES, LIVELY, RECENT = 100, 0.25, 200.0
# A run of zeros may only be an idle weekend, so it fires only once the series has a week of history before
# it. Without times, a week is this many steps.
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
        # A run that has fired only doubles the repeats needed, or a long fault would hide all later ones.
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
