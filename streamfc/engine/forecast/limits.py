"""Limits: Gaussian ones, and calibrated ones, which learn from their own misses.

A calibrated limit lies multiple · shape · scale from the forecast. The scale follows the recent errors.
The shape starts from the ψ weights and becomes each lead's mean error. The multiple starts at its
Gaussian value and tracks a quantile, for each level, side and lead: a miss raises it, and every
other step lowers it a little, so that it rests where misses are as rare as they should be.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.forecast.errors import Errors
from streamfc.engine.forecast.state import ForecastSettings
from streamfc.engine.memory.structs import Struct, doubles, singles
from streamfc.engine.memory.vectors import row_of

# A miss at lead 1 widens its limit by this share. At longer leads misses come in runs, so each does less.
RATE, HALVING_LEAD = 0.07, 20.0
# A miss is judged by the present multiple, which a run of misses has raised since the limit was
# published. The aim is lowered by this much of what such a run adds, to make up for those not counted.
HINDSIGHT = 0.2
LEAST_MULTIPLE, GREATEST_MULTIPLE = 0.02, 1e3
# The ψ weights' shape counts as this many steps; errors are then averaged over up to SHAPE_MEMORY.
PRIOR_STEPS, SHAPE_MEMORY = 40.0, 1000.0
# The share of the recent scale in the limits; the rest is the slow one.
RECENT_SHARE = 0.5
# Errors on the data that a model was fitted to understate its later ones, by about this over their count.
OPTIMISM = 10.0
# The error of the forecast made this many steps before shows a slow departure, which lead 1 would follow.
DISTANT_LEAD = 12
LOWER, UPPER = range(2)


class Distant(Struct):
    error: float  # at DISTANT_LEAD, once transformed
    share: float  # the same, as a share of its limit's distance


class Limits(NamedTuple):
    scales: Annotated[Floats, doubles("horizon")]  # the scale at the last origins, newest first
    # These have no units, and so fit in single precision.
    shape: Annotated[Floats, singles("horizon")]  # the mean absolute error by lead, in units of the scale
    multiples: Annotated[Floats, singles("levels", 2, "horizon")]  # by level, side and lead


@inlined
def published(rule: ForecastSettings, numbers: Floats, level: int, side: int) -> Floats:
    """Return one limit, by lead, from a forecast's numbers: the leads, then each level's two limits."""
    return row_of(numbers, 1 + 2 * level + side, rule.horizon)


@inlined
def _multiples(limits: Limits, rule: ForecastSettings, level: int, side: int) -> Floats:
    return row_of(limits.multiples, 2 * level + side, rule.horizon)


@kernel
def start(limits: Limits, rule: ForecastSettings) -> None:
    for i in range(len(limits.multiples)):
        limits.multiples[i] = rule.quantiles[i // (2 * rule.horizon)] * math.sqrt(math.pi / 2)


@inlined
def scale(e: Errors) -> float:
    return RECENT_SHARE * e.scale + (1 - RECENT_SHARE) * e.slow_scale


@inlined
def learn(limits: Limits, e: Errors, rule: ForecastSettings, errors: Floats, rounding: float) -> None:
    """Take the errors, by lead, of the forecasts made for this step."""
    scales, shape = limits.scales, limits.shape
    for level in range(rule.levels):
        lower, upper = _multiples(limits, rule, level, LOWER), _multiples(limits, rule, level, UPPER)
        aim = rule.tails[level]
        for lead in range(len(errors)):
            rate = RATE * HALVING_LEAD / (HALVING_LEAD + lead)
            rate = rate if scales[lead] > rounding else 0.0  # A stuck series' limits have no width.
            hit, unit = 1 - rate * aim / (1 + HINDSIGHT * rate * (lead + 1)), shape[lead] * scales[lead]
            lower[lead] = _moved(lower[lead], hit + rate * (-errors[lead] > lower[lead] * unit + rounding))
            upper[lead] = _moved(upper[lead], hit + rate * (errors[lead] > upper[lead] * unit + rounding))
    known = e.count + PRIOR_STEPS
    for lead in range(len(errors)):
        size = min(abs(errors[lead]) / scales[lead], 8 * max(shape[lead], 1.0))
        change = (size - shape[lead]) / min(known - lead, SHAPE_MEMORY)
        shape[lead] = min(shape[lead] + change, 1e30) if scales[lead] > rounding else shape[lead]


@inlined
def _moved(multiple: float, factor: float) -> float:
    return min(max(multiple * factor, LEAST_MULTIPLE), GREATEST_MULTIPLE)


@inlined
def distant_lead(rule: ForecastSettings) -> int:
    return min(rule.horizon, DISTANT_LEAD)


@inlined
def note_distant(distant: Distant, limits: Limits, rule: ForecastSettings, errors: Floats) -> None:
    lead = distant_lead(rule) - 1
    if 0 < lead < len(errors) and rule.levels:
        multiple = _multiples(limits, rule, rule.widest, UPPER if errors[lead] > 0 else LOWER)[lead]
        distant.error = errors[lead]
        distant.share = abs(errors[lead]) / (multiple * limits.shape[lead] * limits.scales[lead] + 1e-300)


@inlined
def write_calibrated(
    limits: Limits, e: Errors, rule: ForecastSettings, widening: Floats, out: Floats
) -> None:
    """Write each level's limits after the forecasts in `out`."""
    size = scale(e) * (1 + OPTIMISM / (e.count + OPTIMISM))
    for level in range(rule.levels):
        for side in range(2):
            limit, multiples = published(rule, out, level, side), _multiples(limits, rule, level, side)
            signed = size if side == UPPER else -size
            for lead in range(rule.horizon):
                limit[lead] = out[lead] + signed * multiples[lead] * limits.shape[lead] * widening[lead]
    if rule.levels > 1:
        _nest(rule, out)


@kernel
def _nest(rule: ForecastSettings, out: Floats) -> None:
    """See that a higher level is never the narrower."""
    for level in range(rule.levels):
        for other in range(rule.levels):
            for side in range(2 if rule.tails[other] > rule.tails[level] else 0):
                outer, inner = published(rule, out, level, side), published(rule, out, other, side)
                for lead in range(rule.horizon):
                    outer[lead] = (
                        max(outer[lead], inner[lead]) if side == UPPER else min(outer[lead], inner[lead])
                    )


@inlined
def write_gaussian(rule: ForecastSettings, sigma: float, errors: Floats, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`, from standard errors in units of `sigma`."""
    for level in range(rule.levels):
        lower, upper = published(rule, out, level, LOWER), published(rule, out, level, UPPER)
        size = sigma * rule.quantiles[level]
        for lead in range(rule.horizon):
            lower[lead], upper[lead] = out[lead] - size * errors[lead], out[lead] + size * errors[lead]
