"""`stale`: nothing has arrived for a while. The engine has no clock, so its host asks and then fires it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import inlined
from streamfc._types import Floats, Records
from streamfc.engine.alerts.state import STALE, Alerts, AlertsRow
from streamfc.engine.alerts.wording import in_words
from streamfc.rules import Rule

RESOLVED = "the feed is no longer stale"
# By default a feed is stale after this many steps, but no sooner than this many seconds.
STALE_STEPS, LEAST_STALE = 10, 60.0


def is_due(rules: Sequence[Rule], columns: Records, quiet: Floats) -> NDArray[np.bool_]:
    """Return which of these rows, quiet for so many seconds, are stale and not yet marked so."""
    stated = np.array([math.nan if rule.stale is True else rule.stale or math.inf for rule in rules])[
        columns["rule"]
    ]
    patience = np.where(
        np.isnan(stated), np.maximum(STALE_STEPS * columns["clock.step"], LEAST_STALE), stated
    )
    return np.asarray((quiet > patience) & (columns["alerts.firing"] >> STALE & 1 == 0))


def fire(alerts: Alerts, now: float) -> None:
    alerts.firing |= 1 << STALE
    alerts.since[STALE] = now


@inlined
def resolve(alerts: Alerts) -> None:
    alerts.firing &= ~(1 << STALE)


def details(rule: Rule, row: AlertsRow) -> dict[str, Any]:
    quiet = in_words(row.alerts.since[STALE] - row.arrived)
    return {"last_arrival": row.arrived, "summary": f"nothing has arrived for over {quiet}"}
