"""Making the job of fitting a series, and following its result."""

from streamfc._compiled import in_python
from streamfc.engine.clock.plain_grid import grid_of
from streamfc.engine.jobs.fit_job import FitJob, FitResult, PlanChange
from streamfc.engine.rollups import access as rollups
from streamfc.engine.schedule import refits
from streamfc.engine.series.registry import Registry


def job_for(registry: Registry, name: str) -> FitJob:
    table, index = registry.table, registry.table.index[name]
    row, rule, values = table.row(index), table.rule_of(index), table.values(index)
    return FitJob(
        series=name,
        epoch=row.refit.epoch,
        rule=rule,
        values=values,
        age=row.history.n - row.history.first + 1,
        grid=grid_of(table, index),
        plan=registry.models.plan_of(index),
        others={other: registry.inputs.values(index, other, len(values)) for other in rule.linked_names},
        hours=rollups.read(table, index).hours[:3] if row.rollups.pages else (),
        only_inputs=row.refit.only_inputs,
    )


def for_each_series(registry: Registry, result: FitResult) -> list[FitResult]:
    """A group's plan goes to all its members, whose own fits are then not needed."""
    table, plan = registry.table, result.plan
    group = table.rule_of(table.index[result.series]).group
    if not (group and plan and plan.link):
        return [result]
    members = [n for n in group.series if n in table.index and table.rule_of(table.index[n]).group == group]
    for name in members:
        in_python(refits.void_fit)(table.row(table.index[name]).refit)
    return [
        result._replace(series=n, plan=plan.for_member(n), age=result.age * (n == result.series))
        for n in members
    ]


def apply(registry: Registry, result: FitResult) -> list[PlanChange]:
    table, models, index = registry.table, registry.models, registry.table.index[result.series]
    row, steps = table.row(index), result.history
    row.changed = True
    if result.next_fit:
        refits.note_fit(row.refit, result.next_fit)
    refits.note_inputs_tried(row.refit, result.next_try)
    if not result.next_fit:
        return []
    models.mark_unfit(index, bool(result.failure))
    if result.age and row.history.n - row.history.first + 1 >= result.age + result.next_fit:
        # So much has come during the fit that the next is due. That one says how much to keep.
        refits.make_due(row.refit)
        steps = max(steps, table.capacity(index))
    registry.set_capacity(index, steps)
    registry.hold_inputs(index)
    if result.plan is None:
        return []
    registry.install(index, result.plan, models.lessons_for(index, result.plan))
    models.count_version(index)
    return [PlanChange(result.series, row.forecast.version, row.history.n, result.plan)]
