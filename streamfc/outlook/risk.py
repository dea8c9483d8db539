"""How high a series may get within a span, from many paths that it may take.

The errors of neighbouring leads go together, so neither one lead's limits nor independence will do.
Where it can, a path is the forecast plus all the errors of one earlier origin, at about the same time of day.
Otherwise it is drawn through ψ weights.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfc._times import DAY, HOUR
from streamfc._types import Floats, Ints
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine import OutlookJob
from streamfc.method import NEAR_LEADS
from streamfc.outlook.forecast_paths import ForecastPath, ceiling_of
from streamfc.outlook.tracks import Track

# There are so many paths; or fewer drawn ones, so that they have no more numbers than this in all, at no more
# than so many leads.
PATHS, MOST_NUMBERS, MOST_DRAWN_LEADS = 4000, 2_000_000, 2000
# Errors are taken from the coarsest scale that has this many steps in the span, or else from the finest.
# That must have so many, or its greatest values would be those of a longer time.
LEAST_STEPS, FEWEST_STEPS = 12, 3
# An origin's weight falls with its distance in the time of day, as a normal curve of this deviation.
SAME_TIME = 2 * HOUR
# It needs values at this share of the leads.
LEAST_KNOWN = 0.1
# The past's spread is only an estimate of the future's. It is out by a factor whose logarithm has this
# deviation, and its middle is out by Student's t with so many degrees of freedom.
SPREAD_ERROR, DEGREES = 0.3, 4


class Highs(NamedTuple):
    """The highest value that each path has had so far, at some times of a span. For lows, all are negated."""

    times: Floats
    paths: Floats  # a row each

    def chances(self, threshold: float) -> Floats:
        """Return that of having reached it, by each time."""
        return np.maximum.accumulate(np.mean(self.paths >= threshold, axis=0))


def highs_of(
    past: OutlookJob, path: ForecastPath, tracks: list[Track], psi: Floats | None, first: int, sign: float
) -> Highs:
    """The span runs from the place `first` in the path to its end. `sign` is -1 for the lows."""
    rng = np.random.default_rng(0)  # The same question gets the same answer.
    found = _from_errors(past, path, tracks, first, sign, rng) or _drawn(past, path, psi, first, sign, rng)
    low, high = sorted((sign * past.floor, sign * ceiling_of(past)))
    return found._replace(paths=np.clip(found.paths, low, high))


def _from_errors(
    past: OutlookJob,
    path: ForecastPath,
    tracks: list[Track],
    first: int,
    sign: float,
    rng: np.random.Generator,
) -> Highs | None:
    times, suited = path.times[first:], list[tuple[Track, Ints]]()
    for track in tracks:
        leads = path.leads[first:] if track is tracks[0] else np.maximum(track.scale.leads_of(times), 1)
        is_fine_enough = (
            track is tracks[0] or len(times) * tracks[0].scale.step >= FEWEST_STEPS * track.scale.step
        )
        if is_fine_enough and leads[-1] <= NEAR_LEADS and track.steps > 2 * leads[-1]:
            suited.append((track, leads))
    if not suited:
        return None
    track, leads = next((x for x in suited[::-1] if x[1][-1] - x[1][0] >= LEAST_STEPS - 1), suited[0])
    scale, steps, furthest = track.scale, track.steps, int(leads[-1])
    own, starts, counts = np.unique(leads, return_index=True, return_counts=True)
    ends = past.values if track is tracks[0] else scale.highs if sign > 0 else scale.lows
    errors = (
        sliding_window_view(ends[len(ends) - steps + 1 :], furthest)
        - track.earlier[: steps - furthest, :furthest]
    )
    values = sign * (np.add.reduceat(path.forecast[first:], starts) / counts + errors[:, own - 1])
    ago = (
        scale.step
        * (steps - 1 - np.arange(len(values)))
        * scale.time_index.is_timed
        * scale.time_index.is_even
    )
    weights = np.exp(-0.5 * (((ago + DAY / 2) % DAY - DAY / 2) / SAME_TIME) ** 2)
    weights *= np.isfinite(values).mean(axis=1) > LEAST_KNOWN
    if not weights.sum() > 0:
        return None
    highs = np.fmax.accumulate(values, axis=1)
    highs = np.fmin.accumulate(highs[:, ::-1], axis=1)[
        :, ::-1
    ]  # A path that starts late has its first value.
    highs = highs[rng.choice(len(highs), PATHS, p=weights / weights.sum())]
    middle, independent = np.median(highs, axis=0), max(steps / furthest - 1, 1)
    shifts = np.abs(highs - middle).mean(axis=0) * rng.standard_t(DEGREES, (PATHS, 1)) / independent**0.25
    highs = middle + (highs - middle) * np.exp(SPREAD_ERROR * rng.standard_normal((PATHS, 1))) + shifts
    return Highs(times[starts + counts - 1], highs)


def _drawn(
    past: OutlookJob,
    path: ForecastPath,
    psi: Floats | None,
    first: int,
    sign: float,
    rng: np.random.Generator,
) -> Highs:
    """Each lead's errors are normal on each side, and as wide as its widest limits say.

    A span that starts far ahead is drawn as if it started at once, with one more error that all its leads
    share. Where a lead stands for several, its own noise is the greatest of as many.
    """
    from scipy.special import ndtri

    sides, start = deviations(past, path), first if len(path.leads) > MOST_DRAWN_LEADS else 0
    every, widths = (
        -(-(len(path.leads) - start) // MOST_DRAWN_LEADS),
        np.maximum.accumulate(sides.sum(axis=0)) + 1e-300,
    )
    places = np.arange(len(path.leads) - 1, start - 1, -every)[::-1]
    near, shape = widths[places - start], (min(PATHS, MOST_NUMBERS // len(places)) // 2, len(places))
    psi = psi_from(near) if psi is None or every > 1 else psi[: len(places)].copy()
    size, noise = np.sqrt(np.maximum(np.cumsum(psi**2), 1e-300)), psi[0] * widths[0] / near[0] * (every > 1)
    psi[0], share = np.sqrt(max(psi[0] ** 2 - noise**2, 0)), near / widths[places]
    errors = convolved(rng.standard_normal(shape), psi) * (share / size)
    errors += np.sqrt(1 - share**2) * rng.standard_normal((shape[0], 1))
    errors = np.vstack([errors, -errors])
    if noise:
        errors += sign * noise * share / size * ndtri(rng.random(errors.shape) ** (1 / every))
    below, above = sides[:, places]
    values = sign * (path.forecast[places] + errors * np.where(errors > 0, above, below))[:, places >= first]
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // NEAR_LEADS))
    times = path.times[places[places >= first]][np.append(starts[1:] - 1, -1)]
    return Highs(times, np.maximum.accumulate(np.maximum.reduceat(values, starts, axis=1), axis=1))


def deviations(past: OutlookJob, path: ForecastPath) -> Floats:
    """Return each lead's standard error below its forecast, and above."""
    level = max(past.rule.levels)
    return np.asarray(path.distances[2 * past.rule.levels.index(level) :][:2] / normal_quantile(level))


def psi_from(errors: Floats) -> Floats:
    """Return the ψ weights that give such standard errors, on some scale, if none is negative."""
    errors = np.maximum.accumulate(errors) + 1e-300
    return np.asarray(np.sqrt(np.diff((errors / errors[-1]) ** 2, prepend=0)))


def convolved(rows: Floats, weights: Floats) -> Floats:
    count = rows.shape[-1]
    size = 1 << (2 * count - 1).bit_length()
    return np.asarray(np.fft.irfft(np.fft.rfft(rows, size) * np.fft.rfft(weights, size), size)[..., :count])
