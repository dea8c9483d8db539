"""A series' forecasts and limits at every lead of a span, from all its scales."""

from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine import OutlookJob, TimeIndex
from streamfc.method import NEAR_LEADS
from streamfc.outlook.intervals import IntervalModel
from streamfc.outlook.reconciliation import path_of
from streamfc.outlook.scales import scales_of
from streamfc.outlook.tracks import Track, follow

# Each lead up to this is forecast. Beyond it only so many are, without any shape within the hour.
DENSE_LEADS, SPARSE_LEADS = 400_000, 50_000
# The outlook starts at the published forecast's last lead. Their difference fades over the horizon, or this
# many leads.
LEAST_SEAM = 12


class ForecastPath(NamedTuple):
    leads: Ints
    times: Floats
    forecast: Floats
    distances: Floats  # of each level's lower and upper limits from it, a row each
    total_distances: Floats  # the same for the sum over the span

    @property
    def total(self) -> float:
        return float(self.forecast @ np.diff(self.leads, prepend=0))

    def limits(self, past: OutlookJob) -> Floats:
        signs = np.resize([-1.0, 1.0], len(self.distances))[:, None]
        return np.asarray(np.clip(self.forecast + signs * self.distances, past.floor, ceiling_of(past)))


def ceiling_of(past: OutlookJob) -> float:
    return 1e308 if past.rule.maximum is None else past.rule.maximum


class ScaleForecasts:
    """The work that does not depend on how far ahead one looks."""

    def __init__(self, past: OutlookJob) -> None:
        self.past, self.tracks = past, [follow(scale) for scale in scales_of(past)]
        self.time_index: TimeIndex = self.tracks[0].scale.time_index
        self.interval_model = IntervalModel(self.tracks)

    def path(self, count: int) -> Floats:
        return np.minimum(path_of(self.tracks, count, self.past.floor), ceiling_of(self.past))

    def distances(self, leads: Ints, times: Floats) -> Floats:
        """Return those of the limits, before the errors' unevenness."""
        return self.interval_model.distances(times - self.time_index.grid.time, leads.astype(float))

    def forecast_path(self, count: int) -> ForecastPath:
        """Return it for this many leads."""
        grid, dense = self.time_index.grid, min(count, DENSE_LEADS) if self.time_index.is_even else count
        leads, times, forecast = np.arange(1, dense + 1), self.time_index.times(1, dense), self.path(dense)
        if count > dense:
            more = np.unique(np.linspace(dense + 1, count, SPARSE_LEADS).astype(np.int64))
            leads, times = np.append(leads, more), np.append(times, grid.time + grid.step * more)
            forecast = np.append(forecast, self._sparse_path(forecast, more, times[dense:]))
        distances = self.distances(leads, times) * self.interval_model.unevenness.at(forecast)
        mean = self.interval_model.of_mean(times[-1] - grid.time, count)
        return ForecastPath(leads, times, forecast, distances, count * mean)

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


def joined(forecast_path: ForecastPath, past: OutlookJob) -> ForecastPath:
    """Start with the forecast that was published, and leave it without a jump."""
    shared = min(past.published.shape[1], len(forecast_path.leads), DENSE_LEADS)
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
