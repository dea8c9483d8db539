"""Handing out the fits that are due, and taking their verdicts."""

import numpy as np

from streamfc._compiled import in_python
from streamfc.engine.clock.plain_grid import grid_of
from streamfc.engine.population import Population
from streamfc.engine.refits import schedule
from streamfc.engine.refits.jobs import Job, Swap, Verdict
from streamfc.engine.refits.queue import Queue


class Fits:
    """Its length is the count of series that wait."""

    def __init__(self, population: Population) -> None:
        self._population, self._table, self._queue = population, population.table, Queue(population.table)

    def __len__(self) -> int:
        return len(self._queue)

    def ask(self, name: str) -> None:
        index = self._table.index[name]
        self._table.row(index).changed = True
        self._queue.put(index, is_first=not self._population.models.texts[index])

    def resume(self) -> None:
        """Queue the series that were waiting when they were stored."""
        for index in np.flatnonzero(self._table.columns["refit.asked"]).tolist():
            self.ask(self._table.names[index])

    def next_job(self) -> Job | None:
        index = self._queue.take()
        return None if index is None else self.job(self._table.names[index])

    def job(self, name: str) -> Job:
        """Return all that a fit of a series needs, whether or not one is due."""
        population, table, index = self._population, self._table, self._table.index[name]
        row, rule, values = table.row(index), table.rule_of(index), table.values(index)
        read = population.supply.reader(index)
        return Job(
            series=name,
            epoch=row.refit.epoch,
            rule=rule,
            values=values,
            age=row.history.n - row.history.first + 1,
            grid=grid_of(table, index),
            plan=population.models.plan_of(index),
            others={
                n: read(n, len(values) + rule.horizon, False).values[: len(values)] for n in rule.linked_names
            },
        )

    def is_current(self, verdict: Verdict) -> bool:
        """Whether the series is still the one that was fitted. If it has started again, it waits anew."""
        if verdict.series not in self._table.index:
            return False
        refit = self._table.row(self._table.index[verdict.series]).refit
        if refit.epoch != verdict.epoch and refit.asked:
            self.ask(verdict.series)
        return refit.epoch == verdict.epoch

    def apply(self, verdict: Verdict) -> list[Swap]:
        """A group's plan goes to all its members, whose own fits are then not needed."""
        table, plan, verdicts = self._table, verdict.plan, [verdict]
        group = table.rule_of(table.index[verdict.series]).group
        if group and plan and plan.link:
            members = [
                n for n in group.series if n in table.index and table.rule_of(table.index[n]).group == group
            ]
            verdicts = [
                verdict._replace(
                    series=name, plan=plan.for_member(name), age=verdict.age * (name == verdict.series)
                )
                for name in members
            ]
            for name in members:
                in_python(schedule.void_fit)(table.row(table.index[name]).refit)
        return list(filter(None, map(self._apply, verdicts)))

    def _apply(self, verdict: Verdict) -> Swap | None:
        population, models, index = (
            self._population,
            self._population.models,
            self._table.index[verdict.series],
        )
        row = self._table.row(index)
        row.changed = True
        schedule.note_fit(row.refit, verdict.next_fit)
        self._queue.drop(index)  # It is still there if a journal is being replayed, or its group was fitted.
        models.mark_unfit(index, bool(verdict.failure))
        if verdict.age and row.history.n - row.history.first + 1 >= verdict.age + verdict.next_fit:
            # So much has come during the fit that the next is due. That one says how much to keep.
            population.set_capacity(index, max(verdict.history, self._table.capacity(index)))
            schedule.make_due(row.refit)
            self._queue.put(index, is_first=False)
        else:
            population.set_capacity(index, verdict.history)
        if verdict.plan is None:
            return None
        population.install(index, verdict.plan, models.lessons_for(index, verdict.plan))
        models.count_version(index)
        return Swap(verdict.series, row.forecast.version, row.history.n, verdict.plan)
