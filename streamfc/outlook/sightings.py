"""What the engine needs of an outlook: a long horizon's far leads, and the verdict of `breach_within`."""

import numpy as np

from streamfc._times import DAY, HOUR
from streamfc._types import Floats
from streamfc.engine import NEAR_LEADS, Crossing, Past, Sighting, knots_for
from streamfc.outlook.prospects import persistence
from streamfc.outlook.spans import Looking

# A long horizon gets a new outlook after this many steps, or this share of a young series' age.
RENEWAL, YOUNG_SHARE = 256, 0.25
# A watch looks this many times as far as `breach_within`, so that a breach near its end does not come and go.
LOOKS_BEYOND = 1.5
# It looks again this many times in `breach_within` if a limit reaches the threshold, and otherwise so many.
RENEWALS_IF_NEAR, RENEWALS_IF_SAFE = 24, 6
# But it waits for at least this many steps, unless they take over an hour.
LEAST_APART = 12
# It looks no further ahead than this many times the series' age.
TRUSTED_AGES = 3.0


def look(past: Past) -> Sighting:
    """Never raises: an outlook that fails leaves the series as it is, and is tried again later."""
    try:
        with np.errstate(all="ignore"):
            return _look(Looking(past))
    except Exception as error:
        return Sighting.failed(past, f"{type(error).__name__}: {error}")


def _look(looking: Looking) -> Sighting:
    past, rule = looking.past, looking.past.rule
    sighting = Sighting(past.series, past.epoch, past.n, max(int(YOUNG_SHARE * past.n), LEAST_APART))
    if np.isnan(past.values).all():
        return sighting._replace(renewal=RENEWAL)
    if rule.is_watched and looking.almanac.is_timed and not rule.circular:
        sighting = _watch(looking, sighting)
    if rule.horizon > NEAR_LEADS and rule.model == "auto" and not rule.linked_names:
        sighting = sighting._replace(far=_far(looking), renewal=min(sighting.renewal, RENEWAL))
    return sighting


def _far(looking: Looking) -> tuple[Floats, ...]:
    """The path is long enough to last until the next outlook, even if that is as late again."""
    survey, almanac, horizon = looking.survey, looking.almanac, looking.past.rule.horizon
    knots = knots_for(horizon)
    leads, path = np.array(knots), survey.path(horizon + 2 * RENEWAL)
    times = almanac.times(1, knots[-1])[leads - 1]
    pieces = (
        path,
        persistence(survey.tracks, times - almanac.grid.time),
        survey.distances(leads, times).ravel(),
        survey.doubt.unevenness.at(path),
    )
    if not all(np.abs(piece).max(initial=0) < 1e305 for piece in pieces):
        raise ArithmeticError("the outlook is not finite")
    return pieces


def _watch(looking: Looking, sighting: Sighting) -> Sighting:
    past, rule, grid = looking.past, looking.past.rule, looking.almanac.grid
    within = rule.breach_within or 0.0
    age = max(len(past.values) * grid.step, len(past.folded.days.means) * DAY)
    count = looking.steps_in(min(LOOKS_BEYOND * within, TRUSTED_AGES * age, looking.furthest))
    above, below = (
        Crossing() if threshold is None else looking.crossing(count, threshold, is_above)
        for threshold, is_above in ((rule.breach_above, True), (rule.breach_below, False))
    )
    is_near = any(time is not None for time in (*above, *below))
    wait = within / (RENEWALS_IF_NEAR if is_near else RENEWALS_IF_SAFE)
    wait = np.clip(wait, min(LEAST_APART * grid.step, HOUR), looking.furthest)
    renewal = min(sighting.renewal, looking.steps_in(wait))
    return sighting._replace(above=above, below=below, renewal=renewal, usual=_usual(looking, renewal))


def _usual(looking: Looking, steps: int) -> tuple[float, float]:
    """Return what would be a surprise so soon: a quarter of the way from the limits to the threshold."""
    rule, prospect = looking.past.rule, looking.prospect(steps)
    seen = np.concatenate([prospect.forecast, *prospect.limits(looking.past)])
    low, high = float(seen.min()), float(seen.max())
    return (
        -1e308 if rule.breach_below is None else low - max(low - rule.breach_below, 0) / 4,
        1e308 if rule.breach_above is None else high + max(rule.breach_above - high, 0) / 4,
    )
