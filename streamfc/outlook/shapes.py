"""A track's seasonal shape at any distance: its experts' profiles, as the engine reads them."""

import numpy as np

from streamfc._times import WEEK
from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, quantiles, standardise
from streamfc.engine import Season
from streamfc.outlook.tracks import Track

# Seasonal factors of an ARIMA model stand for a profile of this many cycles.
FACTOR_CYCLES = 7
# Several profiles are weighed as their experts' σ to this power.
PREFERENCE = -10


def seasons_of(track: Track) -> dict[Season, float]:
    """Return the plan's seasons, with their weights."""
    experts = track.plan.experts
    # An expert with no diagnostics repeats another's season, or has an untried one.
    found = {x.season: x.sigma for x in experts if x.season and x.diagnostics} or {
        Season(period, FACTOR_CYCLES): x.sigma for x in experts if (period := x.model.seasonal.period) > 1
    }
    least = min(found.values(), default=0.0)
    weights = {season: (least / sigma) ** -PREFERENCE if sigma else 1.0 for season, sigma in found.items()}
    return {season: weight / sum(weights.values()) for season, weight in weights.items()}


def cycle_of(track: Track, season: Season) -> int:
    """Return after how many steps a season repeats. With days off, a day does so only after a week."""
    return max(season.period, track.scale.job.grid.steps_in(WEEK) if season.off_length else 0)


def shape_ahead(track: Track, count: int) -> Floats:
    """Return it for this many leads. It has a mean of zero, and no trend."""
    shape = np.zeros(count)
    for season, weight in seasons_of(track).items():
        shape += weight * _shape(track, season, count)
    return shape


def swing_of(track: Track) -> float:
    """Return the standard deviation of the shape."""
    shape = shape_ahead(track, max((cycle_of(track, season) for season in seasons_of(track)), default=1))
    return standardise(shape)[2] if shape.any() else 0.0


def _shape(track: Track, season: Season, count: int) -> Floats:
    period, cycle, transform = season.period, cycle_of(track, season), track.plan.transform
    z = transform.apply(track.scale.job.values[-(season.cycles + 1) * period :])
    rises, past = z[period:] - z[:-period], min(period, len(z))
    raw = track.trial.profile(season, past, max(count, cycle) + season.width)
    if np.isnan(rises).all() or np.isnan(raw[past:]).all():
        return np.zeros(count)
    # Within each cycle a profile rises with the series' trend, which is not its to carry on.
    raw -= quantiles(rises, 0.5)[0] * (
        np.arange(-past, len(raw) - past) % period / period - (np.arange(len(raw)) < past)
    )
    profile = season.share * track.trial.smoothed(fill_gaps(raw), season.width)[past:]
    shape = transform.invert(profile - profile[:cycle].mean() + fill_gaps(z)[-cycle:].mean())
    return np.asarray(shape[:count] - shape[:cycle].mean())
