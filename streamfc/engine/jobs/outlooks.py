"""Making the job of working out a series' outlook, and keeping its result."""

import numpy as np

from streamfc._types import Floats
from streamfc.engine.alerts import breach
from streamfc.engine.clock.plain_grid import grid_of
from streamfc.engine.forecast import input_blocks
from streamfc.engine.jobs.outlook_job import OutlookJob, OutlookResult
from streamfc.engine.rollups import access
from streamfc.engine.schedule import outlooks
from streamfc.engine.series.registry import Registry

# An outlook uses inputs for at most this many leads.
MOST_ANNOUNCED = 100_000
# An input that usually has every value is announced only until it lacks this many in a row.
LONGEST_GAP = 12


def job_for(registry: Registry, name: str) -> OutlookJob:
    table, index = registry.table, registry.table.index[name]
    row, rule = table.row(index), table.rule_of(index)
    with registry.inputs.to(index, 0):
        published = registry.models.unwound(index).reshape(-1, rule.horizon)
    values, plan, inputs = table.values(index), registry.models.plan_of(index), registry.inputs
    ahead = {x.series: min(inputs.steps_announced(index, x.series), MOST_ANNOUNCED) for x in rule.inputs}
    known = {other: inputs.values(index, other, len(values), max(ahead.values())) for other in ahead}
    if plan.inputs and plan.inputs.regression:
        for other, stand_in in zip(plan.inputs.names, plan.inputs.regression.stand_ins, strict=True):
            if stand_in.is_dense and other in ahead:
                ahead[other] = _until_long_gap(known[other][len(values) :])
                known[other][len(values) + ahead[other] :] = np.nan
    return OutlookJob(
        series=name,
        epoch=row.refit.epoch,
        rule=rule,
        values=values,
        n=row.history.n,
        grid=grid_of(table, index),
        plan=plan,
        rollups=access.read(table, index),
        published=published,
        floor=registry.models.floor(index),
        inputs=known,
        announced=max(ahead.get(other, MOST_ANNOUNCED) for other in plan.inputs.names) if plan.inputs else 0,
        input_error=input_blocks.revision_error(table, index),
    )


def _until_long_gap(coming: Floats) -> int:
    leads = np.flatnonzero(np.append(True, ~np.isnan(coming)))
    return int(leads[np.argmax(np.append(np.diff(leads) > LONGEST_GAP, True))])


def apply(registry: Registry, result: OutlookResult) -> None:
    """It shows in the series' next forecast, and in the alerts that come with that."""
    table, index = registry.table, registry.table.index[result.series]
    row = table.row(index)
    row.changed = True
    steps = result.renewal
    if not result.failure:
        registry.models.set_far(index, result.origin, result.far)
        breach.note_outlook(row, table.rule_of(index), result.above, result.below)
        if row.alerts.watch.dissent and row.alerts.watch.expected:  # The second opinion must not wait long.
            steps = min(steps, max((result.origin - row.renewal.last) // 2, 1), outlooks.LEAST_APART)
    outlooks.note_outlook(row.renewal, result.origin, steps, result.usual)
