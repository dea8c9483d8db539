"""How the variance of a series' errors changes: by the time of day or of another cycle."""

import math

import numpy as np

from streamfc._times import DAY, WEEK, YEAR
from streamfc._types import Floats
from streamfc.engine import Expert, FitJob, Rhythm

# The parts into which the calendar's cycles are cut, and the most for any other.
PARTS = {3600.0: 12, DAY: 24, WEEK: 7, YEAR: 12}
MOST_PARTS, MOST_RHYTHMS = 24, 3
# With no profile to show it, a cycle's parts must differ by this many standard errors.
EVIDENCE = 4.0


def find_rhythms(
    job: FitJob, z: Floats, experts: tuple[Expert, ...], calendar: list[int]
) -> tuple[Rhythm, ...]:
    """Return the cycles of the variance.

    The present plan's come first, and stay, to keep what they learned.
    """
    periods = [x.season.period for x in experts if x.season] + [x.model.seasonal.period for x in experts]
    if any(x.season and x.season.off_length for x in experts):
        periods.append(job.grid.steps_in(WEEK))
    found = [_rhythm(job, period) for period in sorted(set(periods), reverse=True) if period > 1]
    others = (_rhythm(job, period) for period in calendar if period not in periods and 2 * period < len(z))
    found += [rhythm for rhythm in others if _varies(np.abs(np.diff(z)), rhythm)]
    kept = [rhythm for rhythm in job.plan.rhythms if rhythm.seconds or rhythm in found]
    return tuple(dict.fromkeys(kept + found))[:MOST_RHYTHMS]


def _rhythm(job: FitJob, period: int) -> Rhythm:
    for seconds, parts in PARTS.items():
        if job.grid.steps_in(seconds) == period and not math.isnan(job.grid.time):
            return Rhythm(period, parts if job.grid.week_steps else min(parts, period), seconds)
    return Rhythm(period, min(period, MOST_PARTS))


def _varies(sizes: Floats, rhythm: Rhythm) -> bool:
    """Whether the same parts have the larger changes cycle after cycle: Friedman's test."""
    cycles, parts = len(sizes) // rhythm.period, min(rhythm.parts, rhythm.period)
    table = sizes[-cycles * rhythm.period :].reshape(cycles, -1)
    edges = np.arange(parts) * rhythm.period // parts
    counts = np.add.reduceat(~np.isnan(table), edges, axis=1)
    if not counts.any():
        return False
    means = np.add.reduceat(np.nan_to_num(table), edges, axis=1) / np.where(counts, counts, np.nan)
    means = means[:, counts.any(axis=0)]
    means = means[np.isnan(means).mean(axis=1) < 0.5]
    ranks = np.sign(np.nan_to_num(means[:, :, None] - means[:, None, :])).sum(axis=2)
    freedom, total = means.shape[1] - 1, np.sum(ranks**2)
    statistic = freedom * np.sum(ranks.sum(axis=0) ** 2) / total if total else 0.0
    return bool(statistic > freedom + EVIDENCE * math.sqrt(2 * max(freedom, 1)))
