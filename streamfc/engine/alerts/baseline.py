"""A series' usual level at each time of day, and how far from that it usually lies.

It takes days to move, so it does not follow a fault as a forecast does. It needs no plan, and so also serves
a series whose fit has found no season, such as a ratio that is wild at night.
"""

import math
from typing import Annotated

from streamfc._compiled import inlined
from streamfc._times import DAY, HOUR
from streamfc._types import Floats
from streamfc.engine.memory.structs import Int32, Single, Struct, singles
from streamfc.engine.memory.vectors import clip, fill, into_cycle

HOURS = 24
# The level over all hours is a mean of two days, and at least so many steps. An hour's is of so many days.
LEAST_MEMORY, DAYS = 1024.0, 5.0
# A departure counts as at most this many usual ones, and moves a level as if it were at most half as many.
LARGEST = 10.0
# No hour's usual departure is under this share of that over all hours.
QUIETEST = 0.2


class Baseline(Struct):
    count: Int32  # of the values seen
    level: float  # over all hours
    spread: float  # the mean size of a departure over all hours, or 0 until there has been one
    unit: float  # the first spread
    levels: Annotated[Floats, singles(HOURS)]  # what each hour adds, in that unit
    spreads: Annotated[Floats, singles(HOURS)]  # each hour's, as a share of `spread`
    lately: float  # the mean of the last few departures, however large
    noise: Single  # the usual size of a forecast's error, in that unit and at a usual hour


@inlined
def hour_of(local_time: float, step: float) -> float:
    """Return the time of day in hours, or NaN if the steps show none."""
    return into_cycle(local_time, DAY) / HOUR if step <= DAY / 4 else math.nan


@inlined
def usual_at(b: Baseline, hour: float, step: float) -> tuple[float, float]:
    """Return the level, and the share of `spread`. They go in straight lines between the hours' middles."""
    if math.isnan(hour):
        return b.level, 1.0
    own = min(int(hour), HOURS - 1)
    past = hour - own - 0.5 if step < HOUR else 0.0
    other = (own + (1 if past > 0 else HOURS - 1)) % HOURS
    level = b.levels[own] + abs(past) * (b.levels[other] - b.levels[own])
    share = b.spreads[own] + abs(past) * (b.spreads[other] - b.spreads[own])
    return b.level + b.unit * level, max(share, QUIETEST)


@inlined
def departure(b: Baseline, value: float, level: float, share: float) -> float:
    """Return it in usual ones."""
    return clip((value - level) / (b.spread * share), -LARGEST, LARGEST) if b.spread > 0 else 0.0


@inlined
def learn(b: Baseline, value: float, hour: float, step: float, share: float, size: float) -> None:
    """`size` is the value's `departure`."""
    b.count = min(b.count + 1, 1 << 30)
    if not b.spread > 0:
        b.level = value if b.count == 1 else b.level
        b.unit = b.spread = min(2 * abs(value - b.level) / b.count, 1e300)
        fill(b.levels, 0.0)
        fill(b.spreads, 1.0)
        return
    move, steps_a_day = clip(size, -LARGEST / 2, LARGEST / 2) * share * b.spread, 0.0
    if not math.isnan(hour):
        own, steps_a_day = min(int(hour), HOURS - 1), DAY / step
        # At first a day counts in proportion to its number, since the earliest knew no daily shape.
        rate = 1 / (max(steps_a_day / HOURS, 1.0) * min((b.count / steps_a_day + 1) / 2, DAYS))
        rate = min(rate, 1.0)
        b.levels[own] = clip(b.levels[own] + rate * move / b.unit, -1e30, 1e30)
        b.spreads[own] += rate * (min(abs(size), LARGEST / 2) * share - b.spreads[own])
    rate = 1 / min(b.count, max(LEAST_MEMORY, 2 * steps_a_day))
    b.level += rate * move
    b.spread = clip(b.spread * (1 + rate * (abs(size) * share - 1)), 1e-15 * abs(b.level) + 1e-300, 1e300)
