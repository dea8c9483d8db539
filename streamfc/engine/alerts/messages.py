"""A series' alerts as messages."""

from typing import Any

from streamfc._words import known
from streamfc.engine.alerts import anomaly_words, breach, degraded, frozen, stale
from streamfc.engine.alerts.state import ALERTS, AlertsTable

Alert = dict[str, Any]
# Each has `details(table, index)`, a firing alert's fields, and `RESOLVED`, a resolved one's summary.
# One with more to say then has `ending(table, index)` too.
_MODULES: dict[str, Any] = dict(zip(ALERTS, (anomaly_words, breach, stale, degraded, frozen), strict=True))


def kinds_in(firing: int) -> list[int]:
    return [kind for kind in range(len(ALERTS)) if firing >> kind & 1]


def alert_message(table: AlertsTable, index: int, kind: int) -> Alert:
    row, module = table.row(index), _MODULES[ALERTS[kind]]
    alerts = row.alerts
    message = {"series": table.names[index], "kind": ALERTS[kind], "state": "firing", "seq": row.seq}
    message |= {"time": known(row.clock.time), "since": known(alerts.since.item(kind))}
    if not alerts.firing >> kind & 1:
        return resolved(message) | (module.ending(table, index) if hasattr(module, "ending") else {})
    return message | dict(module.details(table, index))


def resolved(alert: Alert, summary: str = "") -> Alert:
    """Return the message that ends a firing alert."""
    kept = {key: alert[key] for key in ("series", "kind", "state", "seq", "time", "since")}
    return kept | {"state": "resolved", "summary": summary or _MODULES[alert["kind"]].RESOLVED}
