"""A series' forecasts and limits at every lead of a span, from all its scales."""

from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine import OutlookJob, Plan, TimeIndex
from streamfc.method import NEAR_LEADS
from streamfc.outlook.bends import LOOKED_AT, without_bend
from streamfc.outlook.intervals import IntervalModel
from streamfc.outlook.reconciliation import path_of
from streamfc.outlook.scales import Scale, scales_of
from streamfc.outlook.shifts import leads_until_next, without_shifts
from streamfc.outlook.tracks import Track, follow

# Each lead up to this is forecast. Beyond it only so many are, without any shape within the hour.
DENSE_LEADS, SPARSE_LEADS = 400_000, 50_000
# The outlook starts at the published forecast's last lead. Their difference fades over the horizon, or this
# many leads.
LEAST_SEAM = 12
# A total allows for the mean error at up to so many leads. One of this many standard errors counts for
# nothing.
SKEW_LEADS, CHANCE = 12, 2.5


class ForecastPath(NamedTuple):
    leads: Ints
    times: Floats
    forecast: Floats
    distances: Floats  # of each level's lower and upper limits from it, a row each
    total_distances: Floats  # the same for the sum over the span
    skew: float = 0.0  # how far the values lie above their forecasts, which are medians, as a mean
    skipped: int = 0  # the leads before its first

    @property
    def total(self) -> float:
        return float(
            self.forecast @ np.diff(self.leads, prepend=self.skipped)
            + self.skew * (self.leads[-1] - self.skipped)
        )

    def limits(self, past: OutlookJob) -> Floats:
        signs = np.resize([-1.0, 1.0], len(self.distances))[:, None]
        return np.asarray(np.clip(self.forecast + signs * self.distances, past.floor, ceiling_of(past)))


def ceiling_of(past: OutlookJob) -> float:
    return 1e308 if past.rule.maximum is None else past.rule.maximum


class ScaleForecasts:
    """The work that does not depend on how far ahead one looks."""

    def __init__(self, past: OutlookJob, scales: list[Scale] | None = None) -> None:
        self.past, self.tracks = past, [follow(scale) for scale in scales or scales_of(past)]
        self.time_index: TimeIndex = self.tracks[0].scale.time_index
        self.interval_model = IntervalModel(self.tracks)
        steady, self._shifts = ([], []) if scales else without_shifts([track.scale for track in self.tracks])
        has_year = any(x.season and x.season.period > LOOKED_AT for x in self.tracks[-1].plan.experts)
        steady, self._bend = (steady, 0.0) if scales or has_year else without_bend(steady)
        self._steady = (
            ScaleForecasts(past, [*map(_unbounded, steady)]) if self._shifts or self._bend else None
        )

    def path(self, count: int) -> Floats:
        own = self._own_forecasts(count)
        if self._steady:
            steady = self._steady.path(count)
            own += self._steady_share(steady) * (steady - own)
        return own

    def _own_forecasts(self, count: int) -> Floats:
        return np.minimum(path_of(self.tracks, count, self.past.floor), ceiling_of(self.past))

    def _steady_share(self, steady: Floats) -> Floats:
        """Return how much of each lead goes by the series without its shifts, and with its new slope."""
        if not self._shifts:
            return np.ones(len(steady))
        leads = leads_until_next(self._shifts, self.time_index.grid.time, steady)
        return np.clip(1 - (np.arange(len(steady)) + 1 - leads) / max(leads / 4, LEAST_SEAM), 0, 1)

    def distances(self, leads: Ints, times: Floats) -> Floats:
        """Return those of the limits, before the errors' unevenness."""
        return self.interval_model.distances(times - self.time_index.grid.time, leads.astype(float))

    def forecast_path(self, count: int) -> ForecastPath:
        """Return it for this many leads."""
        own = self._own_path(count)
        if not self._steady:
            return own
        # On the side to which the series has shifted, it may do so again, or go back to its old slope.
        steady, signs = self._steady.forecast_path(count), np.resize([-1.0, 1.0], len(own.distances))[:, None]
        share = self._steady_share(steady.forecast)
        forecast = own.forecast + share * (steady.forecast - own.forecast)
        wide = np.maximum(own.distances + signs * (own.forecast - forecast), steady.distances)
        has_gone = np.isin(signs, np.sign([-self._bend, *(shift.size for shift in self._shifts)]))
        return own._replace(
            forecast=forecast, distances=wide + share * ~has_gone * (steady.distances - wide), skew=0.0
        )

    def _own_path(self, count: int) -> ForecastPath:
        grid, dense = self.time_index.grid, min(count, DENSE_LEADS) if self.time_index.is_even else count
        leads, times, forecast = (
            np.arange(1, dense + 1),
            self.time_index.times(1, dense),
            self._own_forecasts(dense),
        )
        if count > dense:
            more = np.unique(np.linspace(dense + 1, count, SPARSE_LEADS).astype(np.int64))
            leads, times = np.append(leads, more), np.append(times, grid.time + grid.step * more)
            forecast = np.append(forecast, self._sparse_path(forecast, more, times[dense:]))
        distances = self.distances(leads, times) * self.interval_model.unevenness.at(forecast)
        mean = self.interval_model.of_mean(times[-1] - grid.time, count)
        return ForecastPath(leads, times, forecast, distances, count * mean, _skew(self.tracks[0], count))

    def _sparse_path(self, dense: Floats, leads: Ints, times: Floats) -> Floats:
        if len(self.tracks) > 1:
            coarse = self.tracks[1].scale
            hours = coarse.leads_of(times)
            path = path_of(self.tracks[1:], int(hours[-1]), self.past.floor)[hours - 1]
        else:
            quarter = len(dense) // 4
            level, before = dense[-quarter:].mean(), dense[-2 * quarter : -quarter].mean()
            path = level + (level - before) * ((leads - len(dense)) / quarter + 0.5)
        return np.clip(path, self.past.floor, ceiling_of(self.past))


def _unbounded(scale: Scale) -> Scale:
    """Earlier levels may have been moved beyond the rule's bounds, and beyond what its plan was made for."""
    job = scale.job
    rule = job.rule.without_inputs().with_keys({"transform": "none", "minimum": -1e308})
    return scale._replace(job=job._replace(rule=rule, plan=Plan()))


def _skew(track: Track, count: int) -> float:
    """Return the mean error at the near leads, as far as it stands out from chance and the median."""
    errors = track.errors[:, : min(count, SKEW_LEADS)]
    if np.count_nonzero(is_known := ~np.isnan(errors).any(axis=1)) < LEAST_SEAM:
        return 0.0
    means, middle = errors[is_known].mean(axis=1), float(np.median(errors[is_known]))
    mean, independent = float(means.mean()), min(len(means), track.steps / errors.shape[1])
    if not mean or middle / mean > 0.5:  # That is a trend which the forecasts have lagged.
        return 0.0
    return mean * max(1 - CHANCE**2 * float(np.var(means / mean)) / independent, 0.0)


def joined(forecast_path: ForecastPath, past: OutlookJob) -> ForecastPath:
    """Start with the forecast that was published, and leave it without a jump."""
    shared = min(past.published.shape[1], len(forecast_path.leads), DENSE_LEADS)
    if not shared:
        return forecast_path
    forecast, *limits = past.published[:, :shared]
    published = np.array([forecast, *(np.abs(limit - forecast) for limit in limits)])
    own = np.vstack([forecast_path.forecast, forecast_path.distances])
    fading = np.exp((shared - forecast_path.leads[shared:]) / max(min(shared, NEAR_LEADS), LEAST_SEAM))
    own = np.hstack([published, own[:, shared:] + np.outer(published[:, -1] - own[:, shared - 1], fading)])
    return forecast_path._replace(
        forecast=np.clip(own[0], past.floor, ceiling_of(past)), distances=np.maximum(own[1:], 0)
    )


def persistence(tracks: list[Track], seconds: Floats) -> Floats:
    """Return how much of an error in the middle of the experts' leads is still there, so far ahead."""
    shares, middle = np.ones(len(seconds)), tracks[0].scale.step * NEAR_LEADS / 2
    for track in tracks[1:2]:
        first = min(max(round(middle / track.scale.step), 1), NEAR_LEADS)
        errors = track.errors[:, first - 1 : max(track.steps // 3, first)]
        errors = errors / (np.nanmax(np.abs(errors), initial=0) or 1.0)
        pairs = ~np.isnan(errors + errors[:, :1])
        slopes = np.sum(errors * errors[:, :1], 0, where=pairs) / np.sum(
            pairs * errors[:, :1] ** 2, 0, where=pairs
        )
        slopes = np.cumsum(np.nan_to_num(slopes, nan=1.0)) / np.arange(1, len(slopes) + 1)
        shares = np.interp(seconds / track.scale.step, first + np.arange(len(slopes)), slopes)
    return np.clip(shares, 0, 1)
