"""Running means of a series and of its leading expert's one-step errors, from which `features` are made."""

import math
from typing import Annotated

from streamfc._compiled import inlined, quick_exp, quick_log
from streamfc._types import Floats
from streamfc.engine.forecast.errors import LARGEST, rounding
from streamfc.engine.memory.structs import Single, Struct, singles
from streamfc.engine.memory.vectors import clip

# The steps over which each is averaged.
BRIEF, LONG, UNIT_MEMORY = 8, 200, 1000
SCALE_MEMORIES = (3, 10, 40)
# The range of the values is drawn inwards over this many times the plan's memory.
RANGE_MEMORY = 10
# The usual change is a geometric mean, so that a wild reading hardly moves it. A change counts as at least
# this share of it, and a value in the mean level as at most so many times that.
LEAST_CHANGE, LARGEST_VALUE = 0.05, 8.0
# Until a series has changed, its usual change is this share of its value, over the square of its age.
FIRST_UNIT = 0.25
# A gap that is this many steps longer than the last is an outage.
OUTAGE = 12


class Summary(Struct):
    last: float  # value
    unit: float  # the usual size of a change, where there is one
    level: float  # the mean size of the values
    lowest: float  # of the values, drawn slowly inwards
    highest: float
    count: Single  # of the values, up to UNIT_MEMORY
    changes: Single  # likewise
    gap: Single
    last_gap: Single  # before the last value
    since_outage: Single
    missing_share: Single
    repeats: Single
    repeat_share: Single
    recent_repeat_share: Single
    zero_share: Single
    jump_rate: Single  # the share of steps at which the leading expert began a jump
    # Of the errors, in units of the usual one, and with any seasonal variance taken out:
    last_error: Single
    error_before: Single
    recent_bias: Single
    positive_share: Single
    skew: Single
    square: Single
    scales: Annotated[Floats, singles(len(SCALE_MEMORIES))]  # in usual changes


@inlined
def start(s: Summary) -> None:
    s.unit = 1.0


@inlined
def scoring_unit(s: Summary) -> float:
    """While a series has only been zero, its unit is made up for its limits, and must decide nothing else."""
    return s.unit if s.changes or s.last else rounding(0.0)


@inlined
def take_value(s: Summary, value: float, memory: float) -> None:
    """`memory` is the plan's, which is no less than its longest season."""
    s.since_outage = 0 if s.gap >= OUTAGE + s.last_gap else min(s.since_outage + 1, LONG)
    s.missing_share += (math.isnan(value) - s.missing_share) / BRIEF
    if math.isnan(value):
        s.gap += s.count > 0
        return
    if not s.count:
        s.last = s.lowest = s.highest = value
    change, s.count = abs(value - s.last), min(s.count + 1, UNIT_MEMORY)
    s.last_gap, s.gap = s.gap, 0
    is_repeat, rate = change <= rounding(value), 1 / min(s.count, LONG)
    if not is_repeat:
        s.changes = min(s.changes + 1, UNIT_MEMORY)
        growth = quick_exp(quick_log(LEAST_CHANGE + min(change / s.unit, 1e20)) / s.changes)
        s.unit = min(s.unit * growth if s.changes > 1 else change, 1e301)
    elif not s.changes:
        s.unit = (FIRST_UNIT * abs(value) if value else 1.0) / (s.count * s.count)
    s.unit, s.last = max(s.unit, rounding(0.0)), value
    s.repeats = min(s.repeats + 1, UNIT_MEMORY) if is_repeat else 0
    s.repeat_share += (is_repeat - s.repeat_share) * rate
    s.recent_repeat_share += (is_repeat - s.recent_repeat_share) / BRIEF
    s.zero_share += ((value == 0) - s.zero_share) * rate
    s.level += (min(abs(value), LARGEST_VALUE * (s.level + s.unit)) - s.level) * rate
    s.lowest = min(s.lowest + (value - s.lowest) / (RANGE_MEMORY * memory), value)
    s.highest = max(s.highest + (value - s.highest) / (RANGE_MEMORY * memory), value)


@inlined
def take_error(s: Summary, error: float, usual: float, count: float) -> None:
    """`error` and the `usual` one are in usual changes, and it is the last of `count`."""
    size = min(abs(error), LARGEST * max(usual, s.scales[0]))
    for k in range(len(SCALE_MEMORIES)):
        s.scales[k] += (size - s.scales[k]) / min(count, SCALE_MEMORIES[k])
    error, rate = error / usual, 1 / min(count, LONG)
    bounded = clip(error, -LARGEST, LARGEST)
    s.error_before, s.last_error = s.last_error, error
    s.recent_bias += (bounded - s.recent_bias) / BRIEF
    s.positive_share += ((error > 1e-3) - (error < -1e-3) - s.positive_share) * rate
    s.skew += (bounded * abs(bounded) - s.skew) * rate
    s.square += (min(error * error, 1e4) - s.square) * rate
