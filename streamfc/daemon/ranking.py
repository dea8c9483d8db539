"""The one order in which series are listed, by the dashboard, `/api/series` and `watch`.

First come firing anomalies, by their highest score; then firing breaches, soonest first; then other alerts,
latest first; then degraded series; then the rest. Ties go by name.
"""

import heapq
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamfc._types import Ints
from streamfc.daemon.service import Service
from streamfc.engine import AlertingSeries


def worst_first(
    alerting_series: AlertingSeries, places: Ints, count: int, by_breach: bool = False
) -> list[str]:
    """Return the names of the first `count` of the series at these places of the status snapshot."""
    names, is_chosen = alerting_series.status_snapshot.names, np.isin(alerting_series.places, places)
    keys = [-alerting_series.scores, alerting_series.breaches, -alerting_series.since][by_breach:]
    known = np.array([*map(np.isfinite, keys), np.ones_like(is_chosen)])[:, is_chosen]
    tiers, alerting = known.argmax(axis=0), alerting_series.places[is_chosen]
    sizes = np.choose(tiers, [*(key[is_chosen] for key in keys), 0.0])
    order = np.lexsort((sizes, tiers))
    if len(order) > count:  # Only those that tie with the last need their names compared.
        last = order[count - 1]
        order = order[
            (tiers[order] < tiers[last]) | ((tiers[order] == tiers[last]) & (sizes[order] <= sizes[last]))
        ]
    ranked = zip(tiers[order].tolist(), sizes[order].tolist(), _named(names, alerting[order]), strict=True)
    found = [name for *_, name in heapq.nsmallest(count, ranked)]
    # A heap, not a sort: a long sort would keep the interpreter from the loop throughout.
    return found + heapq.nsmallest(count - len(found), _named(names, np.setdiff1d(places, alerting, True)))


def summaries(service: Service, names: list[str]) -> list[dict[str, Any]]:
    """Describe those of these series that still exist, with their firing alerts."""
    engine, found = service.engine, []
    for summary in engine.summaries([name for name in names if name in engine.names]):
        firing = service.marked((series := engine.series(summary["series"])).alerts())
        kinds = [alert["kind"] for alert in firing]
        found.append(summary | {"alerts": kinds, "firing": firing, "counter": series.rule.counter})
    return found


def rank_of(summary: dict[str, Any], by_breach: bool = False) -> tuple[int, float, str]:
    """Return a key that puts `summaries` in the same order, for joining the lists of several engines."""
    firing = {alert["kind"]: alert for alert in summary["firing"]}
    if "anomaly" in firing and not by_breach:
        return 0, -firing["anomaly"]["score"], summary["series"]
    if breach := firing.get("breach"):
        return 1, breach["lead"] if breach["seconds"] is None else breach["seconds"], summary["series"]
    if firing:
        return 2, -max(alert["since"] or 0 for alert in firing.values()), summary["series"]
    return 3 if summary["status"] == "degraded" else 4, 0, summary["series"]


def _named(names: list[str], places: Ints) -> Iterable[str]:
    return map(names.__getitem__, places.tolist())
