"""Telling a spike from a shift of level.

An outlier reaches the experts as a modest shock. Of the rest, the excess, none is published after one
outlier and most after two in a row; a longer run is adopted as a new level.
"""

import math

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.forecast.errors import Errors, follow_size, rounding
from streamfc.engine.forecast.pull import Pull
from streamfc.engine.memory.structs import Struct

# In mean absolute errors: an outlier is beyond OUTLIER, or STILL_OUT after another, and counts as DAMPED.
OUTLIER, STILL_OUT, DAMPED = 7.0, 4.0, 3.0
# This many outliers in a row, on one side, are a new level.
NEW_LEVEL = 5
# The share of an excess that is expected to last one more step, after 1, 2, and 3 or more outliers.
PERSISTENCE = (0.0, 0.7, 0.9)
# When more of the steps than this start a run of outliers, it is the scale that is wrong.
CROWDED = 0.03
# Nothing is an outlier until this many errors have been seen.
LEAST_COUNT = 8


class Outliers(Struct):
    previous: float  # the last value
    run: float  # outliers in a row
    excess: float  # what the experts did not see of the last one
    crowding: float  # the share of recent steps that started a run
    shift: float  # the last shift of level that was adopted,
    shift_age: float  # and the steps since
    repeats: float  # steps in a row with one and the same value


@inlined
def screen(o: Outliers, e: Errors, value: float, expected: float, damped: bool) -> tuple[float, float]:
    """Take a value, and return what the experts should see of it, and any shift of level to adopt."""
    error = value - expected
    scale = max(e.scale, e.slow_scale, rounding(expected))
    size, limit = abs(error) / e.widening, OUTLIER * scale
    e.last = math.copysign(min(size / scale, DAMPED), error)
    # A run goes on until the series is well back, whatever the run itself has done to the recent scale.
    continued = o.run > 0 and (o.excess > 0) == (error > 0) and size > STILL_OUT * e.slow_scale
    outlying = continued or (size > limit and e.count >= LEAST_COUNT)
    o.crowding += ((outlying and not continued) - o.crowding) / 100
    if outlying and o.crowding <= CROWDED:
        # A stuck series that comes to life moves from step to step, which a shifted one does not.
        size = min(size, max(limit, abs(value - o.previous) if continued and o.run >= 2 else 0.0))
    follow_size(e, size)
    o.previous, run = value, o.run + 1 if continued else 1.0
    o.run = o.excess = 0.0
    if not (outlying and damped):
        return value, 0.0
    seen = expected + math.copysign(DAMPED * (e.slow_scale if continued else scale) * e.widening, error)
    if run >= NEW_LEVEL:
        return seen, value - seen
    o.run, o.excess = run, value - seen
    return seen, 0.0


@inlined
def next_excess(o: Outliers) -> float:
    return float(o.excess * PERSISTENCE[min(int(o.run), len(PERSISTENCE)) - 1]) if o.run else 0.0


@inlined
def add_excess(o: Outliers, p: Pull, forecast: Floats) -> None:
    """Add to each lead what is expected to be left by then of the excess and of the pull."""
    excess, pull = o.excess, p.size
    for lead in range(len(forecast) if excess or pull else 0):
        excess *= PERSISTENCE[min(max(int(o.run), 1) + lead, len(PERSISTENCE)) - 1]
        forecast[lead] += excess + pull
        pull *= p.decay
