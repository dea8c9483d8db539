"""One pass of the Box-Jenkins cycle over a whole series."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from streamfc.engine import Engine, FitJob, Rejection
from streamfc.errors import UserError, require
from streamfc.fitting.planning import Reasoning, make_plan
from streamfc.method import JUDGED_LEAD, NEAR_LEADS
from streamfc.offline.results import Findings
from streamfc.offline.series import SeriesTask
from streamfc.outlook import OutlookRequest, answer, look
from streamfc.wire.messages import Forecast, Outlook
from streamfc.wire.output import forecast_messages

LEAST_VALUES = 8
# Room for the missing steps between a file's rows.
STEPS_A_ROW = 16


class Analysis(Findings):
    """What `streamfc fit` finds. `str()` of it is the report."""

    def plot(self, path: str | Path) -> None:
        """Draw the series with its forecast fan, the ACF, the PACF and the residuals."""
        require("matplotlib", "plot")
        from streamfc.offline.plots import plot_analysis

        plot_analysis(self, path)

    def to_frame(self, library: str | None = None) -> Any:
        """Return the forecast, with a row for each lead."""
        return self.forecast.to_frame(library)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def __str__(self) -> str:
        from streamfc.offline.report import analysis_report

        return analysis_report(self, self._rule)


def analyse(task: SeriesTask) -> Analysis:
    """Fit a series on all its rows. One that cannot be fitted is forecast by the smoothers."""
    engine, rejections, job, reasoning, failure = _fit_task(task)
    if job.rule.horizon > NEAR_LEADS:
        engine.jobs.apply(look(engine.jobs.outlook_job(job.series)))
    message = Forecast(next(forecast_messages(engine.current([job.series]), plain=True)))
    message.following(task.series.habits.under(job.rule.timezone))
    series = engine.series(job.series)
    times, inputs = series.times(len(job.values)), series.inputs()
    return Analysis(
        job.series, job.values, message, rejections, failure, job.others, job.rule, reasoning, times, inputs
    )


def _fit_task(task: SeriesTask) -> tuple[Engine, list[Rejection], FitJob, Reasoning, str]:
    engine = task.engine(history=STEPS_A_ROW * len(task.series.observations) + 1024)
    rejections = list[Rejection]()
    for _outcome in task.feed(engine, rejections):
        pass
    for partner, _ in task.partners:
        _fit_series(engine, partner.name)
    return engine, rejections, *_fit_series(engine, task.series.name)


def _fit_series(engine: Engine, name: str) -> tuple[FitJob, Reasoning, str]:
    job = engine.jobs.fit_job(name)
    reasoning, known = Reasoning(job.plan, [None]), np.count_nonzero(~np.isnan(job.values))
    if not job.rule.is_fitted:
        return job, reasoning, ""
    if known < LEAST_VALUES:
        return job, reasoning, f"a fit takes at least {LEAST_VALUES} values, and there are {known}"
    try:
        with np.errstate(all="ignore"):
            reasoning = make_plan(job, is_thorough=True)
    except (UserError, ArithmeticError, np.linalg.LinAlgError) as error:
        return job, reasoning, str(error)
    engine.commands.adopt(name, reasoning.plan)
    return job, reasoning, ""


def forecast_only(task: SeriesTask) -> tuple[Forecast, list[Rejection]]:
    analysis = analyse(task)
    return analysis.forecast, analysis.rejections


def outlook_only(request: OutlookRequest, task: SeriesTask) -> tuple[Forecast, list[Rejection]]:
    """A series that can have none gets a message with only its name, and the reason as `error`."""
    engine, rejections, job, *_ = _fit_task(task._replace(rule=task.rule.with_horizon(JUDGED_LEAD)))
    try:
        return Outlook(answer(engine.jobs.outlook_job(job.series), request)), rejections
    except UserError as error:
        return Outlook(series=job.series, error=str(error)), rejections
