"""A track's seasonal shape at any distance: its last cycles, less their own levels."""

import numpy as np

from streamfc._times import DAY, WEEK
from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, standardise
from streamfc.engine import Season
from streamfc.outlook.scales import Scale
from streamfc.outlook.tracks import Track

# Seasonal factors of an ARIMA model stand for a profile of this many cycles.
FACTOR_CYCLES = 7


def seasons_of(track: Track) -> dict[Season, float]:
    """Return the plan's seasons, weighed by their experts' σ as the blend would weigh them."""
    grid, experts = track.scale.job.grid, track.plan.experts
    found: dict[int, tuple[Season, float]] = {}
    for x in experts:
        season = x.season if x.diagnostics else None  # The others repeat a season, or have an untried one.
        if season and season.off_length and season.period * grid.step < WEEK:
            season = season._replace(period=grid.steps_in(WEEK))
        if season and len(track.scale.job.values) >= season.period:
            found.setdefault(season.period, (season, x.sigma))
    if not found:
        periods = {x.model.seasonal.period: x.sigma for x in experts if x.model.seasonal.period > 1}
        found = {period: (Season(period, FACTOR_CYCLES), sigma) for period, sigma in periods.items()}
    least = min((sigma for _, sigma in found.values()), default=0.0)
    weights = {season: (least / sigma) ** 10 if sigma else 1.0 for season, sigma in found.values()}
    return {season: weight / sum(weights.values()) for season, weight in weights.items()}


def shape_ahead(track: Track, count: int) -> Floats:
    """Return it for this many leads. It has a mean of zero."""
    shape = np.zeros(count)
    for season, weight in seasons_of(track).items():
        shape += weight * _repeated(track.scale, season, count)
    return shape


def swing_of(track: Track) -> float:
    """Return the standard deviation of the shape."""
    shape = shape_ahead(track, max((season.period for season in seasons_of(track)), default=1))
    return standardise(shape)[2] if shape.any() else 0.0


def _repeated(scale: Scale, season: Season, count: int) -> Floats:
    period, time_index = season.period, scale.time_index
    cycles = min(season.cycles, len(scale.job.values) // period)
    table = scale.job.values[len(scale.job.values) - cycles * period :].reshape(cycles, period)
    if np.isnan(table).all():
        return np.zeros(count)
    steps = np.arange(-table.size, count)
    if (
        time_index.is_even and scale.step < DAY and period * scale.step % DAY == 0
    ):  # It follows the local clock.
        times = time_index.times(1 - table.size, len(steps))
        shifts = time_index.local(times) - times
        steps += np.round((shifts - shifts[table.size]) / scale.step).astype(np.int64)
    aligned, places = np.full(table.size, np.nan), steps[: table.size] + table.size
    inside = (places >= 0) & (places < table.size)
    aligned[places[inside]] = (table.ravel() - _levels(table))[inside]
    profile = _smoothed(fill_gaps(_trimmed_means(aligned.reshape(cycles, period))), season.width)
    return np.asarray(season.share * (profile - profile.mean())[steps[table.size :] % period])


def _levels(table: Floats) -> Floats:
    """Return lines through the cycles' means, for each step."""
    cycles, period = table.shape
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    means = fill_gaps(np.nansum(table, axis=1) / np.where(counts >= counts.max() / 2, counts, np.nan))
    means = np.pad(means, 1, "reflect", reflect_type="odd")
    return np.asarray(np.interp((np.arange(table.size) + 0.5) / period, np.arange(cycles + 2) - 0.5, means))


def _trimmed_means(table: Floats) -> Floats:
    """Return the mean of the middle half of each column."""
    ranked, counts = np.sort(table, axis=0), np.count_nonzero(~np.isnan(table), axis=0)
    ranks, cut = np.arange(len(table))[:, None], (counts + 1) // 4
    kept = (ranks >= cut) & (ranks < counts - cut)
    return np.asarray(np.sum(ranked, axis=0, where=kept) / kept.sum(axis=0))


def _smoothed(profile: Floats, width: int) -> Floats:
    window = np.full(2 * width - 1, 1 / (2 * width - 1))
    return np.convolve(np.pad(profile, width - 1, "wrap"), window, "valid")
