"""Rolling-origin accuracy: every forecast that the daemon would have published, against what came."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine.batch import Rejection
from streamfc.engine.engine import Engine
from streamfc.engine.layout import WARMING
from streamfc.errors import require
from streamfc.fitting.periods import stated_periods
from streamfc.fitting.refit import refit
from streamfc.offline.series import Task


@dataclass(frozen=True)
class Backtest:
    """What `streamfc backtest` finds. `str()` of it is the table.

    Each of `scores` is a dict for one lead: the count of forecasts scored; `mae` and `rmse`, and the
    same for `naive` and `seasonal_naive`; and each level's `coverage` and Winkler `interval_score`.
    """

    series: str
    period: int | None  # of the seasonal naive forecast
    levels: tuple[str, ...]
    scores: list[dict[str, float]]
    rejections: list[Rejection]
    steps: Ints  # the last origins, with their values and their lead-1 forecasts and limits, for the plot
    recent: Floats

    def plot(self, path: str | Path) -> None:
        require("matplotlib", "plot")
        from streamfc.offline.plots import plot_backtest

        plot_backtest(self, Path(path))

    def __str__(self) -> str:
        from streamfc.offline.report import backtest_report

        return backtest_report(self)


PLOTTED = 500


def run_backtest(task: Task, skip: int | None = None) -> Backtest:
    """Score the origins after step `skip`, or by default those after the series has left `warming`."""
    series, rule, _ = task
    engine, rejections = task.engine(refit), list[Rejection]()
    pieces = [outcome.forecasts for outcome in task.feed(engine, rejections)]
    heads, numbers = (np.concatenate(column) for column in zip(*pieces, strict=True))
    heads, numbers = heads[heads["row"] == 0], numbers[heads["row"] == 0, : rule.width]
    final = (
        heads["n"] < np.minimum.accumulate(np.append(heads["n"], np.inf)[::-1])[-2::-1]
    )  # A step's last message.
    heads, numbers = heads[final], numbers[final].reshape(-1, 1 + 2 * len(rule.levels), rule.horizon)
    steps, values = heads["n"], heads["value"]
    scored = ~np.isnan(values) & (heads["status"] != WARMING if skip is None else steps > skip)
    period = _period(engine)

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
            score |= _sizes(prefix, (actual - forecast)[used])
        for k, level in enumerate(rule.level_names):
            score |= _interval_scores(level, actual[used], *numbers[used, 2 * k + 1 : 2 * k + 3, lead - 1].T)
        scores.append(score)
    recent = np.column_stack([value_at(1), numbers[:, :3, 0]])[-PLOTTED:]
    return Backtest(series.name, period, rule.level_names, scores, rejections, steps[-PLOTTED:] + 1, recent)


def _period(engine: Engine) -> int | None:
    job = engine.refits.job(0)
    members = sorted(job.plan.members, key=lambda member: member.sigma)
    found = [m.season.period if m.season else m.model.seasonal.period for m in members]
    return next((p for p in stated_periods(job.rule, job.step, job.unit) + found if p > 1), None)


def _sizes(prefix: str, errors: Floats) -> dict[str, float]:
    largest = float(np.abs(errors).max()) or 1.0
    rmse = largest * float(np.sqrt(np.mean((errors / largest) ** 2)))
    return {f"{prefix}mae": float(np.abs(errors).mean()), f"{prefix}rmse": rmse}


def _interval_scores(level: str, actual: Floats, lower: Floats, upper: Floats) -> dict[str, float]:
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    winkler = upper - lower + 200 / (100 - float(level)) * miss
    return {f"coverage_{level}": float(np.mean(miss == 0)), f"interval_score_{level}": float(winkler.mean())}
