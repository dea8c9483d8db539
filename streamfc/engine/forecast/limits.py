"""Limits: Gaussian ones, and calibrated ones, which learn from their own misses.

A calibrated limit lies a multiple of the error's expected size (see `sizes`) from the forecast. The multiple
starts at its Gaussian value and tracks a quantile, for each level, side and lead: a miss raises it, and every
other step lowers it a little, so that it rests where misses are as rare as they should be.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel, lanes
from streamfc._types import Floats
from streamfc.engine.forecast.state import ForecastSettings
from streamfc.engine.memory.structs import Struct, singles
from streamfc.engine.memory.vectors import row_of

# A miss at lead 1 widens its limit by this share. At longer leads misses come in runs, so each does less.
RATE, HALVING_LEAD = 0.04, 8.0
# Young limits learn faster: three times as fast at first, and twice as fast after this many errors.
YOUTH = 250.0
# `Calibration.earlier` follows the multiples with a time constant of this many times the lead.
LAG = 4.0
LEAST_MULTIPLE, GREATEST_MULTIPLE = 0.02, 1e3
# The error of the forecast made this many steps before shows a slow departure, which lead 1 would follow.
DISTANT_LEAD = 12
LOWER, UPPER = range(2)


class Distant(Struct):
    error: float  # at DISTANT_LEAD, once transformed
    share: float  # the same, as a share of its limit's distance


class Age(Struct):
    errors: float  # how many have been seen


class Calibration(NamedTuple):
    age: Age
    multiples: Annotated[Floats, singles("levels", 2, "leads")]  # by level, side and lead
    # About what each was when the limit that is now judged was published. A run of misses has raised the
    # present one since, and by that the end of the run would not count.
    earlier: Annotated[Floats, singles("levels", 2, "leads")]


@inlined
def published(rule: ForecastSettings, numbers: Floats, level: int, side: int) -> Floats:
    """Return one limit, by lead, from a forecast's numbers: the leads, then each level's two limits."""
    return row_of(numbers, 1 + 2 * level + side, rule.horizon)


@inlined
def _near(rule: ForecastSettings, numbers: Floats, level: int, side: int) -> Floats:
    """The same, from numbers that have only the experts' leads."""
    return row_of(numbers, 1 + 2 * level + side, rule.leads)


@inlined
def _multiples(c: Calibration, rule: ForecastSettings, level: int, side: int) -> Floats:
    return row_of(c.multiples, 2 * level + side, rule.leads)


@kernel
def start(c: Calibration, rule: ForecastSettings) -> None:
    for i in range(len(c.multiples)):
        c.multiples[i] = c.earlier[i] = rule.quantiles[i // (2 * rule.leads)] * math.sqrt(math.pi / 2)


@inlined
def learn(c: Calibration, rule: ForecastSettings, errors: Floats, sizes: Floats, rounding: float) -> None:
    """Take the errors, by lead, of the forecasts made for this step, and the sizes that they were to have."""
    first_rate = RATE * (1 + 2 * YOUTH / (c.age.errors + YOUTH))
    c.age.errors += 1
    for line in range(2 * rule.levels):
        multiples, earlier = row_of(c.multiples, line, rule.leads), row_of(c.earlier, line, rule.leads)
        aim, sign = rule.tails[line // 2], 1.0 if line % 2 == UPPER else -1.0
        for lead in lanes(len(errors)):
            rate = first_rate * HALVING_LEAD / (HALVING_LEAD + lead) if sizes[lead] else 0.0
            is_miss = sign * errors[lead] > earlier[lead] * sizes[lead] + rounding
            moved = multiples[lead] * (1 + rate * (is_miss - aim))
            multiples[lead] = min(max(moved, LEAST_MULTIPLE), GREATEST_MULTIPLE)
            earlier[lead] += (multiples[lead] - earlier[lead]) / (1 + LAG * lead)


@inlined
def distant_lead(rule: ForecastSettings) -> int:
    return min(rule.leads, DISTANT_LEAD)


@inlined
def note_distant(
    distant: Distant, c: Calibration, rule: ForecastSettings, errors: Floats, sizes: Floats
) -> None:
    lead = distant_lead(rule) - 1
    if 0 < lead < len(errors) and rule.levels:
        multiple = _multiples(c, rule, rule.widest, UPPER if errors[lead] > 0 else LOWER)[lead]
        distant.error = errors[lead]
        distant.share = abs(errors[lead]) / (multiple * sizes[lead] + 1e-300)


@inlined
def write_calibrated(c: Calibration, rule: ForecastSettings, sizes: Floats, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`."""
    for level in range(rule.levels):
        for side in range(2):
            limit, multiples = _near(rule, out, level, side), _multiples(c, rule, level, side)
            sign = 1.0 if side == UPPER else -1.0
            for lead in lanes(rule.leads):
                limit[lead] = out[lead] + sign * multiples[lead] * sizes[lead]
    if rule.levels > 1:
        _nest(rule, out)


@kernel
def _nest(rule: ForecastSettings, out: Floats) -> None:
    """See that a higher level is never the narrower."""
    for level in range(rule.levels):
        for other in range(rule.levels):
            for side in range(2 if rule.tails[other] > rule.tails[level] else 0):
                outer, inner = _near(rule, out, level, side), _near(rule, out, other, side)
                for lead in range(rule.leads):
                    outer[lead] = (
                        max(outer[lead], inner[lead]) if side == UPPER else min(outer[lead], inner[lead])
                    )


@inlined
def write_gaussian(rule: ForecastSettings, sigma: float, errors: Floats, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`, from standard errors in units of `sigma`."""
    for level in range(rule.levels):
        lower, upper = _near(rule, out, level, LOWER), _near(rule, out, level, UPPER)
        size = sigma * rule.quantiles[level]
        for lead in lanes(rule.leads):
            lower[lead], upper[lead] = out[lead] - size * errors[lead], out[lead] + size * errors[lead]
