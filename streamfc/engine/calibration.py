"""Limits that learn from their own misses.

A limit lies multiple · shape · scale from the forecast. The scale follows the recent one-step errors.
The shape starts from the ψ weights and becomes each lead's mean error. The multiple starts at its
Gaussian value and tracks a quantile, for each level, side and lead: a miss raises it, and every
other step lowers it a little, so that it rests where misses are as rare as they should be.
"""

import math

from streamfc._jit import inlined, kernel
from streamfc._types import Floats, Record
from streamfc.engine.block import (
    COUNT,
    DISTANT_ERROR,
    DISTANT_LEAD,
    DISTANT_SHARE,
    SCALE,
    SLOW_SCALE,
    ErrorRecord,
)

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


@kernel
def start(r: ErrorRecord, rule: Record) -> None:
    for i in range(len(r.multiples)):
        r.multiples[i] = rule.quantiles[i // (2 * rule.horizon)] * math.sqrt(math.pi / 2)


@inlined
def scale(s: Floats) -> float:
    mixed = RECENT_SHARE * s[SCALE] + (1 - RECENT_SHARE) * s[SLOW_SCALE]
    return float(mixed)


@inlined
def learn(r: ErrorRecord, rule: Record, errors: Floats, rounding: float) -> None:
    """Take the errors, by lead, of the forecasts made for this step."""
    h, leads = rule.horizon, len(errors)
    for level in range(rule.levels):
        lower, upper, aim = (
            r.multiples[2 * level * h :],
            r.multiples[(2 * level + 1) * h :],
            rule.tails[level],
        )
        for lead in range(leads):
            rate = RATE * HALVING_LEAD / (HALVING_LEAD + lead)
            rate = rate if r.scales[lead] > rounding else 0.0  # A stuck series' limits have no width.
            hit, unit = 1 - rate * aim / (1 + HINDSIGHT * rate * (lead + 1)), r.shape[lead] * r.scales[lead]
            lower[lead] = _moved(lower[lead], hit + rate * (-errors[lead] > lower[lead] * unit + rounding))
            upper[lead] = _moved(upper[lead], hit + rate * (errors[lead] > upper[lead] * unit + rounding))
    known = r.scalars[COUNT] + PRIOR_STEPS
    for lead in range(leads):
        size = min(abs(errors[lead]) / r.scales[lead], 8 * max(r.shape[lead], 1.0))
        change = (size - r.shape[lead]) / min(known - lead, SHAPE_MEMORY)
        r.shape[lead] = min(r.shape[lead] + change, 1e30) if r.scales[lead] > rounding else r.shape[lead]


@inlined
def _moved(multiple: float, factor: float) -> float:
    return min(max(multiple * factor, LEAST_MULTIPLE), GREATEST_MULTIPLE)


@inlined
def note_distant(r: ErrorRecord, rule: Record, errors: Floats) -> None:
    """Keep the error of an earlier forecast, in which a slow departure shows that lead 1 follows."""
    lead = min(rule.horizon, DISTANT_LEAD) - 1
    if 0 < lead < len(errors) and rule.levels:
        multiple = r.multiples[(2 * rule.widest + (errors[lead] > 0)) * rule.horizon + lead]
        r.scalars[DISTANT_ERROR] = errors[lead]
        r.scalars[DISTANT_SHARE] = abs(errors[lead]) / (multiple * r.shape[lead] * r.scales[lead] + 1e-300)


@inlined
def write_limits(r: ErrorRecord, rule: Record, widening: Floats, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`."""
    h, size = rule.horizon, scale(r.scalars) * (1 + OPTIMISM / (r.scalars[COUNT] + OPTIMISM))
    for side in range(2 * rule.levels):
        limits, multiples, signed = out[(side + 1) * h :], r.multiples[side * h :], (side % 2 * 2 - 1) * size
        for lead in range(h):
            limits[lead] = out[lead] + signed * multiples[lead] * r.shape[lead] * widening[lead]
    for side in range(2 * rule.levels if rule.levels > 1 else 0):  # A higher level is never the narrower.
        for other in range(side % 2, 2 * rule.levels, 2):
            for lead in range(h if rule.tails[other // 2] > rule.tails[side // 2] else 0):
                inner, at = out[(other + 1) * h + lead], (side + 1) * h + lead
                out[at] = max(out[at], inner) if side % 2 else min(out[at], inner)
