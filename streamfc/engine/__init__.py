"""Many series as columns: batches of observations in, forecasts and events out.

These names are the engine's whole surface, and import-linter keeps other packages to them. They load on
first use, so that a client which needs only a `Batch` does not wait for numba.
"""

from typing import TYPE_CHECKING

from streamfc._lazy import exports

if TYPE_CHECKING:
    from streamfc.engine.alerts.breach import Crossing
    from streamfc.engine.alerts.messages import Alert, resolved
    from streamfc.engine.alerts.state import ALERTS
    from streamfc.engine.alerts.trail import Trace
    from streamfc.engine.batch import (
        COUNTER,
        DECLARED_SHIFT,
        DELTA,
        ENDED,
        EVERYTHING,
        EXCLUDED_RISE,
        LOCAL,
        OBSERVATION,
        OWN_SERIES,
        Batch,
        Rejection,
        Scope,
        delta_over,
        with_ends,
    )
    from streamfc.engine.clock.plain_grid import Grid
    from streamfc.engine.commands.commands import loss_between
    from streamfc.engine.derived_series import Past, derive_past
    from streamfc.engine.engine import Engine
    from streamfc.engine.forecast.effects import held_scales, moved_all, scales_of
    from streamfc.engine.forecast.state import DEGRADED, REASONS, STATUSES
    from streamfc.engine.jobs.fit_job import FitJob, FitResult, PlanChange
    from streamfc.engine.jobs.outlook_job import OutlookJob, OutlookResult
    from streamfc.engine.jobs.queue import Result
    from streamfc.engine.pipeline.outcome import Forecasts, Outcome
    from streamfc.engine.plans.links import HOLIDAYS, Inputs, Joint
    from streamfc.engine.plans.plan import Expert, Plan, Rhythm, Season
    from streamfc.engine.plans.regression import (
        CALENDAR_TERMS,
        Regression,
        StandIn,
        Term,
        calendar_terms,
        into_week,
        is_idle,
        running_mean,
    )
    from streamfc.engine.queries.accuracy import Accuracy, accuracy_of, rank_of_accuracy, skill_of, sums_of
    from streamfc.engine.queries.series_copy import SeriesCopy
    from streamfc.engine.queries.status import AlertingSeries, SeriesStatus
    from streamfc.engine.queries.time_index import TimeIndex
    from streamfc.engine.queries.trial import Trial
    from streamfc.engine.queries.views import SeriesView, StatusSnapshot
    from streamfc.engine.rollups.access import Rollup
    from streamfc.engine.scorecard.state import leads_scored
    from streamfc.engine.stored.archive import Exported, Pages

_HOMES = {
    # Taking a batch.
    "engine": ["Engine"],
    "batch": [
        "OBSERVATION",
        "LOCAL",
        "EXCLUDED_RISE",
        "COUNTER",
        "DELTA",
        "DECLARED_SHIFT",
        "delta_over",
        "ENDED",
        "Batch",
        "Rejection",
        "Scope",
        "EVERYTHING",
        "OWN_SERIES",
        "with_ends",
    ],
    "derived_series": ["Past", "derive_past"],
    "pipeline.outcome": ["Forecasts", "Outcome"],
    "forecast.state": ["STATUSES", "DEGRADED", "REASONS"],
    "alerts.messages": ["Alert", "resolved"],
    "alerts.state": ["ALERTS"],
    "alerts.trail": ["Trace"],
    "commands.commands": ["loss_between"],
    # Reading series.
    "queries.views": ["SeriesView", "StatusSnapshot"],
    "queries.status": ["SeriesStatus", "AlertingSeries"],
    "queries.accuracy": ["Accuracy", "accuracy_of", "rank_of_accuracy", "skill_of", "sums_of"],
    "scorecard.state": ["leads_scored"],
    "queries.series_copy": ["SeriesCopy"],
    "queries.time_index": ["TimeIndex"],
    "clock.plain_grid": ["Grid"],
    "rollups.access": ["Rollup"],
    # Exporting and importing them.
    "stored.archive": ["Exported", "Pages"],
    # Working out fits and outlooks.
    "jobs.queue": ["Result"],
    "jobs.fit_job": ["FitJob", "FitResult", "PlanChange"],
    "jobs.outlook_job": ["OutlookJob", "OutlookResult"],
    "alerts.breach": ["Crossing"],
    "plans.plan": ["Plan", "Expert", "Season", "Rhythm"],
    "plans.links": ["Inputs", "Joint", "HOLIDAYS"],
    "forecast.effects": ["moved_all", "scales_of", "held_scales"],
    "plans.regression": [
        "Regression",
        "Term",
        "StandIn",
        "CALENDAR_TERMS",
        "calendar_terms",
        "into_week",
        "is_idle",
        "running_mean",
    ],
    "queries.trial": ["Trial"],
}
__all__ = [
    "ALERTS",
    "CALENDAR_TERMS",
    "COUNTER",
    "DECLARED_SHIFT",
    "DEGRADED",
    "DELTA",
    "ENDED",
    "EVERYTHING",
    "EXCLUDED_RISE",
    "HOLIDAYS",
    "LOCAL",
    "OBSERVATION",
    "OWN_SERIES",
    "REASONS",
    "STATUSES",
    "Accuracy",
    "Alert",
    "AlertingSeries",
    "Batch",
    "Crossing",
    "Engine",
    "Expert",
    "Exported",
    "FitJob",
    "FitResult",
    "Forecasts",
    "Grid",
    "Inputs",
    "Joint",
    "Outcome",
    "OutlookJob",
    "OutlookResult",
    "Pages",
    "Past",
    "Plan",
    "PlanChange",
    "Regression",
    "Rejection",
    "Result",
    "Rhythm",
    "Rollup",
    "Scope",
    "Season",
    "SeriesCopy",
    "SeriesStatus",
    "SeriesView",
    "StandIn",
    "StatusSnapshot",
    "Term",
    "TimeIndex",
    "Trace",
    "Trial",
    "accuracy_of",
    "calendar_terms",
    "delta_over",
    "derive_past",
    "held_scales",
    "into_week",
    "is_idle",
    "leads_scored",
    "loss_between",
    "moved_all",
    "rank_of_accuracy",
    "resolved",
    "running_mean",
    "scales_of",
    "skill_of",
    "sums_of",
    "with_ends",
]
__getattr__ = exports(__name__, _HOMES)
