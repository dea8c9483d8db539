"""Handing out the outlooks that are due, and taking what they saw."""

import numpy as np

from streamfc.engine.alerts import breach
from streamfc.engine.clock.plain_grid import grid_of
from streamfc.engine.copies import keeping
from streamfc.engine.outlooks import schedule
from streamfc.engine.outlooks.jobs import Past, Sighting
from streamfc.engine.population import Population


class Lookout:
    """Its length is the count of series that wait. Each waits at most once."""

    def __init__(self, population: Population) -> None:
        self._population, self._table = population, population.table
        self._waiting: dict[int, None] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def ask(self, index: int) -> None:
        self._waiting[index] = None

    def resume(self) -> None:
        """Queue the series that were waiting when they were stored."""
        self._waiting |= dict.fromkeys(np.flatnonzero(self._table.columns["renewal.asked"]).tolist())

    def next_job(self) -> Past | None:
        while self._waiting:
            del self._waiting[index := next(iter(self._waiting))]
            if self._table.row(index).renewal.asked:
                return self.past(self._table.names[index])
        return None

    def past(self, name: str) -> Past:
        """Return all that an outlook of a series needs, whether or not one is due."""
        population, table, index = self._population, self._table, self._table.index[name]
        row, rule = table.row(index), table.rule_of(index)
        with population.supply.to(index, 0):
            published = population.models.unwound(index).reshape(-1, rule.horizon)
        return Past(
            series=name,
            epoch=row.refit.epoch,
            rule=rule,
            values=table.values(index),
            n=row.history.n,
            grid=grid_of(table, index),
            plan=population.models.plan_of(index),
            folded=keeping.read(table, index),
            published=published,
            floor=population.models.floor(index),
        )

    def is_current(self, sighting: Sighting) -> bool:
        """Whether the series is still the one that was looked at. If not, it waits anew."""
        if (index := self._table.index.get(sighting.series)) is None:
            return False
        row = self._table.row(index)
        if row.refit.epoch != sighting.epoch and row.renewal.asked:
            self.ask(index)
        return row.refit.epoch == sighting.epoch

    def apply(self, sighting: Sighting) -> None:
        """It shows in the series' next forecast, and in the alerts that come with that."""
        index = self._table.index[sighting.series]
        row = self._table.row(index)
        row.changed = True
        schedule.note_outlook(row.renewal, sighting.origin, sighting.renewal, sighting.usual)
        if not sighting.failure:
            self._population.models.set_far(index, sighting.origin, sighting.far)
            breach.note_outlook(row, self._table.rule_of(index), sighting.above, sighting.below)
