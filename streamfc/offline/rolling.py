"""Rolling-origin accuracy: every forecast that the daemon would have published, against what came."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from streamfc._types import Floats
from streamfc.engine import STATUSES, Alert, FitJob, Rejection
from streamfc.errors import require
from streamfc.fitting.periods import stated_periods
from streamfc.fitting.refit import refit
from streamfc.offline.results import Scores
from streamfc.offline.series import SeriesTask
from streamfc.wire.results import frame_of


class Backtest(Scores):
    """What `streamfc backtest` finds. `str()` of it is the table."""

    def plot(self, path: str | Path) -> None:
        require("matplotlib", "plot")
        from streamfc.offline.plots import plot_backtest

        plot_backtest(self, path)

    def to_frame(self, library: str | None = None) -> Any:
        """Return the scores, with a row for each lead."""
        titles = self.scores[0] if self.scores else ("lead", "count")
        return frame_of({key: [score[key] for score in self.scores] for key in titles}, self.habits, library)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def __str__(self) -> str:
        from streamfc.offline.report import backtest_report

        return backtest_report(self)


PLOTTED = 500


def run_backtest(task: SeriesTask, skip: int | None = None) -> Backtest:
    """Score the origins after step `skip`, or by default those after the series has left `warming`."""
    series = task.series
    if task.rule.same_step == "sum" and not task.rule.group:  # An unfinished sum is not forecast from.
        task = task._replace(rule=task.rule.with_keys({"publish": "step_end"}))
    engine, rejections = task.engine(refit), list[Rejection]()
    pieces, alerts = [], list[Alert]()
    for outcome in task.feed(engine, rejections):
        pieces.append(outcome.forecasts)
        alerts += (
            a | {"n": engine.series(series.name).n} for a in outcome.alerts if a["series"] == series.name
        )
    own = [piece.select(np.array([name == series.name for name in piece.names()], bool)) for piece in pieces]
    # A horizon that is a duration has its leads only once the step is known.
    rule, last = engine.series(series.name).rule, engine.current([series.name]).heads["rule"]
    own = [kept for piece in own if len((kept := piece.select(piece.heads["rule"] == last)).heads)]
    own = own or [engine.current([series.name])]
    heads = np.concatenate([piece.heads for piece in own])
    numbers = np.concatenate([piece.numbers[:, : rule.width] for piece in own])
    final = (
        heads["n"] < np.minimum.accumulate(np.append(heads["n"], np.inf)[::-1])[-2::-1]
    )  # A step's last message.
    heads, numbers = heads[final], numbers[final].reshape(-1, 1 + 2 * len(rule.levels), rule.horizon)
    steps, values = heads["n"], heads["value"]
    scored = ~np.isnan(values) & (
        heads["status"] != STATUSES.index("warming") if skip is None else steps > skip
    )
    period = _period(engine.jobs.fit_job(series.name))

    def value_at(offset: int) -> Floats:
        found = np.minimum(np.searchsorted(steps, steps + offset), len(steps) - 1)
        return np.where(steps[found] == steps + offset, values[found], np.nan)

    scores = []
    for lead in range(1, rule.horizon + 1):
        actual = value_at(lead)
        used = scored & ~np.isnan(actual)
        if not used.any():
            break
        forecasts = {"": numbers[:, 0, lead - 1], "naive_": values}
        if period:
            seasonal = value_at(lead - period * -(-lead // period))
            forecasts["seasonal_naive_"] = np.where(np.isnan(seasonal), values, seasonal)
        score: dict[str, float] = {"lead": lead, "count": int(used.sum())}
        for prefix, forecast in forecasts.items():
            score |= _sizes(prefix, rule.errors(actual, forecast)[used])
        if rule.circular:  # Limits lie about their forecast, even where that takes them past a full turn.
            actual = forecasts[""] + rule.errors(actual, forecasts[""])
        for k, level in enumerate(rule.level_names):
            score |= _interval_scores(level, actual[used], *numbers[used, 2 * k + 1 : 2 * k + 3, lead - 1].T)
        scores.append(score)
    recent = np.column_stack([value_at(1), numbers[:, :3, 0]])[-PLOTTED:]
    plotted = (
        steps[-PLOTTED:] + 1,
        recent,
        alerts,
        np.column_stack([steps, heads["time"], values, heads["score"]]),
    )
    return Backtest(
        series.name,
        period,
        rule.level_names,
        scores,
        rejections,
        *plotted,
        series.habits.under(rule.timezone),
    )


def _period(job: FitJob) -> int | None:
    experts = sorted((x for x in job.plan.experts if x.diagnostics or job.rule.given), key=lambda x: x.sigma)
    found = [x.season.period if x.season else x.model.seasonal.period for x in experts]
    return next((p for p in stated_periods(job.rule, job.grid) + found if p > 1), None)


def _sizes(prefix: str, errors: Floats) -> dict[str, float]:
    largest = float(np.abs(errors).max()) or 1.0
    rmse = largest * float(np.sqrt(np.mean((errors / largest) ** 2)))
    return {f"{prefix}mae": float(np.abs(errors).mean()), f"{prefix}rmse": rmse}


def _interval_scores(level: str, actual: Floats, lower: Floats, upper: Floats) -> dict[str, float]:
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    winkler = upper - lower + 200 / (100 - float(level)) * miss
    return {f"coverage_{level}": float(np.mean(miss == 0)), f"interval_score_{level}": float(winkler.mean())}
