"""Trying each likely period, and keeping the profiles that are seasons of their own."""

from streamfc._times import WEEK
from streamfc._types import Floats
from streamfc.arima.transform import BoxCox
from streamfc.engine import FitJob, Plan, Trial
from streamfc.fitting import periods
from streamfc.fitting.refinements import multiplying, with_dates, with_growth, with_idle_steps
from streamfc.fitting.seasons import FoundSeason, try_season


def find_seasons(
    job: FitJob, transform: BoxCox, z: Floats, candidates: list[int], window: int
) -> list[FoundSeason]:
    """Return the profiles that could be tried, best first."""
    peaks: list[int] = []
    if job.rule.seasons == "auto":
        peaks = periods.peak_periods(z)
        # An autocorrelation peak close to a calendar period is taken to be that period.
        peaks = [p for p in peaks if all(abs(p - c) > c // 30 for c in candidates)]
        candidates = candidates + peaks
    if not any(2 * period <= len(z) for period in candidates):
        return []
    trial = Trial(job, Plan((), transform) if not job.rule.given else job.plan)
    tried = (
        try_season(trial, job, z, period, window, period not in peaks)
        for period in candidates
        if 2 * period <= len(z)
    )
    ranked = sorted((found for found in tried if found), key=lambda found: found.unexplained)
    # With under three cycles the profile cannot trim outliers, and would repeat an old incident. So such a
    # period is dropped if a shorter one explains as much.
    doubtful = peaks + [p for p in candidates if job.rule.seasons == "auto" and len(z) < 3 * p]
    kept = [
        f
        for f in ranked
        if not (f.season.fraction or f.season.period in doubtful)
        or not any(_echoes(f, other) for other in ranked)
    ]
    if job.rule.model != "auto":  # A model that the rule states is of the series less a profile, and no more.
        return kept
    refined = [_refined(trial, job, transform, z, found) for found in kept]
    return sorted(refined, key=lambda found: not found.season.dates)


def _refined(trial: Trial, job: FitJob, transform: BoxCox, z: Floats, found: FoundSeason) -> FoundSeason:
    """The week's profile carries the effects of dates even if it has no shape of its own."""
    if found.useful:
        found = with_growth(with_idle_steps(multiplying(found, z, transform), job.values), z)
    is_week = found.season.period == job.grid.steps_in(WEEK)
    return with_dates(trial, job, found, z) if found.useful or is_week else found


def _echoes(found: FoundSeason, other: FoundSeason) -> bool:
    """Whether a season is only several cycles of another, and no better for being longer."""
    length, its_length = (each.season.period + each.season.fraction for each in (found, other))
    cycles = round(length / its_length)
    multiple = cycles > 1 and abs(length - cycles * its_length) < cycles // 3 + 0.5
    return multiple and found.unexplained > 0.85 * other.unexplained
