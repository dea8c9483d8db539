"""A user's question about the days ahead, and its answer."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from streamfc._schema import Schema, seconds
from streamfc._times import YEAR, iso_time
from streamfc._types import Floats
from streamfc.engine import OutlookJob
from streamfc.errors import UserError
from streamfc.outlook.crossings import is_beyond
from streamfc.outlook.forecast_paths import ceiling_of
from streamfc.outlook.spans import MOST_UNEVEN_STEPS, OutlookBuilder
from streamfc.wire.fields import time_in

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
    start: str | float | None = None  # of the span: a time, and by default the origin


def answer(past: OutlookJob, request: OutlookRequest) -> dict[str, Any]:
    """Return an outlook as a message."""
    if np.isnan(past.values).all() and not len(past.rollups.days.means):
        raise UserError("the series has had no value yet")
    with np.errstate(all="ignore"):
        builder, rule = OutlookBuilder(past), past.rule
        (skipped, count), is_timed = _leads(builder, request), builder.time_index.is_timed
        forecast_path = builder.window(count, skipped)
        wanted = np.linspace(skipped + 1, count, min(count - skipped, MOST_TIMES)).round()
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
            else _total(past, count - skipped, forecast_path.total, forecast_path.total_distances),
            "peak": None if rule.circular else _peak(builder, count, skipped),
        }
        if request.threshold is not None:
            message["breach"] = _breach(builder, count, skipped, request.threshold, request.direction)
    return message


def _leads(builder: OutlookBuilder, request: OutlookRequest) -> tuple[int, int]:
    """Return how many lie before the span, and its last. With a `start`, it holds that, and not its end."""
    steps, index = _STEPS.fullmatch(str(request.span)), builder.time_index
    if not index.is_timed and (not steps or request.start is not None):
        raise UserError(
            "the series' steps have no length in time as yet; give a span such as '500 steps', and no start"
        )
    wait = (
        0.0 if request.start is None else time_in(request.start, builder.past.rule.timezone) - index.grid.time
    )
    if not wait:
        return 0, int(steps[1]) if steps else builder.steps_in(seconds(request.span))
    if wait > min(LONGEST_SPAN, builder.furthest):
        raise UserError("start is too far ahead")
    before = index.grid.time - index.grid.step / 1000
    if steps:
        count = (skipped := index.steps_until(before + wait)) + int(steps[1])
    else:
        builder.steps_in(end := wait + seconds(request.span))  # This refuses one that is too long.
        skipped, count = index.steps_until(before + wait), index.steps_until(before + end)
    if count <= (skipped := max(skipped, 0)):
        raise UserError(
            f"the span holds no step that is yet to come; the last was {iso_time(index.grid.time)}"
        )
    return skipped, count


def _peak(builder: OutlookBuilder, count: int, skipped: int) -> dict[str, Any]:
    """Its value is the median of the paths' peaks, and its time that of the largest forecast."""
    path, peaks = builder.window(count, skipped), builder.highs(count, skipped, True).paths[:, -1]
    shares = [0.5 + sign * level / 200 for level in builder.past.rule.levels for sign in (-1, 1)]
    value, *limits = np.quantile(peaks, [0.5, *shares])
    at = int(path.forecast.argmax())
    when = {
        "time": float(path.times[at]) if builder.time_index.is_timed else None,
        "lead": int(path.leads[at]),
    }
    return {"value": float(value), **when, "limits": _by_level(builder.past, np.array(limits))}


def _by_level(past: OutlookJob, limits: Floats) -> dict[str, Any]:
    pairs = zip(past.rule.level_names, limits[::2].tolist(), limits[1::2].tolist(), strict=True)
    return {name: {"lower": lower, "upper": upper} for name, lower, upper in pairs}


def _total(past: OutlookJob, count: int, total: float, distances: Floats) -> dict[str, Any]:
    """A counter's values are rates by the second, and its total is how far it will have risen."""
    unit = past.grid.step if past.rule.counter and past.grid.step > 0 else 1.0
    numbers = total + np.append(0, np.resize([-1.0, 1.0], len(distances)) * distances)
    numbers = np.clip(unit * np.clip(numbers, count * past.floor, count * ceiling_of(past)), -1e308, 1e308)
    return {"forecast": float(numbers[0]), "limits": _by_level(past, numbers[1:])}


def _breach(
    builder: OutlookBuilder, count: int, skipped: int, threshold: float, direction: str | None
) -> dict[str, Any]:
    past, rule = builder.past, builder.past.rule
    if rule.circular or not builder.time_index.is_timed:
        raise UserError(f"a threshold needs a series {'that is no angle' if rule.circular else 'with times'}")
    if direction is None:
        recent = np.append(past.values[~np.isnan(past.values)][-RECENT:], past.published[0, 0])
        is_above = threshold == rule.breach_above or (
            threshold != rule.breach_below and threshold >= np.median(recent)
        )
        direction = "above" if is_above else "below"
    is_above = direction == "above"
    crossing, already = (
        builder.crossing(count, threshold, is_above, skipped),
        is_beyond(past, threshold, is_above),
    )
    chance = builder.highs(count, skipped, is_above).chances(threshold if is_above else -threshold)[-1]
    already &= not skipped
    return {
        "threshold": threshold,
        "direction": direction,
        **crossing._asdict(),
        "already": already,
        "probability": 1.0 if already else float(chance),
    }
