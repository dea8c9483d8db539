"""Trying a plan on a history, apart from any engine."""

from glob import escape

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine.clock.plain_grid import adopt
from streamfc.engine.forecast import profiles
from streamfc.engine.forecast.block import season_numbers
from streamfc.engine.jobs.fit_job import FitJob
from streamfc.engine.plans.plan import Plan, Season
from streamfc.engine.series.registry import Registry
from streamfc.rules import Rule

# The other members of a job's group are forecast by their last values, on its own grid.
_LAST_VALUE = {"model": Arima(d=1), "history": 1 << 30}


class Trial:
    """A job's series, following a plan through the same kernels as it would live. It must have no inputs."""

    def __init__(self, job: FitJob, plan: Plan) -> None:
        rules = [job.rule]
        if job.rule.group:
            calendar = {key: getattr(job.rule, key) for key in ("hours", "holidays", "timezone")}
            rules = [
                job.rule.model_copy(update={"match": escape(job.series)}),
                Rule.parse(_LAST_VALUE | calendar),
            ]
        self._registry = registry = Registry(rules)
        for name, values in ({job.series: job.values} | job.others).items():
            index = registry.add_unplanned(name, len(values))
            adopt(registry.table.row(index), job.grid)
            registry.table.replace_values(index, values, registry.table.capacity(index))
        self._index = registry.table.index[job.series]
        for index in registry.table.index.values():
            if index != self._index:
                registry.install(index, Plan.first(rules[-1]))
        registry.models.lay_out(self._index, plan)

    def retrace(self, steps: int) -> Floats:
        """Return what would have been published after each of the last steps, a row each."""
        return self._registry.retrace(self._index, steps)

    def profile(self, season: Season, steps: int, ahead: int = 0) -> Floats:
        """Return an unsmoothed profile at each of the last `steps`, and at so many more `ahead`."""
        out, levels = np.empty(steps + ahead), np.full(2 * season.cycles, np.nan)
        profiles.trace(self._registry.table.arrays, self._index, season_numbers(season), levels, ahead, out)
        return out

    def with_dates(self, season: Season, profile: Floats) -> Floats:
        """Return a profile of the last steps with the effects of their dates added."""
        out = profile.copy()
        profiles.add_dates(self._registry.table.arrays, self._index, season_numbers(season), out)
        return out

    @staticmethod
    def smoothed(profile: Floats, width: int) -> Floats:
        """Return a profile smoothed as an expert with that width would have it."""
        out = profile.copy()
        profiles.smooth(out, width)
        return out
