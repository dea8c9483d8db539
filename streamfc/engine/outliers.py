"""Telling a spike from a shift of level, and following the size of the errors.

An outlier reaches the models as a modest shock. Of the rest, the excess, none is published after one
outlier and most after two in a row; a longer run is adopted as a new level.
"""

import math

from streamfc._jit import inlined
from streamfc._types import Floats
from streamfc.engine.block import (
    COUNT,
    CROWDING,
    DECAY,
    ERROR,
    EXCESS,
    PREVIOUS,
    PULL,
    RUN,
    SCALE,
    SLOW_SCALE,
    WIDENING,
)

# In mean absolute errors: an outlier is beyond OUTLIER, or STILL_OUT after another, and counts as DAMPED.
OUTLIER, STILL_OUT, DAMPED = 7.0, 4.0, 3.0
# This many outliers in a row, on one side, are a new level.
NEW_LEVEL = 5
# The share of an excess that is expected to last one more step, after 1, 2, and 3 or more outliers.
PERSISTENCE = (0.0, 0.7, 0.9)
# When more of the steps than this start a run of outliers, it is the scale that is wrong.
CROWDED = 0.03
SCALE_MEMORY, SLOW_MEMORY = 10.0, 200.0
# Nothing is an outlier until this many errors have been seen.
LEAST_COUNT = 8


@inlined
def rounding(value: float) -> float:
    """Return the size below which an error about `value` is no more than rounding."""
    return 1e-12 * abs(value) + 1e-300


@inlined
def screen(s: Floats, value: float, expected: float, damped: bool) -> tuple[float, float]:
    """Take a value, and return what the models should see of it, and any shift of level to adopt."""
    error = value - expected
    scale = max(s[SCALE], s[SLOW_SCALE], rounding(expected))
    size, limit = abs(error) / s[WIDENING], OUTLIER * scale
    s[ERROR] = math.copysign(min(size / scale, DAMPED), error)
    # A run goes on until the series is well back, whatever the run itself has done to the recent scale.
    continued = s[RUN] > 0 and (s[EXCESS] > 0) == (error > 0) and size > STILL_OUT * s[SLOW_SCALE]
    outlying = continued or (size > limit and s[COUNT] >= LEAST_COUNT)
    s[CROWDING] += ((outlying and not continued) - s[CROWDING]) / 100
    if outlying and s[CROWDING] <= CROWDED:
        # A stuck series that comes to life moves from step to step, which a shifted one does not.
        size = min(size, max(limit, abs(value - s[PREVIOUS]) if continued and s[RUN] >= 2 else 0.0))
    s[SCALE] += (size - s[SCALE]) / min(s[COUNT] + 2, SCALE_MEMORY)
    s[SLOW_SCALE] += (size - s[SLOW_SCALE]) / min(s[COUNT] + 2, SLOW_MEMORY)
    s[PREVIOUS], run = value, s[RUN] + 1 if continued else 1.0
    s[RUN] = s[EXCESS] = 0.0
    if not (outlying and damped):
        return value, 0.0
    seen = expected + math.copysign(DAMPED * (s[SLOW_SCALE] if continued else scale) * s[WIDENING], error)
    if run >= NEW_LEVEL:
        return seen, value - seen
    s[RUN], s[EXCESS] = run, value - seen
    return seen, 0.0


@inlined
def next_excess(s: Floats) -> float:
    return float(s[EXCESS] * PERSISTENCE[min(int(s[RUN]), len(PERSISTENCE)) - 1]) if s[RUN] else 0.0


@inlined
def add_excess(s: Floats, forecast: Floats) -> None:
    """Add to each lead what is expected to be left by then of the excess and of the pull."""
    excess, pull = s[EXCESS], s[PULL]
    for lead in range(len(forecast) if excess or pull else 0):
        excess *= PERSISTENCE[min(max(int(s[RUN]), 1) + lead, len(PERSISTENCE)) - 1]
        forecast[lead] += excess + pull
        pull *= s[DECAY]
