"""`degraded`: the series has had that status for a while."""

from typing import Any

from streamfc._compiled import inlined
from streamfc.engine.alerts.state import DEGRADED, AlertsRow, AlertsSettings, AlertsTable, follow, is_firing
from streamfc.engine.forecast import state as forecast

RESOLVED = "the series is no longer degraded"
# Steps in a row that fire the alert, and that resolve it.
DEGRADED_FOR, RECOVERED_FOR = 12, 50


@inlined
def judge(rule: AlertsSettings, row: AlertsRow, new_step: bool) -> None:
    wanted = rule.alerts_degraded and row.forecast.status == forecast.DEGRADED
    incident = row.alerts.anomaly  # Every model does badly in one, and it has an alert of its own.
    wanted &= is_firing(row.alerts, DEGRADED) or not (incident.age or row.history.n <= incident.settled)
    follow(
        row.alerts,
        DEGRADED,
        wanted,
        RECOVERED_FOR if is_firing(row.alerts, DEGRADED) else DEGRADED_FOR,
        new_step,
    )


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    row = table.row(index)
    return {"summary": forecast.REASONS[row.forecast.reason]}
