"""What the engine needs of an outlook: a long horizon's far leads, and the verdict of `breach_within`."""

import numpy as np

from streamfc._times import DAY, HOUR
from streamfc._types import Floats
from streamfc.engine import Crossing, OutlookJob, OutlookResult
from streamfc.method import NEAR_LEADS
from streamfc.outlook.crossings import is_beyond
from streamfc.outlook.forecast_paths import persistence
from streamfc.outlook.spans import OutlookBuilder

# A long horizon gets a new outlook after this many steps, or this share of a young series' age.
RENEWAL, YOUNG_SHARE = 256, 0.25
# An outlook for `breach_within` covers this many times that span, so that a breach near its end does not
# flap.
LOOKS_BEYOND = 1.5
# It looks again this many times in `breach_within` if a limit reaches the threshold, and otherwise so many.
RENEWALS_IF_NEAR, RENEWALS_IF_SAFE = 24, 6
# But it waits for at least this many steps, unless they take over an hour.
LEAST_APART = 12
# It looks no further ahead than this many times the series' age.
TRUSTED_AGES = 3.0


def look(past: OutlookJob) -> OutlookResult:
    """Never raises: an outlook that fails leaves the series as it is, and is tried again later."""
    try:
        with np.errstate(all="ignore"):
            return _look(OutlookBuilder(past))
    except Exception as error:
        return past.failed(f"{type(error).__name__}: {error}")


def _look(builder: OutlookBuilder) -> OutlookResult:
    past, rule = builder.past, builder.past.rule
    result = OutlookResult(past.series, past.epoch, past.n, max(int(YOUNG_SHARE * past.n), LEAST_APART))
    if np.isnan(past.values).all():
        return result._replace(renewal=RENEWAL)
    if rule.is_watched and builder.time_index.is_timed and not rule.circular:
        result = _watch(builder, result)
    if rule.horizon > NEAR_LEADS and rule.model == "auto" and not rule.group:
        result = result._replace(far=_far(builder.adjusted), renewal=min(result.renewal, RENEWAL))
    return result


def _far(builder: OutlookBuilder) -> tuple[Floats, ...]:
    """The path is long enough to last until the next outlook, even if that is as late again."""
    scale_forecasts, time_index, horizon = (
        builder.scale_forecasts,
        builder.time_index,
        builder.past.rule.horizon,
    )
    knots = builder.past.knots
    leads, path = np.array(knots), scale_forecasts.path(horizon + 2 * RENEWAL)
    times = time_index.times(1, knots[-1])[leads - 1]
    pieces = (
        path,
        persistence(scale_forecasts.tracks, times - time_index.grid.time),
        scale_forecasts.distances(leads, times).ravel(),
        scale_forecasts.interval_model.unevenness.at(path),
    )
    if not all(np.abs(piece).max(initial=0) < 1e305 for piece in pieces):
        raise ArithmeticError("the outlook is not finite")
    return pieces


def _watch(builder: OutlookBuilder, result: OutlookResult) -> OutlookResult:
    past, rule, grid = builder.past, builder.past.rule, builder.time_index.grid
    within = rule.breach_within or 0.0
    age = max(len(past.values) * grid.step, len(past.rollups.days.means) * DAY)
    count = builder.steps_in(min(LOOKS_BEYOND * within, TRUSTED_AGES * age, builder.furthest))
    above, below = (
        Crossing() if threshold is None else _crossing(builder, count, threshold, is_above)
        for threshold, is_above in ((rule.breach_above, True), (rule.breach_below, False))
    )
    is_near = any(time is not None for time in (*above, *below))
    wait = within / (RENEWALS_IF_NEAR if is_near else RENEWALS_IF_SAFE)
    wait = np.clip(wait, min(LEAST_APART * grid.step, HOUR), builder.furthest)
    renewal = min(result.renewal, builder.steps_in(wait))
    return result._replace(above=above, below=below, renewal=renewal, usual=_usual(builder, renewal))


def _crossing(builder: OutlookBuilder, count: int, threshold: float, above: bool) -> Crossing:
    """With `breach_chance`, it is `at` the time by which the chance has come to that."""
    found, chance = builder.crossing(count, threshold, above), builder.past.rule.breach_chance
    if not chance or is_beyond(builder.past, threshold, above):
        return found
    highs = builder.highs(count, 0, above)
    times = highs.times[highs.chances(threshold if above else -threshold) >= chance]
    if not len(times):
        return Crossing(None, found.earliest)
    at = float(times[0])
    return Crossing(at, min(found.earliest or at, at), found.latest and max(found.latest, at))


def _usual(builder: OutlookBuilder, steps: int) -> tuple[float, float]:
    """Return the range outside which a value calls for a new outlook at once.

    It ends a quarter of the way from the limits to each threshold.
    """
    rule, forecast_path = builder.past.rule, builder.forecast_path(steps)
    seen = np.concatenate([forecast_path.forecast, *forecast_path.limits(builder.past)])
    low, high = float(seen.min()), float(seen.max())
    return (
        -1e308 if rule.breach_below is None else low - max(low - rule.breach_below, 0) / 4,
        1e308 if rule.breach_above is None else high + max(rule.breach_above - high, 0) / 4,
    )
