"""The pictures of `fit` and `backtest`."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streamfc._times import DAY
from streamfc._types import Floats
from streamfc.arima.filtering import run_filter
from streamfc.arima.sample import acf_band, pacf_band, sample_acf, sample_pacf
from streamfc.engine import Joint
from streamfc.errors import UserError
from streamfc.offline.results import Findings, Scores
from streamfc.wire.results import Habits, lead_columns
from streamfc.wire.tabular import accuracy_sentence

INK, BLUE, ORANGE, GREY = "#30343b", "#2563c9", "#d9730d", "#8a909a"
ALERT_COLOURS = {"anomaly": "#c62f3e", "breach": ORANGE, "frozen": BLUE, "degraded": GREY}
HIGHEST_SCORE = 3
EARLIEST_DATE, LATEST_DATE = -3e10, 1e11
STYLE: Any = {
    "text.parse_math": False,  # A series' name is text.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
}


@rc_context(STYLE)
def plot_analysis(analysis: Findings, path: str | Path) -> None:
    figure = Figure((12, 9), layout="constrained")
    axes = figure.subplot_mosaic(
        [["fan", "fan"], ["acf", "pacf"], ["residuals", "white"]], height_ratios=[3, 2, 2]
    )
    model, fit = analysis.model, analysis.estimate
    _fan(axes["fan"], analysis)
    z = fit.values if fit else analysis.plan.transform.apply(analysis.values)
    differenced = np.convolve(z, model.difference_polynomial, "valid")
    residuals = fit.residuals if fit else run_filter(model, z).residuals
    if isinstance(link := analysis.plan.link, Joint):
        forecasts, _ = link.var.filter(np.column_stack([analysis.others[name] for name in link.names]), 1)
        differenced = np.diff(z, link.var.d[link.member])
        residuals = z - np.append(np.nan, forecasts[:-1, 0, link.member])
    count = int(np.count_nonzero(~np.isnan(differenced)))
    lags = int(max(1, min(max(24, 3 * model.seasonal.period), count // 3)))
    acf, what = sample_acf(differenced, lags), "differenced series" if len(differenced) < len(z) else "series"
    _correlogram(axes["acf"], f"ACF of the {what}", acf, acf_band(acf, count))
    _correlogram(axes["pacf"], f"PACF of the {what}", sample_pacf(differenced, lags), pacf_band(count))
    _correlogram(axes["white"], "ACF of the residuals", sample_acf(residuals, lags), pacf_band(count))
    axes["residuals"].plot(
        _places(analysis, axes["residuals"])[0][-len(z) :], residuals, color=INK, linewidth=0.6
    )
    axes["residuals"].set(title="Residuals")
    _save(figure, path)


@rc_context(STYLE)
def plot_record(accuracy: dict[str, Any], record: dict[str, Any], path: str | Path) -> None:
    """Draw what was published at one lead beside what came, and the errors at every lead."""
    figure = Figure((12, 7), layout="constrained")
    above, below = figure.subplots(2, height_ratios=[3, 2])
    keys = "steps", "times", "values", "forecast", "lower", "upper"
    steps, times, values, forecast, lower, upper = (np.array(record[key], float) for key in keys)
    places = _on_axis(above, steps, times, Habits())
    above.plot(places, values, color=INK, linewidth=0.8, label="observed")
    above.plot(places, forecast, color=BLUE, linewidth=0.8, label=f"as published at lead {record['lead']}")
    if record["level"]:
        above.set_ylim(above.get_ylim() + np.array([-0.15, 0.15]) * np.ptp(above.get_ylim()))
        above.fill_between(
            places, lower, upper, color=BLUE, alpha=0.15, linewidth=0, label=f"{record['level']:g}% limits"
        )
    above.set(title=accuracy_sentence(accuracy))
    lines = (
        ("mae", "published", BLUE),
        ("naive_mae", "last value", GREY),
        ("seasonal_naive_mae", "seasonal naive", ORANGE),
    )
    for key, label, colour in lines:
        errors = np.array([own[key] for own in accuracy["leads"]], float)
        below.plot([own["lead"] for own in accuracy["leads"]], errors, ".-", color=colour, label=label)
    below.set(title="Mean absolute error", xlabel="lead", ylim=(0, None))
    below.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (above, below):
        axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    _save(figure, path)


def _places(analysis: Findings, axes: Axes) -> tuple[Floats, Floats]:
    """Return where the steps so far lie on these axes, and where the leads do."""
    message, count = analysis.forecast, len(analysis.values)
    steps = np.arange(1 - count, len(message.forecast) + 1) + message.n
    times = np.append(
        np.full(count, np.nan) if analysis.times is None else analysis.times, lead_columns(message)["time"]
    )
    places = _on_axis(axes, steps, times, message.habits)
    return places[:count], places[count:]


def _on_axis(axes: Axes, steps: Floats, times: Floats, habits: Habits) -> Floats:
    """Give the axes dates if the steps have times, and return the steps' places."""
    if habits.are_numbers or not (
        np.all((times > EARLIEST_DATE) & (times < LATEST_DATE)) and np.all(np.diff(times) > 0)
    ):
        axes.set(xlabel="step")
        return steps
    zone = ZoneInfo(habits.zone or "UTC")
    axes.xaxis.set_major_locator(locator := AutoDateLocator(zone))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    axes.set(xlabel="" if habits.is_naive or np.min(np.diff(times), initial=DAY) > DAY / 2 else str(zone))
    return times / DAY  # matplotlib counts dates in days from 1970.


def _fan(axes: Axes, analysis: Findings) -> None:
    message, plan = analysis.forecast, analysis.plan
    season = plan.experts[plan.main].season
    past = analysis.values[-max(120, 8 * len(message.forecast), season.period if season else 0) :]
    behind, ahead = _places(analysis, axes)
    behind = behind[-len(past) :]
    axes.plot(behind, past, color=INK, linewidth=1, label="observed")
    label = f"{', '.join(message.limits)}% limits"
    for limits in message.limits.values():
        axes.fill_between(ahead, limits["lower"], limits["upper"], color=BLUE, alpha=0.18, lw=0, label=label)
        label = ""
    axes.plot(ahead, message.forecast, color=BLUE, marker=".", markersize=3, label="forecast")
    axes.set(title=f"{analysis.series}: {plan.label}")
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _correlogram(axes: Axes, title: str, values: Floats, band: Floats | float) -> None:
    lags, width = np.arange(1, len(values)), np.broadcast_to(band, values.shape)[1:]
    axes.fill_between(lags, -width, width, color=GREY, alpha=0.2, lw=0)
    axes.vlines(lags, 0, values[1:], color=BLUE, linewidth=2)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title=title, xlabel="lag")


@rc_context(STYLE)
def plot_backtest(result: Scores, path: str | Path) -> None:
    if not result.scores:
        raise UserError(f"{result.series} is too short to score, so there is nothing to plot")
    figure = Figure((12, 11), layout="constrained")
    panels: Any = [["alerts"] * 3, ["score"] * 3, ["recent"] * 3, ["mae", "coverage", "interval_score"]]
    axes = figure.subplot_mosaic(panels, height_ratios=[2, 1, 2, 2])
    _plot_alerts(result, axes["alerts"], axes["score"])
    actual, forecast, *limits = result.recent.T
    recent, (steps, times) = axes["recent"], result.course[-len(actual) :, :2].T
    # Each value is the one after its origin, so the last has yet to come.
    places = _on_axis(recent, steps, times, result.habits)
    places = np.interp(result.steps, steps, places)
    recent.plot(places, actual, color=INK, linewidth=0.8, label="observed")
    recent.plot(places, forecast, color=BLUE, linewidth=0.8, label="forecast a step before")
    if limits:
        missed = (actual < limits[0]) | (actual > limits[1])
        recent.fill_between(
            places, *limits, color=BLUE, alpha=0.18, lw=0, label=f"{result.levels[0]}% limits"
        )
        recent.plot(places[missed], actual[missed], ".", color=ORANGE, label="outside")
    recent.set(title=f"The last {len(actual)} origins")
    recent.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    by_lead = {key: np.array([score[key] for score in result.scores]) for key in result.scores[0]}
    for key, colour in (("mae", BLUE), ("naive_mae", GREY), ("seasonal_naive_mae", ORANGE)):
        if key in by_lead:
            label = key.removesuffix("mae").replace("_", " ").strip() or "streamfc"
            axes["mae"].plot(by_lead["lead"], by_lead[key], color=colour, marker=".", label=label)
    for level in result.levels:
        axes["coverage"].axhline(float(level), color=GREY, linestyle=":")
        axes["coverage"].plot(
            by_lead["lead"], 100 * by_lead[f"coverage_{level}"], marker=".", label=f"{level}% limits"
        )
        axes["interval_score"].plot(
            by_lead["lead"], by_lead[f"interval_score_{level}"], marker=".", label=f"{level}% limits"
        )
    axes["coverage"].set_ylim(axes["coverage"].get_ylim()[0] - 4, 100)
    for key, title in (
        ("mae", "Mean absolute error"),
        ("coverage", "Coverage, %"),
        ("interval_score", "Interval score"),
    ):
        axes[key].set(title=title, xlabel="lead", **({} if key == "coverage" else {"ylim": (0, None)}))
        axes[key].xaxis.set_major_locator(MaxNLocator(integer=True))
        if key == "mae" or limits:
            axes[key].legend()
    _save(figure, path)


def _plot_alerts(result: Scores, whole: Axes, below: Axes) -> None:
    steps, times, values, scores = result.course.T
    places = _on_axis(whole, steps, times, result.habits)
    whole.plot(places, values, color=INK, linewidth=0.6)
    firing = [alert for alert in result.alerts if alert["state"] == "firing"]
    for kind, colour in ALERT_COLOURS.items():
        changes = [alert["n"] for alert in result.alerts if alert["kind"] == kind] + [steps[-1]]
        changes = np.interp(changes, steps, places).tolist()
        for start, end in zip(changes[::2], changes[1::2], strict=False):
            whole.axvspan(start, end, color=colour, alpha=0.2, linewidth=1)
        if starts := changes[:-1:2]:
            label = f"{kind} ({len(starts)})"
            whole.plot(
                starts, np.interp(starts, places, values), "v", color=colour, markersize=5, label=label
            )
    whole.set(title=f"{result.series}: {len(firing)} alert{'s' * (len(firing) != 1)}")
    if firing:
        whole.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    below.sharex(whole)
    below.plot(places, np.minimum(scores, HIGHEST_SCORE), color=BLUE, linewidth=0.6)
    below.axhline(1, color=GREY, linestyle=":")
    below.set(
        title=f"Anomaly score, cut off at {HIGHEST_SCORE}; the default threshold is 1",
        xlabel=whole.get_xlabel(),
        ylim=(0, HIGHEST_SCORE),
    )
    whole.set(xlabel="")


def _save(figure: Figure, path: str | Path) -> None:
    try:
        figure.savefig(path, dpi=100)
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise UserError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
