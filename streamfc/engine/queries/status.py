"""How series stand against their forecasts and thresholds, as columns that another thread may read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats, Ints
from streamfc.engine.alerts import breach
from streamfc.engine.alerts.state import ANOMALY, BREACH
from streamfc.engine.clock.state import ARRIVALS
from streamfc.engine.forecast.state import DEGRADED
from streamfc.engine.queries.views import StatusSnapshot
from streamfc.engine.schedule import outlooks
from streamfc.engine.series.rows import SeriesTable

# After its end, a step waits this share of itself for values that are on their way, or so many seconds.
GRACE_SHARE, LONGEST_GRACE = 0.25, 1.0


class AlertingSeries(NamedTuple):
    """A status snapshot, with what ranks the series that have an alert or are degraded."""

    status_snapshot: StatusSnapshot
    places: Ints  # of those, in the status snapshot. The other fields have an entry for each.
    scores: Floats  # the highest of a firing anomaly, or NaN
    breaches: Floats  # about how many seconds away a firing breach is, or NaN
    since: Floats  # when the latest alert fired, or NaN if none is firing

    @classmethod
    def of(cls, table: SeriesTable) -> "AlertingSeries":
        status_snapshot, columns = StatusSnapshot.of(table, slice(None)), table.columns
        places = np.flatnonzero((status_snapshot.firing > 0) | (status_snapshot.statuses == DEGRADED))
        since = columns["alerts.since"][places]
        is_firing = status_snapshot.firing[places, None] >> np.arange(since.shape[1]) & 1 > 0
        worst = columns["alerts.anomaly.worst"][places]
        return cls(
            status_snapshot,
            places,
            np.where(is_firing[:, ANOMALY], np.where(worst > 0, worst, 1.0), np.nan),
            np.where(is_firing[:, BREACH], breach.nearness(table, places), np.nan),
            np.fmax.reduce(np.where(is_firing, since, np.nan), axis=1),
        )


class Breaches(NamedTuple):
    """The series whose breach is firing, or is pending: it has been forecast, and awaits confirmation."""

    names: list[str]
    seconds: Floats  # about how far away each is
    unchecked: list[str]  # the series whose `breach_within` awaits an outlook

    @classmethod
    def of(cls, table: SeriesTable) -> "Breaches":
        columns = table.columns
        is_live = columns["in_use"] & ~columns["alerts.retired"]
        is_found = is_live & (columns["alerts.breach_found"] | (columns["alerts.firing"] >> BREACH & 1 > 0))
        is_watched = table.arrays.rules["within"][columns["rule"]] > 0
        rows = np.flatnonzero(is_found)
        unchecked = np.flatnonzero(is_live & is_watched & outlooks.are_awaited(columns) & ~is_found)
        names, others = ([table.names[row] for row in each.tolist()] for each in (rows, unchecked))
        return cls(names, breach.nearness(table, rows), others)


class SeriesStatus(NamedTuple):
    """Each has an entry for every series that was asked for."""

    expected: Floats  # what was published for the origin a step before: the forecast,
    lower: Floats  # and the widest limits
    upper: Floats
    breaches: Floats  # seconds until one; infinite if none is forecast; NaN without a threshold or times
    has_ended: NDArray[np.bool_]

    @classmethod
    def of(cls, table: SeriesTable, rows: Ints) -> "SeriesStatus":
        columns = table.columns
        rules = table.arrays.rules[columns["rule"][rows]]
        expected, lower, upper = (
            columns[f"forecast.expected.{field}"][rows] for field in ("forecast", "lower", "upper")
        )
        turns = np.where(np.isnan(expected), np.nan, 0.0)  # Without a forecast, the limits are old ones.
        angles = rules["circular"] > 0
        turns[angles] = expected[angles] - expected[angles] % rules["circular"][angles]
        breaches = np.where((rules["above"] < math.inf) | (rules["below"] > -math.inf), math.inf, math.nan)
        for k in np.flatnonzero(columns["alerts.firing"][rows] >> BREACH & 1).tolist():
            breaches[k] = breach.details(table, int(rows[k]))["seconds"]
        return cls(expected - turns, lower - turns, upper - turns, breaches, columns["alerts.retired"][rows])


def overdue(table: SeriesTable, now: float, listening_since: float, most: int) -> list[str]:
    """What was left of a step at its last value counts from that one's arrival, so clocks may differ."""
    rules, columns = table.arrays.rules, table.columns
    if not rules["at_step_end"].any():
        return []
    rows = np.flatnonzero(columns["is_held_back"] & rules["at_step_end"][columns["rule"]])
    fields = "last_in_step", "rest_of_step", "clock.time", "clock.step", "clock.unit"
    own = {field: columns[field][rows] for field in fields}
    wait = own["rest_of_step"] + np.minimum(GRACE_SHARE * own["clock.step"], LONGEST_GRACE)
    is_due = now >= np.fmax(own["last_in_step"], listening_since) + wait
    is_due |= np.isnan(own["clock.time"]) | (own["clock.unit"] == ARRIVALS)  # Such a step has one value.
    return [table.names[row] for row in rows[is_due][:most].tolist()]


def moves(
    table: SeriesTable, spans: Sequence[tuple[float, float]], margin: int, most: int
) -> list[tuple[str, float, float, float]]:
    """Return the name, onset, score and step of series that began to move in one of these spans of time.

    They may be out by `margin` steps. None has an anomaly firing, and the highest scores come first.
    """
    columns, (starts, ends) = table.columns, np.transpose(sorted(spans))
    onsets = columns["alerts.move.onset"]
    rows = np.flatnonzero(onsets >= starts[0] - margin * columns["clock.step"])
    rows = rows[columns["in_use"][rows] & (columns["alerts.firing"][rows] >> ANOMALY & 1 == 0)]
    onsets, steps, scores = onsets[rows], columns["clock.step"][rows], columns["alerts.move.score"][rows]
    latest = np.maximum.accumulate(ends)[np.searchsorted(starts, onsets + margin * steps, "right") - 1]
    near = np.flatnonzero(onsets <= latest + margin * steps)
    chosen = near[np.argsort(-scores[near])[:most]].tolist()
    return [(table.names[rows[k]], float(onsets[k]), float(scores[k]), float(steps[k])) for k in chosen]
