"""One forecast from several scales: a finer one gives the shape, and a coarser one ever more of the level."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps
from streamfc.method import NEAR_LEADS
from streamfc.outlook.shapes import cycle_of, seasons_of, shape_ahead
from streamfc.outlook.tracks import Track

# A track's last level is a mean over about this many leads.
LEVEL_LEADS = 48
# A coarser scale's share of the level rises to this over about so many of its steps. It takes the rest
# once the finer one's leads have run out.
COARSE_SHARE, COARSE_STEPS = 0.75, 2.0
# Beyond the last lead, its departure from the level and the seasonal shape fades over this many leads.
SEAM = 12.0
# Where slopes change, the last of so many parts of the past may confirm a drift.
RECENT_PART = 8


def path_of(tracks: list[Track], count: int, floor: float) -> Floats:
    """Return the forecasts for the first `count` leads of the first of these tracks."""
    own, time_index = tracks[0], tracks[0].scale.time_index
    if len(tracks) == 1:
        return np.maximum(extended(own, count), floor)
    coarse = tracks[1].scale
    ratio = coarse.step / own.scale.step
    steps = max(time_index.steps_until(time_index.times(count, 1)[0] + 3 * coarse.step), count + 1)
    path, numbers = np.maximum(extended(own, steps), floor), coarse.leads_of(time_index.times(0, steps + 1))
    # Only the hours or days that lie wholly ahead can be compared.
    starts = np.flatnonzero(np.diff(numbers))
    if len(starts) < 2:
        return path[:count]
    sizes, leads = np.diff(starts), numbers[starts[:-1] + 1]
    means, middles = np.add.reduceat(path, starts)[:-1] / sizes, starts[:-1] + (sizes + 1) / 2
    wanted = path_of(tracks[1:], int(leads[-1]), floor)[leads - 1]
    near = COARSE_SHARE * -np.expm1(-middles / (COARSE_STEPS * ratio))
    beyond = -np.expm1(-np.maximum(middles - min(NEAR_LEADS, own.steps), 0) / NEAR_LEADS)
    gaps = (near + (1 - near) * beyond) * (wanted - means)
    # Where the path comes down to the floor, as solar power does at night, it is scaled and not lifted.
    heights, least = means - floor, np.minimum.reduceat(path, starts)[:-1] - floor
    scaled = np.where(heights > np.maximum(gaps, 0), np.clip(1 - 2 * least / heights, 0, 1), 0)
    added, multiplied = (
        np.interp(np.arange(1, count + 1), np.append(0, middles), np.append(0, part))
        for part in (gaps * (1 - scaled), np.where(scaled > 0, scaled * gaps / heights, 0))
    )
    path = path[:count]
    scaling = np.where(multiplied != 0, (path - floor) * multiplied, 0)
    return np.asarray(np.maximum(path + added + scaling, floor))


def extended(track: Track, count: int) -> Floats:
    """Return a track's forecasts, carried on beyond its leads by its shape and its drift."""
    shape = shape_ahead(track, max(count, NEAR_LEADS))
    rest = track.forecast - shape[:NEAR_LEADS]
    cycles = (cycle_of(track, season) for season in seasons_of(track))
    period = max((cycle for cycle in cycles if cycle <= NEAR_LEADS / 2), default=1)
    span = period * max(LEVEL_LEADS // period, 1)
    level, before = rest[-span:].mean(), rest[-2 * span : -span].mean()
    drift = _likely_drift(track, (level - before) / span)
    beyond = np.arange(1, len(shape) - NEAR_LEADS + 1)
    line = level + drift * (beyond + (span - 1) / 2)
    seam = (rest[-1] - level - drift * (span - 1) / 2) * np.exp(-beyond / SEAM)
    return (np.append(rest, line + seam) + shape)[:count]


def _likely_drift(track: Track, drift: float) -> float:
    """Return the drift, as far as the past confirms it: a slope at the last leads may be mean reversion."""
    has_trend = any(
        x.model.d + x.model.seasonal.d + bool(x.model.mean) > 1 or (x.season and x.season.growth)
        for x in track.plan.experts
    )
    if not has_trend:
        return 0.0
    values = fill_gaps(track.scale.job.values[-track.steps :])
    has_recent_slope = any(x.is_brief and not x.season for x in track.plan.experts)
    seen = [0.0]
    for own in (values, values[-max(len(values) // RECENT_PART, 2) :])[: 1 + has_recent_slope]:
        half = len(own) // 2
        seen.append(2 * float(np.mean(own[-half:] - own[:half])) / (len(own) - half))
    return float(np.clip(drift, min(seen), max(seen)))
