"""A user's question about the days ahead, and its answer."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from streamfc._schema import Schema, seconds
from streamfc._times import YEAR
from streamfc._types import Floats
from streamfc.engine import OutlookJob
from streamfc.errors import UserError
from streamfc.outlook.crossings import is_beyond
from streamfc.outlook.forecast_paths import ceiling_of
from streamfc.outlook.spans import MOST_UNEVEN_STEPS, OutlookBuilder

MOST_TIMES = 500
LONGEST_SPAN = 20 * YEAR
# A threshold is above the series if it is above the median of this many of its last steps.
RECENT = 1024
_STEPS = re.compile(r"\s*([1-9]\d{0,8})\s*steps?\s*")


def _check_span(span: str | float) -> str | float:
    if steps := _STEPS.fullmatch(str(span)):
        if int(steps[1]) > MOST_UNEVEN_STEPS:
            raise ValueError(f"a span has at most {MOST_UNEVEN_STEPS:,} steps")
    elif seconds(span, ", or a count such as 500 steps") > LONGEST_SPAN:
        raise ValueError("a span is at most 20 years")
    return span


class OutlookRequest(Schema):
    span: Annotated[str | float, AfterValidator(_check_span)] = "7d"
    threshold: float | None = None
    direction: Literal["above", "below"] | None = None


def answer(past: OutlookJob, request: OutlookRequest) -> dict[str, Any]:
    """Return an outlook as a message."""
    if np.isnan(past.values).all() and not len(past.rollups.days.means):
        raise UserError("the series has had no value yet")
    with np.errstate(all="ignore"):
        builder, rule = OutlookBuilder(past), past.rule
        count, is_timed = _leads(builder, request), builder.time_index.is_timed
        forecast_path = builder.forecast_path(count)
        wanted = np.linspace(1, count, min(count, MOST_TIMES)).round()
        shown = np.unique(np.searchsorted(forecast_path.leads, wanted))
        forecast, limits = forecast_path.forecast[shown], forecast_path.limits(past)[:, shown]
        if rule.circular:
            limits = forecast % rule.circular + np.clip(
                limits - forecast, -rule.circular / 2, rule.circular / 2
            )
            forecast = forecast % rule.circular
        message = {
            "series": past.series,
            "n": past.n,
            "time": past.grid.time if is_timed else None,
            "leads": forecast_path.leads[shown].tolist(),
            "times": forecast_path.times[shown].tolist() if is_timed else None,
            "forecast": forecast.tolist(),
            "limits": _by_level(past, limits),
            "total": None
            if rule.circular
            else _total(past, count, forecast_path.total, forecast_path.total_distances),
        }
        if request.threshold is not None:
            message["breach"] = _breach(builder, count, request.threshold, request.direction)
    return message


def _leads(builder: OutlookBuilder, request: OutlookRequest) -> int:
    if steps := _STEPS.fullmatch(str(request.span)):
        return int(steps[1])
    if not builder.time_index.is_timed:
        raise UserError("the series' steps have no length in time as yet; give a span such as '500 steps'")
    return builder.steps_in(seconds(request.span))


def _by_level(past: OutlookJob, limits: Floats) -> dict[str, Any]:
    pairs = zip(past.rule.level_names, limits[::2].tolist(), limits[1::2].tolist(), strict=True)
    return {name: {"lower": lower, "upper": upper} for name, lower, upper in pairs}


def _total(past: OutlookJob, count: int, total: float, distances: Floats) -> dict[str, Any]:
    """A counter's values are rates by the second, and its total is how far it will have risen."""
    unit = past.grid.step if past.rule.counter and past.grid.step > 0 else 1.0
    numbers = total + np.append(0, np.resize([-1.0, 1.0], len(distances)) * distances)
    numbers = np.clip(unit * np.clip(numbers, count * past.floor, count * ceiling_of(past)), -1e308, 1e308)
    return {"forecast": float(numbers[0]), "limits": _by_level(past, numbers[1:])}


def _breach(builder: OutlookBuilder, count: int, threshold: float, direction: str | None) -> dict[str, Any]:
    past, rule = builder.past, builder.past.rule
    if rule.circular or not builder.time_index.is_timed:
        raise UserError(f"a threshold needs a series {'that is no angle' if rule.circular else 'with times'}")
    if direction is None:
        recent = np.append(past.values[~np.isnan(past.values)][-RECENT:], past.published[0, 0])
        is_above = threshold == rule.breach_above or (
            threshold != rule.breach_below and threshold >= np.median(recent)
        )
        direction = "above" if is_above else "below"
    crossing = builder.crossing(count, threshold, direction == "above")
    already = is_beyond(past, threshold, direction == "above")
    return {"threshold": threshold, "direction": direction, **crossing._asdict(), "already": already}
