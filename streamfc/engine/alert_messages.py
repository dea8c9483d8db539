"""A series' alerts in words and fields."""

import math
from typing import Any

from streamfc.engine.layout import ALERTS, ANOMALY, BREACH, STALE
from streamfc.engine.table import SeriesTable

Alert = dict[str, Any]


def firing_alerts(table: SeriesTable, index: int) -> list[Alert]:
    firing = int(table.arrays.rows["firing"][index])
    return [alert_message(table, index, kind) for kind in range(len(ALERTS)) if firing >> kind & 1]


def alert_message(table: SeriesTable, index: int, kind: int) -> Alert:
    row = table.arrays.rows[index]
    firing = row["firing"] >> kind & 1
    message = {"series": table.names[index], "kind": ALERTS[kind], "state": "firing", "seq": int(row["seq"])}
    message |= {"time": _known(row["time"]), "since": _known(row["since"][kind])}
    return message | _details(table, index, kind) if firing else resolved(message)


def resolved(alert: Alert) -> Alert:
    summaries = {
        "anomaly": "values are within their limits again",
        "breach": "no breach is forecast any more",
        "stale": "the feed is no longer stale",
        "degraded": "the series is no longer degraded",
    }
    kept = {key: alert[key] for key in ("series", "kind", "state", "seq", "time", "since")}
    return kept | {"state": "resolved", "summary": summaries[alert["kind"]]}


def _details(table: SeriesTable, index: int, kind: int) -> Alert:
    row, rule = table.arrays.rows[index], table.rule_of(index)
    if kind == ANOMALY:
        value, expected = row["oddity"].tolist()
        return {
            "value": value,
            "expected": expected,
            "summary": f"saw {value:.6g} where {expected:.6g} was forecast",
        }
    if kind == STALE:
        quiet = in_words(row["since"][kind] - row["arrived"])
        return {"last_arrival": float(row["arrived"]), "summary": f"nothing has arrived for over {quiet}"}
    if kind != BREACH:
        return {"summary": "no model does as well as the fallback"}
    lead, above = abs(int(row["breach_lead"])), row["breach_lead"] > 0
    threshold, seconds = rule.breach_above if above else rule.breach_below, _known(lead * row["step"])
    what = "the forecast" if rule.breach_by == "forecast" else f"the {'upper' if above else 'lower'} limit"
    when = f"{lead} step{'s' * (lead > 1)}" if seconds is None else in_words(seconds)
    return {
        "threshold": threshold,
        "direction": "above" if above else "below",
        "lead": lead,
        "seconds": seconds,
        "at": _known(row["time"] + lead * row["step"]),
        "summary": f"{what} reaches {'its threshold' if threshold is None else f'{threshold:g}'} in {when}",
    }


def in_words(seconds: float) -> str:
    """
    >>> in_words(2400), in_words(1), in_words(9000)
    ('40 minutes', '1 second', '2.5 hours')
    """
    units = ((86400, "day"), (3600, "hour"), (60, "minute"))
    size, unit = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "second"))
    count = f"{seconds / size:.2g}" if seconds < 99 * size else f"{seconds / size:.0f}"
    return f"{count} {unit}{'s' * (count != '1')}"


def _known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)
