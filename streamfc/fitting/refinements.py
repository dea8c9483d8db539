"""What a profile may need besides its shape: to multiply, to grow, and to know dates and idle steps."""

import math

import numpy as np

from streamfc._compiled import kernel_entry
from streamfc._times import DAY, MONTH
from streamfc._types import Floats
from streamfc.arima.transform import BoxCox
from streamfc.engine import FitJob, Grid, Trial
from streamfc.fitting.seasons import LEADS, WORTH_IT, FoundSeason

# A profile that multiplies scales departures by itself plus one of these shares of its mean.
FLOORS = (0.05, 0.25, 1.0)
# Effects of dates are looked for in steps of at least this many seconds, after so many months or years.
LEAST_DATED_STEP, LEAST_DATES = 3600, 4
# Growth from cycle to cycle is shrunk to nothing at this many standard errors.
CHANCE = 2.0


def dated_spans(grid: Grid) -> dict[int, int]:
    """Return how many steps it takes to find effects of dates, by the months after which they recur."""
    if math.isnan(grid.time) or not LEAST_DATED_STEP <= grid.step <= DAY:
        return {}
    cycles = (1, 12) if grid.step == DAY else (1,)
    return {months: grid.steps_in(LEAST_DATES * months * MONTH) for months in cycles}


def multiplying(found: FoundSeason, z: Floats, transform: BoxCox) -> FoundSeason:
    """Return the profile as one that multiplies, if departures from it have grown and shrunk with it."""
    season = found.season
    zero = season.share * float(transform.apply(np.zeros(1))[0])
    typical = float(np.nanmean(found.values)) - zero
    least = season.share * float(np.nanquantile(z[-len(found.values) :], 0.01))
    if not transform.power or not typical > 1e-300 or least < zero - typical * FLOORS[0]:
        return found
    options = [found]
    for floor in FLOORS:
        sizes = (found.values - zero) / typical + floor
        unit = float(np.sqrt(np.nanmean(sizes**2)))
        base, slope = (floor - zero / typical) / unit, 1 / typical / unit
        options.append(found._replace(season=season._replace(base=base, slope=slope)))
    return min(options, key=lambda option: _carried_error(option, z))


def _carried_error(found: FoundSeason, z: Floats) -> float:
    """Return the log of the squared error of regressing the remainder on itself, summed over a few leads."""
    rest, sizes = found.remainder(z) / (np.nanmax(np.abs(z)) or 1.0), found.season.factors(found.values)
    return sum(left_by_regression(rest, sizes, lead) for lead in LEADS if lead < found.season.period)


@kernel_entry
def left_by_regression(rest: Floats, sizes: Floats, lead: int) -> float:
    """Return the log of that error at one lead. Each step's is multiplied by its size."""
    total, later, earlier, later_squares, earlier_squares, products = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(lead, len(rest)):
        if not math.isnan(rest[t] + rest[t - lead]):  # Welford's updates of the weighted means and sums.
            weight, up, before = sizes[t] * sizes[t], rest[t] - later, rest[t - lead] - earlier
            share = weight / (total := total + weight)
            later, earlier, weight = later + share * up, earlier + share * before, weight * (1 - share)
            later_squares += weight * up * up
            earlier_squares += weight * before * before
            products += weight * up * before
    return math.log(max(later_squares - products * products / (earlier_squares + 1e-300), 1e-300))


def with_dates(trial: Trial, job: FitJob, found: FoundSeason, z: Floats) -> FoundSeason:
    """Add the effects of days of the month, or of dates of the year, if they would have helped."""
    unit = float(np.nanmax(np.abs(z))) or 1.0
    best, least = found, WORTH_IT * _squared_changes(found.remainder(z), unit)
    for months, steps in dated_spans(job.grid).items():
        if len(z) >= steps:
            season = found.season._replace(dates=months)
            dated = found._replace(season=season, values=trial.with_dates(season, found.values))
            if (left := _squared_changes(dated.remainder(z), unit)) < least:
                best, least = dated._replace(useful=True), left
    return best


def _squared_changes(values: Floats, unit: float) -> float:
    return float(np.nansum((np.diff(values) / unit) ** 2))


def with_idle_steps(found: FoundSeason, values: Floats) -> FoundSeason:
    """Note whether the series has been zero at one point of its last three cycles."""
    period = found.season.period
    cycles = values[len(values) % period :].reshape(-1, period)[-3:]
    return found._replace(season=found.season._replace(idles=bool((cycles == 0).all(axis=0).any())))


def with_growth(found: FoundSeason, z: Floats) -> FoundSeason:
    """Note how much the series rises in a cycle, as far as that stands out from chance."""
    period = found.season.period
    cycles = z[len(z) % period :].reshape(-1, period)[-2 * found.season.cycles - 1 :]
    rises = np.array([np.mean(own) for row in np.diff(cycles, axis=0) if len(own := row[~np.isnan(row)])])
    if len(rises) < 2 or not (mean := float(rises.mean())):
        return found
    shrinkage = CHANCE**2 * float(np.var(rises / mean, ddof=1)) / len(rises)
    return found._replace(
        season=found.season._replace(growth=mean * (1 - shrinkage) if shrinkage < 1 else 0.0)
    )
