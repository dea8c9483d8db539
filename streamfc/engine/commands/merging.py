"""Giving a series the past that it lacks, while it stays live.

The readings are first run through a stand-in, a series of another engine with the same clock and the cheapest
model. That places them, turns a counter's into rates, and folds the oldest into rollups. What the
stand-in then holds fills the real series' missing steps, and goes before its first.
"""

import math

import numpy as np

from streamfc._compiled import in_python
from streamfc._types import Records
from streamfc.arima.model import Arima
from streamfc.engine.alerts import joining, stale
from streamfc.engine.clock import resampling
from streamfc.engine.clock.events import Event, changed_step
from streamfc.engine.clock.plain_grid import grid_of, times_of
from streamfc.engine.rollups import access as rollups
from streamfc.engine.schedule import outlooks, refits
from streamfc.engine.series.registry import Registry
from streamfc.engine.series.rows import Row, SeriesTable
from streamfc.method import JUDGED_LEAD
from streamfc.rules import Rule

# So many of the newest readings are run through a series' own rule, to teach its alerts what is usual.
# If it is not live, they also move its origin on.
TAKEN_SINGLY = 1024
_CLOCK_KEYS = (
    "step",
    "same_step",
    "timezone",
    "hours",
    "holidays",
    "silence",
    "valid",
    "circular",
    "counter",
)
_CHEAPEST = {"model": Arima(d=1), "horizon": 1, "levels": (), "anomaly": False, "frozen": False}


def stand_in_rule(rule: Rule) -> Rule:
    keys = {key: value for key, value in rule.to_dict().items() if key in _CLOCK_KEYS}
    return Rule.parse(keys | _CHEAPEST | {"history": rule.history})


def rehearsal_rule(rule: Rule) -> Rule:
    """Return a series' own rule, as far as that bears on its scores."""
    keys = {
        key: value
        for key, value in rule.to_dict().items()
        if key not in ("match", "inputs", "group", "derived")
    }
    return Rule.parse(keys).with_horizon(min(rule.horizon, JUDGED_LEAD))


def usable(table: SeriesTable, index: int, observations: Records) -> Records:
    """Leave out the values that a series' transform cannot take."""
    settings = table.settings_of(index)
    return (
        observations if settings.counter else observations[~(observations["value"] <= settings.least_value)]
    )


def newer(table: SeriesTable, index: int, observations: Records, now: float) -> Records:
    """Return the last of those after a series' origin. A live feed is about to send them itself."""
    row = table.row(index)
    is_live = now - row.arrived < stale.LEAST_STALE and not _is_behind(row, now)
    after = row.clock.time + np.nan_to_num(row.clock.step) / 2 if row.history.n else -math.inf
    return observations[observations["time"] > (math.inf if is_live else after)][-TAKEN_SINGLY:]


def _is_behind(row: Row, now: float) -> bool:
    return bool(now - row.clock.time > np.fmax(stale.STALE_STEPS * row.clock.step, stale.LEAST_STALE))


def has_ended(table: SeriesTable, index: int, now: float) -> bool:
    """Whether a series' values stopped a while ago. One that was never heard live is then not to go stale."""
    return _is_behind(table.row(index), now)


def take_from(registry: Registry, index: int, stand_in: SeriesTable, rehearsal: SeriesTable) -> list[Event]:
    """The other two tables hold one series each. No value that the real one has is changed."""
    table, row, source = registry.table, registry.table.row(index), grid_of(stand_in, 0)
    if not resampling.has_grid(stand_in.row(0)) or math.isnan(row.clock.time):
        return []
    before, step, plan = row.history.n, row.clock.step, registry.models.plan_of(index)
    resampling.learn_step(table, index, source, stand_in.row(0).history.n)
    times, values = resampling.timed_history(stand_in, 0)
    _join_rollups(table, index, stand_in)
    resampling.fill_in(table, index, times, values, source.step)
    rollups.forget_steps(table, index)
    joining.renumber(table, index, row.history.n - before)
    joining.learn_usual_peaks(table, index, rehearsal)
    joining.trust_next_outlook(row.alerts)
    in_python(refits.void_fit)(row.refit)
    in_python(outlooks.start_again)(row.renewal)
    registry.models.set_far(index, 0, ())
    models = registry.models
    calibration = models.lessons_for(index, plan) if row.history.n == before else models.sign_of(index)
    registry.install(index, plan, calibration)
    return [changed_step(table.names[index], step, row.clock.step)] if 0 < step != row.clock.step else []


def _join_rollups(table: SeriesTable, index: int, stand_in: SeriesTable) -> None:
    """Fold both up to one time, so that the joined history has room for all that is later."""
    (start,) = times_of(table, index, -table.capacity(index), 1)
    until = max(
        start + table.row(index).clock.step / 2, table.row(index).rollups.time, stand_in.row(0).rollups.time
    )
    for each, place in ((table, index), (stand_in, 0)):
        rollups.before_cutting(
            each, place, int(np.count_nonzero(resampling.timed_history(each, place)[0] > until))
        )
    rollups.fill_in(table, index, rollups.read(stand_in, 0))
