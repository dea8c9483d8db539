"""`stale`: nothing has arrived for a while. The engine has no clock, so its caller checks and fires it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import inlined
from streamfc._times import DAY
from streamfc._types import Floats, Records
from streamfc._words import in_words
from streamfc.engine.alerts.state import STALE, AlertsTable, AlertState
from streamfc.engine.clock.calendars import calendar_of
from streamfc.engine.clock.closures import closed_seconds
from streamfc.engine.clock.state import BUSINESS_DAYS
from streamfc.rules import Rule

RESOLVED = "the feed is no longer stale"
# By default a feed is stale after this many steps, but no sooner than this many seconds.
STALE_STEPS, LEAST_STALE = 10, 60.0
# A series that spans a day is established by this many observations.
LEAST_SEEN = 3


def is_due(rules: Sequence[Rule], columns: Records, since: Floats, now: float) -> NDArray[np.bool_]:
    """Return which of these rows, quiet since those times, have been so for too long, and are not yet marked.

    Time in which a feed is closed does not count, whether its rule says so or it has been seen to close.
    Nor, by default, does time for which it has announced its values.
    """
    is_ahead = np.array([rule.ahead and rule.stale is True for rule in rules])[columns["rule"]]
    since = np.where(is_ahead, np.fmax(since, columns["clock.time"]), since)
    stated = np.array([_patience(rule) for rule in rules])[columns["rule"]]
    patience = np.where(
        np.isnan(stated), np.maximum(STALE_STEPS * columns["clock.step"], LEAST_STALE), stated
    )
    due = (now - since > patience) & (columns["alerts.firing"] >> STALE & 1 == 0) & ~columns["alerts.retired"]
    rows, since = columns[due], since[due]
    quiet = now - since - closed_seconds(rows, since, now)
    for number in np.unique(rows["rule"]).tolist():
        if calendar := calendar_of(rules[number]):
            own = (rows["rule"] == number) & (
                bool(rules[number].hours) | (rows["clock.unit"] == BUSINESS_DAYS)
            )
            quiet[own] = calendar.open_seconds(np.array([now])) - calendar.open_seconds(since[own])
    due[due] = quiet > patience[due]
    return np.asarray(due)


def is_established(rules: Sequence[Rule], columns: Records) -> NDArray[np.bool_]:
    """Return which of these rows have been observed for long enough that their stopping is worth an alert."""
    needed, seen = np.array([rule.established for rule in rules])[columns["rule"]], columns["seq"]
    is_old = (seen >= LEAST_SEEN) & (columns["history.n"] * columns["clock.step"] > DAY)
    return np.asarray((seen >= needed) | is_old)


def is_over(rules: Sequence[Rule], columns: Records, now: float) -> NDArray[np.bool_]:
    """Return which of these rows have been stale for so long that their alert is ended."""
    longest = np.array([rule.stale_for for rule in rules])[columns["rule"]]
    return np.asarray(
        (columns["alerts.firing"] >> STALE & 1 == 1) & (now - columns["alerts.since"][:, STALE] > longest)
    )


def _patience(rule: Rule) -> float:
    """NaN stands for the default, which depends on the step. A feed with `silence` has none."""
    if rule.stale is True:
        return math.nan if rule.imputation == "missing" else math.inf
    return rule.stale or math.inf


def fire(alerts: AlertState, now: float) -> None:
    alerts.firing |= 1 << STALE
    alerts.since[STALE] = now


def retire(alerts: AlertState) -> None:
    """The feed has ended, and with it all its alerts."""
    alerts.retired, alerts.firing = True, 0
    alerts.anomaly.age = alerts.frozen.repeats = 0
    alerts.anomaly.overtaken = False
    alerts.streaks[:] = 0


@inlined
def resolve(alerts: AlertState) -> None:
    alerts.retired = False
    alerts.firing &= ~(1 << STALE)


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    row = table.row(index)
    quiet = in_words(row.alerts.since[STALE] - row.arrived)
    return {"last_arrival": row.arrived, "summary": f"nothing has arrived for over {quiet}"}
