"""One pass of the Box-Jenkins cycle over a whole series."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamfc._types import Floats
from streamfc.arima.estimation import Fit
from streamfc.arima.model import Arima
from streamfc.engine.batch import Rejection
from streamfc.engine.engine import Engine
from streamfc.engine.plan import Plan
from streamfc.engine.refits import Job
from streamfc.engine.rules import Rule
from streamfc.errors import UserError, require
from streamfc.fitting.planning import Reasoning, make_plan
from streamfc.offline.series import Task
from streamfc.wire.messages import Forecast
from streamfc.wire.output import forecast_messages

LEAST_VALUES = 8
# Room for the missing steps between a file's rows.
STEPS_A_ROW = 16


@dataclass(frozen=True)
class Analysis:
    """What `streamfc fit` finds. `str()` of it is the report."""

    series: str
    values: Floats  # by step, with NaN for missing ones
    forecast: Forecast
    rejections: list[Rejection]
    failure: str  # why there is no fitted model, if there is none
    others: dict[str, Floats]  # the series that it links to, at the same steps
    _rule: Rule
    _reasoning: Reasoning

    @property
    def plan(self) -> Plan:
        return self._reasoning.plan

    @property
    def model(self) -> Arima:
        """The main ARIMA model, of the transformed series less any seasonal profile."""
        return self.plan.members[self.plan.main].model

    @property
    def candidates(self) -> list[Fit]:
        """The models tried for the main member, by AICc."""
        selection = self._reasoning.selections[self.plan.main]
        return selection.candidates if selection else []

    @property
    def estimate(self) -> Fit | None:
        """The main model's coefficients, standard errors and residuals; None for a given model."""
        selection = self._reasoning.selections[self.plan.main]
        return selection.best if selection else None

    def plot(self, path: str | Path) -> None:
        """Draw the series with its forecast fan, the ACF, the PACF and the residuals."""
        require("matplotlib", "plot")
        from streamfc.offline.plots import plot_analysis

        plot_analysis(self, Path(path))

    def __str__(self) -> str:
        from streamfc.offline.report import analysis_report

        return analysis_report(self, self._rule)


def analyse(task: Task) -> Analysis:
    """Fit a series on all its rows. One that cannot be fitted is forecast by the fallback."""
    engine, rejections = (
        task.engine(history=STEPS_A_ROW * len(task.series.observations) + 1024),
        list[Rejection](),
    )
    for _ in task.feed(engine, rejections):
        pass
    for index in [*range(1, len(task.partners) + 1), 0]:
        job, reasoning, failure = _fit_row(engine, index)
    message = Forecast(next(forecast_messages(engine.table, engine.table.current([0]), plain=True)))
    return Analysis(job.series, job.values, message, rejections, failure, job.others, job.rule, reasoning)


def _fit_row(engine: Engine, index: int) -> tuple[Job, Reasoning, str]:
    job = engine.refits.job(index)
    reasoning, known = Reasoning(job.plan, [None]), np.count_nonzero(~np.isnan(job.values))
    if not job.rule.is_fitted:
        return job, reasoning, ""
    if known < LEAST_VALUES:
        return job, reasoning, f"a fit takes at least {LEAST_VALUES} values, and there are {known}"
    try:
        with np.errstate(all="ignore"):
            reasoning = make_plan(job, window=len(job.values))
    except (UserError, ArithmeticError, np.linalg.LinAlgError) as error:
        return job, reasoning, str(error)
    engine.table.install(index, reasoning.plan, keep_limits=False)
    engine.table.rows["version"][index] += 1
    return job, reasoning, ""


def forecast_only(task: Task) -> tuple[Forecast, list[Rejection]]:
    analysis = analyse(task)
    return analysis.forecast, analysis.rejections
