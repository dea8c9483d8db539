"""The blend's one-step errors and their size, all on the transformed scale, and with any rhythm taken out."""

import math

from streamfc._compiled import inlined
from streamfc.engine.memory.structs import Struct

# The mean absolute error is taken four times, over about so many steps.
QUICK_MEMORY, SCALE_MEMORY, SLOW_MEMORY, LONG_MEMORY = 3.0, 10.0, 200.0, 3000.0
# The longest is at most this many times the slow one, so that a series which calms down need not wait for it.
LONG_CEILING = 5.0
# A lead has been scored once the errors seen are this many times the lead. The first so many need one.
SCORED_AFTER, SOON_SCORED = 3, 24


class Errors(Struct):
    count: float  # of the errors seen
    next: float  # the blend's next forecast, before any excess or correction
    published: float  # and after
    profile: float  # the first seasonal profile at the origin, or 0,
    next_profile: float  # and at the next step
    idle: bool  # the next step is one that is always zero
    since_outage: float  # steps since the start, or since many were missed
    widening: float  # by what factor missing steps have raised the next error's size
    quick_scale: float
    scale: float
    slow_scale: float
    long_scale: float
    last: float  # the last error, in units of the scale, and damped
    gave_way: float  # 1 while the fallback forecasts alone, because it does clearly better


@inlined
def start(e: Errors, size: float) -> None:
    e.next, e.published, e.widening = math.nan, math.nan, 1.0
    e.quick_scale = e.scale = e.slow_scale = e.long_scale = size


@inlined
def follow_size(e: Errors, size: float, most: float, weight: float) -> None:
    """The slow scales take no more than `most`, so that they do not remember one incident for long."""
    change = weight / (e.count + 2)
    e.quick_scale += (size - e.quick_scale) * max(change, weight / QUICK_MEMORY)
    e.scale += (size - e.scale) * max(change, weight / SCALE_MEMORY)
    size = min(size, most)
    e.slow_scale += (size - e.slow_scale) * max(change, weight / SLOW_MEMORY)
    e.long_scale += (size - e.long_scale) * max(change, weight / LONG_MEMORY)
    e.long_scale = min(e.long_scale, LONG_CEILING * e.slow_scale)


@inlined
def scored_leads(e: Errors) -> int:
    count = int(e.count)
    return max(count // SCORED_AFTER, min(count, SOON_SCORED), 1)


@inlined
def recent_size(e: Errors) -> float:
    return (e.quick_scale + e.scale) / 2


@inlined
def steady_size(e: Errors) -> float:
    return (e.slow_scale + e.long_scale) / 2


@inlined
def rounding(value: float) -> float:
    """Return the size below which an error about `value` is no more than rounding."""
    return 1e-12 * abs(value) + 1e-300
