"""Finding the seasonal profiles that would have helped, had they been used."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfc._compiled import entry
from streamfc._times import DAY, WEEK, YEAR
from streamfc._types import Floats
from streamfc.arima.sample import quantiles, standardise
from streamfc.engine import FitJob, Season, TimeIndex, Trial
from streamfc.fitting.days_off import WEEKEND, DaysOff, find_days_off
from streamfc.fitting.periods import RARE, exact_period
from streamfc.method import MAX_CYCLES
from streamfc.rules import Rule

WIDTHS = (1, 2, 4, 8, 16, 32, 64)
LEADS = (1, 4, 12)
# A profile is judged on the last steps: this many, or one cycle if that is more.
JUDGED = 2048
# It must leave no more than this share of the squared changes, less a margin for chance.
USEFUL, CHANCE = 0.997, 6.0
# A refinement of a profile must leave no more than this share of its squared errors.
WORTH_IT = 0.98


class FoundSeason(NamedTuple):
    unexplained: float  # the share of the squared changes that the profile leaves
    season: Season
    values: Floats  # the profile at each of the last steps, smoothed and scaled
    useful: bool

    def remainder(self, z: Floats) -> Floats:
        """Return what the profile leaves of the last steps, for an ARIMA model to forecast."""
        profile = self.values[-len(z) :]
        return np.asarray((z[-len(profile) :] - profile) / self.season.factors(profile))


def cycles_for(period: int) -> int:
    return MAX_CYCLES if period <= 100 else 7 if period <= 2016 else 4


def readable_steps(rule: Rule) -> int:
    """Return how far back a step may read the history, even when it is run again for a late value."""
    return rule.history - 2 * rule.lateness - 64


def try_season(
    trial: Trial, job: FitJob, z: Floats, period: int, window: int, is_exact: bool = True
) -> FoundSeason | None:
    """Return the best profile of a period, for a series whose transformed history is `z`.

    Unless the period `is_exact`, as the calendar's are, a cycle may be no whole number of steps.
    """
    best: FoundSeason | None = None
    held = [x.season for x in job.plan.experts if x.season and x.diagnostics and x.season.period == period]
    kinds = list(_kinds(job, z, period))
    if kinds and not is_exact and (length := exact_period(z, period)) % 1 and length > 2:
        kinds.append(kinds[0]._replace(period=int(length), fraction=round(length % 1, 2)))
    # The last steps may be all working days, or all days off. So the kind in hand stays unless it is beaten,
    # and a day that they do not show is judged again on a week.
    for season in reversed(kinds) if held and held[0].off_length else kinds:
        found = _tune(trial, season, z, window)
        if found and (best is None or found.unexplained < WORTH_IT * best.unexplained):
            best = found
    if held and not (best and best.useful) and period * job.grid.step == DAY and window < 7 * period:
        return try_season(trial, job, z, period, 7 * period)
    return best


def _kinds(job: FitJob, z: Floats, period: int) -> Iterator[Season]:
    """Yield the plain season, then one that tells days off from working days, where the times allow it."""
    rule, grid = job.rule, job.grid
    most = readable_steps(rule) // period
    low, high = tame_range(z, period) if rule.is_damped else (0.0, 0.0)
    plain = Season(period, min(cycles_for(period), most), low=low, high=high)
    daily = period * grid.step == DAY
    weekly = period * grid.step == WEEK or (grid.step == DAY and period == grid.steps_in(YEAR))
    if most < 1:
        return
    if not grid.has_every_day or not (daily or (weekly and rule.holidays)):
        yield plain
        return
    off: DaysOff | None = WEEKEND
    if len(z) * grid.step > 5 * DAY:
        off = find_days_off(TimeIndex(rule, grid).local_times(1 - len(z), len(z)), z)
    if not rule.holidays:
        yield plain
    if off or rule.holidays:
        start, length = off or WEEKEND
        cycles = min(MAX_CYCLES, most) if daily else plain.cycles
        yield plain._replace(cycles=cycles, off_start=start, off_length=length)


def tame_range(z: Floats, period: int) -> tuple[float, float]:
    """Return the range outside which a reading is left out of the profile.

    It is the range of the common values and of each phase's median, widened by its own width on each side.
    """
    cycles = np.sort(z[len(z) % period :].reshape(-1, period)[-cycles_for(period) :], axis=0)
    counts, phases = np.count_nonzero(~np.isnan(cycles), axis=0), np.arange(period)
    common = quantiles(z[-max(cycles.size, JUDGED) :], RARE, 1 - RARE)
    low = np.min(cycles[counts // 2, phases], where=counts > 1, initial=common[0])
    high = np.max(cycles[(counts - 1) // 2, phases], where=counts > 1, initial=common[1])
    low, high = np.clip([2 * low - high, 2 * high - low], -1e308, 1e308).tolist()
    return (low, high) if low < high else (0.0, 0.0)


def _tune(trial: Trial, season: Season, z: Floats, window: int) -> FoundSeason | None:
    """Choose the smoothing and the share."""
    period = season.period
    raw = trial.profile(season, min(len(z), max(JUDGED, period, window)))
    recent = z[-len(raw) :]
    count = int(np.count_nonzero(~np.isnan(recent + raw)))
    if count < max(0.9 * min(period, JUDGED), 12):
        return None
    scale = standardise(recent)[2]
    recent = recent / scale
    limits = np.array([_large_change(np.where(np.isnan(raw), np.nan, recent), lead) for lead in LEADS])
    best: FoundSeason | None = None
    for width in WIDTHS:
        if width == 1 or width <= period // 8:
            smoothed = trial.smoothed(raw, width)
            unexplained, share = _explained(recent, smoothed / scale, period, limits)
            share = round(share, 3)
            if best is None or unexplained < best.unexplained:
                useful = unexplained < USEFUL - CHANCE * math.sqrt(width) / count
                best = FoundSeason(
                    unexplained, season._replace(width=width, share=share), share * smoothed, useful
                )
    return best


@entry
def _explained(z: Floats, seasonal: Floats, period: int, limits: Floats) -> tuple[float, float]:
    """Regress the series' changes over a few leads on the profile's; return what is left, and the slope.

    A rare large change that the profile does not explain either must not decide. So at each lead, it
    counts as no more than that lead's limit.
    """
    products, squares, leads = 0.0, 0.0, 0
    for k in range(len(limits)):
        lead, count, rise, expected_rise = LEADS[k], 0, 0.0, 0.0
        for t in range(lead, len(z) if lead < period else 0):
            change, expected = z[t] - z[t - lead], seasonal[t] - seasonal[t - lead]
            if not math.isnan(change + expected):
                count, rise, expected_rise = count + 1, rise + change, expected_rise + expected
        total, own_products, own_squares = 0.0, 0.0, 0.0
        for t in range(lead, len(z) if count else 0):
            # A profile rises with a trend, which is no season.
            change = z[t] - z[t - lead] - rise / count
            expected = seasonal[t] - seasonal[t - lead] - expected_rise / count
            if not math.isnan(change + expected):
                weight = (limits[k] / max(min(abs(change), abs(change - expected)), limits[k])) ** 2
                total += weight * change * change
                own_products += weight * change * expected
                own_squares += weight * expected * expected
        if total > 1e-18:
            products, squares, leads = (
                products + own_products / total,
                squares + own_squares / total,
                leads + 1,
            )
    if not leads:
        return 1.0, 0.0
    share = min(max(products / max(squares, 1e-300), 0.0), 1.0)
    return max(1 + share * (share * squares - 2 * products) / leads, 0.0), share


def _large_change(z: Floats, lead: int) -> float:
    changes = z[lead:] - z[:-lead]
    if not len(changes := changes[~np.isnan(changes)]):
        return 1.0
    sizes = np.abs(changes - changes.mean())
    return max(quantiles(sizes, 0.99)[0], float(sizes.mean()), 1e-300)
