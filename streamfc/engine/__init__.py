"""Many series as columns: batches of observations in, forecasts and events out.

These names are the engine's whole surface, and import-linter keeps other packages to them. They load on
first use, so that a client which needs only a `Batch` does not wait for numba.
"""

from typing import TYPE_CHECKING

from streamfc._lazy import exports

if TYPE_CHECKING:
    from streamfc.engine.alerts.messages import Alert, resolved
    from streamfc.engine.alerts.state import ALERTS
    from streamfc.engine.alerts.trail import Trace
    from streamfc.engine.alerts.wording import in_words, rounded
    from streamfc.engine.almanac import Almanac
    from streamfc.engine.batch import EXCLUDED_RISE, LOCAL, OBSERVATION, Batch, Rejection
    from streamfc.engine.clock.plain_grid import Grid, step_in_words
    from streamfc.engine.copies.keeping import Coarse
    from streamfc.engine.copies.state import DAYS_KEPT, HOURS_KEPT, UNTIMED_STEP
    from streamfc.engine.costs import SERIES_OVERHEAD
    from streamfc.engine.engine import Engine
    from streamfc.engine.excerpt import Excerpt
    from streamfc.engine.fits import Fits
    from streamfc.engine.forecast.corrections import LOOKS_BACK
    from streamfc.engine.forecast.far import knots_for
    from streamfc.engine.forecast.persistence import NEW_LEVEL
    from streamfc.engine.forecast.scratch import MAX_CYCLES
    from streamfc.engine.forecast.state import (
        DEGRADED,
        ERRATIC,
        JUDGED_LEAD,
        NEAR_LEADS,
        READY,
        REASONS,
        STATUSES,
        WARMING,
    )
    from streamfc.engine.forecast.timeline import RUN_IN
    from streamfc.engine.lookout import Lookout
    from streamfc.engine.outcome import Forecasts, Outcome
    from streamfc.engine.outlooks.jobs import Crossing, Past, Sighting
    from streamfc.engine.plans.links import Inputs, Joint
    from streamfc.engine.plans.plan import FALLBACK, Expert, Plan, Rhythm, Season
    from streamfc.engine.refits.jobs import FIRST_HISTORY, Job, Swap, Verdict
    from streamfc.engine.refits.state import FIRST_FIT
    from streamfc.engine.standings import Standings, Troubles
    from streamfc.engine.stored.archive import Exported, Pages
    from streamfc.engine.trial import Trial
    from streamfc.engine.views import Census, SeriesView

_HOMES = {
    # Taking a batch.
    "engine": ["Engine"],
    "batch": ["OBSERVATION", "LOCAL", "EXCLUDED_RISE", "Batch", "Rejection"],
    "outcome": ["Forecasts", "Outcome"],
    "alerts.messages": ["Alert", "resolved"],
    "alerts.state": ["ALERTS"],
    "alerts.trail": ["Trace"],
    # Reading series.
    "views": ["Census", "SeriesView"],
    "standings": ["Standings", "Troubles"],
    "alerts.wording": ["in_words", "rounded"],
    "forecast.state": [
        "DEGRADED",
        "ERRATIC",
        "JUDGED_LEAD",
        "NEAR_LEADS",
        "READY",
        "REASONS",
        "STATUSES",
        "WARMING",
    ],
    "costs": ["SERIES_OVERHEAD"],
    "excerpt": ["Excerpt"],
    # Exporting and importing them.
    "stored.archive": ["Exported", "Pages"],
    # Making plans, and trying them.
    "fits": ["Fits"],
    "refits.jobs": ["FIRST_HISTORY", "Job", "Swap", "Verdict"],
    "refits.state": ["FIRST_FIT"],
    "plans.plan": ["FALLBACK", "Expert", "Plan", "Rhythm", "Season"],
    "plans.links": ["Inputs", "Joint"],
    "clock.plain_grid": ["Grid", "step_in_words"],
    "forecast.corrections": ["LOOKS_BACK"],
    "forecast.persistence": ["NEW_LEVEL"],
    "forecast.scratch": ["MAX_CYCLES"],
    "forecast.timeline": ["RUN_IN"],
    "trial": ["Trial"],
    # Working out outlooks.
    "almanac": ["Almanac"],
    "forecast.far": ["knots_for"],
    "lookout": ["Lookout"],
    "outlooks.jobs": ["Crossing", "Past", "Sighting"],
    "copies.keeping": ["Coarse"],
    "copies.state": ["UNTIMED_STEP", "HOURS_KEPT", "DAYS_KEPT"],
}
__all__ = [
    "ALERTS",
    "DAYS_KEPT",
    "DEGRADED",
    "ERRATIC",
    "EXCLUDED_RISE",
    "FALLBACK",
    "FIRST_FIT",
    "FIRST_HISTORY",
    "HOURS_KEPT",
    "JUDGED_LEAD",
    "LOCAL",
    "LOOKS_BACK",
    "MAX_CYCLES",
    "NEAR_LEADS",
    "NEW_LEVEL",
    "OBSERVATION",
    "READY",
    "REASONS",
    "RUN_IN",
    "SERIES_OVERHEAD",
    "STATUSES",
    "UNTIMED_STEP",
    "WARMING",
    "Alert",
    "Almanac",
    "Batch",
    "Census",
    "Coarse",
    "Crossing",
    "Engine",
    "Excerpt",
    "Expert",
    "Exported",
    "Fits",
    "Forecasts",
    "Grid",
    "Inputs",
    "Job",
    "Joint",
    "Lookout",
    "Outcome",
    "Pages",
    "Past",
    "Plan",
    "Rejection",
    "Rhythm",
    "Season",
    "SeriesView",
    "Sighting",
    "Standings",
    "Swap",
    "Trace",
    "Trial",
    "Troubles",
    "Verdict",
    "in_words",
    "knots_for",
    "resolved",
    "rounded",
    "step_in_words",
]
__getattr__ = exports(__name__, _HOMES)
