"""Reading series, one at a time or many at once. Nothing here changes them."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine.alerts import breach, stale
from streamfc.engine.alerts.messages import Alert, alert_message, kinds_in
from streamfc.engine.alerts.state import ALERTS, BREACH
from streamfc.engine.alerts.trail import Trace, trace
from streamfc.engine.clock.calendars import CLOSE, OPEN, calendar_of
from streamfc.engine.clock.plain_grid import Grid, grid_of, times_of
from streamfc.engine.clock.resampling import has_grid
from streamfc.engine.forecast.smoothers import NAMES
from streamfc.engine.forecast.state import DEGRADED, REASONS, STATUSES
from streamfc.engine.plans.plan import Plan
from streamfc.engine.queries.inputs import describe_inputs
from streamfc.engine.rollups import access
from streamfc.engine.series.registry import Registry
from streamfc.engine.series.rows import Row, SeriesTable
from streamfc.method import NEAR_LEADS
from streamfc.rules import Rule


class SeriesView:
    """The series of one name, as it is at each call."""

    def __init__(self, registry: Registry, name: str) -> None:
        self._registry, self._table, self.name = registry, registry.table, name

    @property
    def _index(self) -> int:
        return self._table.index[self.name]

    @property
    def place(self) -> int:
        """Where it is in a status snapshot."""
        return self._index

    @property
    def _row(self) -> Row:
        return self._table.row(self._index)

    @property
    def rule(self) -> Rule:
        return self._table.rule_of(self._index)

    @property
    def plan(self) -> Plan:
        return self._registry.models.plan_of(self._index)

    @property
    def n(self) -> int:
        """The origin, in steps from 1."""
        return self._row.history.n

    @property
    def grid(self) -> Grid:
        return grid_of(self._table, self._index)

    @property
    def step(self) -> float:
        """In seconds; NaN until it is known."""
        return self._row.clock.step

    @property
    def is_untimed(self) -> bool:
        """Whether it has steps, and they have no times."""
        return bool(self.n) and (math.isnan(self.grid.time) or self.rule.step == "arrival")

    @property
    def capacity(self) -> int:
        """How many steps its history can hold."""
        return self._table.capacity(self._index)

    @property
    def steps_held(self) -> int:
        return self._table.steps_held(self._index)

    @property
    def coverage(self) -> float | None:
        """The share of its recent values that lay within their widest lead-1 limits."""
        alerts = self._row.alerts
        return alerts.covered if alerts.judged else None

    @property
    def reason(self) -> str | None:
        """Why it is degraded, if it is."""
        own = self._row.forecast
        return REASONS[own.reason] if own.status == DEGRADED else None

    @property
    def invalid(self) -> int:
        """How many of its readings have lain outside `valid`."""
        return self._row.clock.invalid

    @property
    def is_fit_pending(self) -> bool:
        return self._row.refit.asked

    @property
    def last_arrival(self) -> float:
        return self._row.arrived

    @property
    def alert_kinds(self) -> list[str]:
        """The kinds of those that are firing."""
        return [ALERTS[kind] for kind in kinds_in(self._row.alerts.firing)]

    def alerts(self) -> list[Alert]:
        """Return those that are firing."""
        return [alert_message(self._table, self._index, kind) for kind in kinds_in(self._row.alerts.firing)]

    def ending(self, kind: str) -> Alert:
        """Return the message that resolves an alert which has just ended."""
        return alert_message(self._table, self._index, ALERTS.index(kind))

    @property
    def least_score(self) -> float | None:
        """The score that an anomaly needs, if one has been called false."""
        return round(float(self._row.alerts.least_score), 3) or None

    def breach(self) -> Alert | None:
        """Return its firing breach; or one that awaits confirmation, with the state "pending"."""
        if BREACH in kinds_in(self._row.alerts.firing):
            return alert_message(self._table, self._index, BREACH)
        if not self._row.alerts.breach_found:
            return None
        pending = {"series": self.name, "kind": ALERTS[BREACH], "state": "pending"}
        return pending | breach.details(self._table, self._index)

    def sessions(self, start: float, end: float) -> Floats | None:
        """Return when it opens and closes between two times, a row a session, if its rule has `hours`."""
        if not self.rule.hours or (calendar := calendar_of(self.rule)) is None:
            return None
        found = calendar.sessions[:, [OPEN, CLOSE]]
        return np.ascontiguousarray(found[(found[:, 1] > start) & (found[:, 0] < end)])

    def trace(self) -> Trace:
        """Return its last few values, with what was published for them."""
        return trace(self._table, self._index)

    def shares(self) -> list[dict[str, Any]]:
        """Return each expert's weight in the present forecast, by lead up to NEAR_LEADS."""
        plan, index = self.plan, self._index
        if self._table.settings_of(index).learns:
            with self._registry.inputs.to(index, 0):
                weights = self._registry.models.shares(index).round(3).tolist()
            names = [*NAMES, *(expert.label for expert in plan.experts)]
        else:
            names, weights = [plan.label], [[1.0] * min(self.rule.horizon, NEAR_LEADS)]
        found = [{"expert": name, "by_lead": own} for name, own in zip(names, weights, strict=True)]
        return sorted(found, key=lambda share: -sum(share["by_lead"]))

    def inputs(self) -> list[dict[str, Any]]:
        """Return what each of its inputs adds to the present forecast, and its response."""
        return describe_inputs(self._registry, self._index)

    def values(self, most: float = math.inf) -> Floats:
        """Return the last steps of its history, oldest first, with NaN for missing ones."""
        values, period = self._table.values(self._index, most), self.rule.circular
        return values.round(11 - math.ceil(math.log10(period))) % period if period else values

    def times(self, count: int) -> Floats | None:
        """Return the times of its last `count` steps, if it has a grid."""
        return times_of(self._table, self._index, 1 - count, count) if has_grid(self._row) else None

    def rollups(self) -> access.Rollups:
        """Return its rollups."""
        return access.read(self._table, self._index)

    def retrace(self, steps: int) -> Floats:
        """Return what its present plan would have published after each of the last steps, a row each."""
        numbers, rule = self._registry.retrace(self._index, steps), self.rule
        if rule.circular:
            forecasts = np.tile(numbers[:, : rule.horizon], rule.width // rule.horizon)
            numbers = forecasts % rule.circular + np.clip(
                numbers - forecasts, -rule.circular / 2, rule.circular / 2
            )
        return numbers


class StatusSnapshot(NamedTuple):
    """A copy of a few columns, which another thread may read. A series keeps its place in them for life."""

    names: list[str]  # empty at a place that has no series
    statuses: Ints  # places in `STATUSES`, or -1
    firing: Ints  # a bit for each kind of alert

    @classmethod
    def of(cls, table: SeriesTable, places: slice) -> "StatusSnapshot":
        columns = table.columns[places]
        statuses = np.where(columns["in_use"], columns["forecast.status"], -1)
        return cls(table.names[places], statuses, columns["alerts.firing"].copy())

    def by_status(self) -> dict[str, int]:
        return {status: int(np.count_nonzero(self.statuses == k)) for k, status in enumerate(STATUSES)}

    def by_alert(self) -> dict[str, int]:
        return {kind: int(np.count_nonzero(self.firing >> bit & 1)) for bit, kind in enumerate(ALERTS)}

    def alerting(self) -> list[str]:
        return [self.names[place] for place in np.flatnonzero(self.firing).tolist()]


class IdleSeries(NamedTuple):
    """Series that have been quiet for too long."""

    stale: list[str]  # and not yet marked so
    ended: list[str]  # too short-lived to be stale, or stale for too long
    expired: list[str]

    @classmethod
    def of(cls, table: SeriesTable, places: slice, now: float, listening_since: float) -> "IdleSeries":
        columns, names = table.columns[places], table.names[places]
        since = np.fmax(columns["arrived"], listening_since)
        expired = now - since > np.array([rule.expire or math.inf for rule in table.rules])[columns["rule"]]
        quiet, counts = (
            stale.is_due(table.rules, columns, since, now),
            stale.is_established(table.rules, columns),
        )
        ended = stale.is_over(table.rules, columns, now) | (quiet & ~counts & (columns["alerts.firing"] > 0))
        masks = quiet & counts & ~expired, ended & ~expired, expired
        return cls(*([names[k] for k in np.flatnonzero(mask & columns["in_use"]).tolist()] for mask in masks))
