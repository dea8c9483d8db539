"""Learning what follows a large departure, which a linear model of ordinary shocks gets wrong.

In one series a burst is over in minutes, and in another it is the start of a new level. So the error at each
lead is regressed on a few signs of a departure at its origin, and the forecast is corrected by the result. A
sign counts only for what it exceeds GATE mean absolute errors by, so that ordinary steps are left alone.

The present signs x count against the evidence, as in the Vovk-Azoury-Warmuth forecaster: the correction is
bᵀ(C + x xᵀ + λ)⁻¹x. A departure far larger than any before it is therefore hardly corrected at all.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel, lanes
from streamfc._types import Floats
from streamfc.arima.transform import BoxCox, forward
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import doubles, singles
from streamfc.engine.memory.vectors import clip, fill, push, row_of, sort
from streamfc.method import LOOKS_BACK

# The signs: the last value less the next forecast; the last error; the recent large errors, added up; and the
# next forecast less the median of the near past, and of the far past.
GAP, ERROR, DISPLACEMENT, NEAR, FAR, SIGNS = range(6)
# In mean absolute errors.
GATE, LARGEST = 2.0, 100.0
# The share of the displacement that is left a step later.
DISPLACEMENT_KEPT = 0.9
# A median is that of this many values, so many steps apart.
SAMPLES, NEAR_STRIDE = 9, 5
FAR_STRIDE = LOOKS_BACK // (SAMPLES - 1)
# The regression looks back over about this many steps.
MEMORY = 10_000.0
# λ: this many squared mean absolute errors, and this share of each sign's own sum of squares.
RIDGE, SHRINKAGE = 500.0, 0.3
SWEEPS = 4


class Evidence(NamedTuple):
    """Sums of products, fading with age, in squared mean absolute errors."""

    squares: Annotated[Floats, singles("corrects", SIGNS, SIGNS)]  # C: the signs with each other
    products: Annotated[Floats, singles("corrects", SIGNS, "leads")]  # b: the signs with the errors


class Signs(NamedTuple):
    past: Annotated[Floats, singles("corrects", SIGNS, "leads")]  # at the last origins, newest first
    sources: Annotated[Floats, doubles("corrects", SIGNS)]  # the displacement and the medians, by sign
    weights: Annotated[Floats, doubles("corrects", SIGNS)]  # (C + x xᵀ + λ)⁻¹x, times the scale
    room: Annotated[Floats, doubles("corrects", 2)]  # the least and the greatest correction


@inlined
def start(signs: Signs) -> None:
    if len(signs.sources):
        fill(signs.sources[NEAR:], math.nan)


@kernel
def learn(
    rule: ForecastSettings, evidence: Evidence, signs: Signs, errors: Floats, scale: float, largest: Floats
) -> None:
    """Take the uncorrected errors about a step, by lead. `largest` is spare room of that length."""
    h = rule.leads
    fill(largest, 0.0)
    for sign in range(SIGNS):
        past = row_of(signs.past, sign, h)
        for lead in range(len(errors)):
            largest[lead] = max(largest[lead], abs(past[lead]))
    for lead in range(len(errors)):  # An error that dwarfs its signs has another cause.
        most = 2 * largest[lead] + 4 * math.sqrt(lead + 1)
        largest[lead] = clip(errors[lead] / scale, -most, most)
    for sign in range(SIGNS):
        past, products = row_of(signs.past, sign, h), row_of(evidence.products, sign, h)
        for lead in lanes(len(errors)):
            products[lead] = _faded(products[lead]) + past[lead] * largest[lead]
        squares = row_of(evidence.squares, sign, SIGNS)
        for other in range(SIGNS):
            squares[other] = _faded(squares[other]) + past[0] * signs.past[other * h]


@inlined
def _faded(total: float) -> float:
    """Numbers near the least that a float can hold are slow to work with."""
    return total * (1 - 1 / MEMORY) if abs(total) > 1e-6 else 0.0


@kernel
def follow_medians(
    t: Tables, row: ForecastRow, transform: BoxCox, signs: Signs, step: int, work: Floats
) -> None:
    for sign in range(NEAR, SIGNS):
        stride, count = NEAR_STRIDE if sign == NEAR else FAR_STRIDE, 0
        if step % stride == 0:
            for sample in range(SAMPLES):
                work[count] = history.read(t, row, step - sample * stride)
                count += not math.isnan(work[count])
            sort(work[:count])
            signs.sources[sign] = forward(transform, work[count // 2]) if 2 * count > SAMPLES else math.nan


@kernel
def look_ahead(
    rule: ForecastSettings,
    evidence: Evidence,
    signs: Signs,
    value: float,
    error: float,
    forecast: float,
    scale: float,
) -> None:
    """Note the signs at a new origin, from its value, its error, and the next forecast."""
    h, sources, gate, any_sign = rule.leads, signs.sources, GATE * scale, False
    earlier = DISPLACEMENT_KEPT * sources[DISPLACEMENT]
    displacement = earlier + _beyond(error, gate)
    if abs(earlier) > gate and (displacement > 0) != (earlier > 0):  # The way back is no new departure.
        displacement = 0.0
    sources[DISPLACEMENT] = displacement if abs(displacement) > scale / 100 else 0.0
    for sign in range(SIGNS):
        size = value - forecast if sign == GAP else error if sign == ERROR else forecast - sources[sign]
        size = sources[sign] if sign == DISPLACEMENT else _beyond(size, gate)
        push(row_of(signs.past, sign, h), clip(size / scale, -LARGEST, LARGEST) if size else 0.0)
        any_sign |= size != 0
    # A correction goes no further than to where the series is, or has been.
    fill(signs.room, 0.0)
    for way in (value - forecast, sources[NEAR] - forecast, sources[FAR] - forecast, -sources[DISPLACEMENT]):
        if not math.isnan(way):
            signs.room[0], signs.room[1] = min(signs.room[0], way), max(signs.room[1], way)
    fill(signs.weights, 0.0)
    if any_sign:
        _solve(evidence, signs, h, scale)


@inlined
def _solve(evidence: Evidence, signs: Signs, h: int, scale: float) -> None:
    """Find the weights, by Gauss-Seidel."""
    for _ in range(SWEEPS):
        for sign in range(SIGNS):
            own, squares = signs.past[sign * h], row_of(evidence.squares, sign, SIGNS)
            rest = own * scale
            for other in range(SIGNS):
                rest -= (
                    (squares[other] + own * signs.past[other * h]) * signs.weights[other] * (other != sign)
                )
            signs.weights[sign] = rest / ((squares[sign] + own * own) * (1 + SHRINKAGE) + RIDGE)


@inlined
def _beyond(size: float, gate: float) -> float:
    """NaN gives zero."""
    return size - gate if size > gate else size + gate if size < -gate else 0.0


@inlined
def corrected(rule: ForecastSettings, evidence: Evidence, signs: Signs, lead: int, forecast: float) -> float:
    """Correct the forecast for the step `lead + 1` ahead."""
    total = 0.0
    for sign in range(SIGNS):
        total += signs.weights[sign] * evidence.products[sign * rule.leads + lead]
    return forecast + clip(total, signs.room[0], signs.room[1])
