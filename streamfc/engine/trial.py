"""Trying a plan on a history, apart from any engine."""

from glob import escape

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine.clock import grid
from streamfc.engine.forecast import profiles
from streamfc.engine.plans.plan import Plan
from streamfc.engine.population import Population
from streamfc.engine.refits.jobs import Job
from streamfc.rules import Rule

# The series that a job links to are forecast by their last values.
_LAST_VALUE = Rule(model=Arima(d=1), history=1 << 30)


class Trial:
    """A job's series, following a plan through the same kernels as it would live."""

    def __init__(self, job: Job, plan: Plan) -> None:
        own = job.rule.model_copy(update={"match": escape(job.series)})
        self._population = population = Population([own, _LAST_VALUE] if job.others else [job.rule])
        for name, values in ({job.series: job.values} | job.others).items():
            index = population.add_unplanned(name, len(values))
            grid.adopt(population.table.row(index), job.grid)
            population.table.set_values(index, values)
        self._index = population.table.index[job.series]
        for index in population.table.index.values():
            if index != self._index:
                population.install(index, Plan.first(_LAST_VALUE))
        population.install(self._index, plan)

    def retrace(self, steps: int) -> Floats:
        """Return what would have been published after each of the last steps, a row each."""
        return self._population.retrace(self._index, steps)

    def profile(self, period: int, cycles: int, steps: int) -> Floats:
        """Return a seasonal profile at each of the last steps, from earlier ones alone and unsmoothed."""
        out = np.empty(steps)
        profiles.trace(self._population.table.arrays, self._index, period, np.full(cycles, np.nan), out)
        return out

    @staticmethod
    def smoothed(profile: Floats, width: int) -> Floats:
        """Return a profile smoothed as an expert with that width would have it."""
        out = profile.copy()
        profiles.smooth(out, width)
        return out
