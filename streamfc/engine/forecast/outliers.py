"""Telling a spike from a shift of level.

An outlier reaches the experts as a modest shock. The rest, the excess, is published only as far as it is
likely to last: see `persistence`. A run of outliers is adopted as a new level, and so is a single one that
undoes the last shift.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats, Ints
from streamfc.engine.forecast import persistence
from streamfc.engine.forecast.errors import Errors, follow_size, rounding
from streamfc.engine.forecast.persistence import FIRST_CHANCE, Persistence
from streamfc.engine.memory.structs import Int32, Single, Struct, doubles, small_ints
from streamfc.engine.memory.vectors import push
from streamfc.method import NEW_LEVEL

# In mean absolute errors: an outlier is beyond OUTLIER, or STILL_OUT after another, and counts as DAMPED.
OUTLIER, STILL_OUT, DAMPED = 6.0, 4.0, 4.0
# In the test for white residuals, an error counts as no more than this.
WHITENESS_CAP = 3.0
# An outlier has lasted if this share of it is left a step later. A volatile price often swings half way back.
LASTED, WALK_LASTED = 0.5, 0.2
# An outlier undoes the last shift if it is within this share of its opposite.
UNDOES = 0.2
# When more of the steps than this start a run of outliers, it is the scale that is wrong.
CROWDED = 0.05
# So it is when a run moves, from step to step, by this many times an outlier's size: the series was stuck.
UNSTUCK = 1000.0
# Without a fitted σ, it takes this many errors to know their size.
LEAST_COUNT = 8


class Outliers(Struct):
    knows_size: bool  # the errors' size was known from the start
    walks: bool  # the plan is that nothing beats the last value
    previous: float  # the last value
    repeats: Int32  # steps in a row with one and the same value
    crowding: Single  # the share of recent steps that started a run
    calm: Int32  # steps since the last outlier, up to one more than the horizon
    run: Int32  # outliers in a row
    before: float  # the forecast for the first of them,
    usual: float  # the mean absolute error until then,
    first_size: Single  # and the first one's size in those units
    excess: float  # what the experts did not see of the last,
    credible: float  # and as much of that as the series has given reason to believe
    jump: float  # how far the last run that was adopted took the series,
    shift: float  # how much of that was a shift of level,
    shift_age: float  # and the steps since


class Excesses(NamedTuple):
    """At the last origins, newest first."""

    credible: Annotated[Floats, doubles("leads")]
    runs: Annotated[Ints, small_ints("leads")]


@inlined
def screen(
    o: Outliers, p: Persistence, e: Errors, value: float, rhythm: float, damped: bool, is_priced: bool
) -> tuple[float, float]:
    """Take a value, and return what the experts should see of it, and any shift of level to adopt.

    `rhythm` is the factor of this step's errors. A quiet hour makes no outlier of an ordinary error.
    `is_priced` says that the value is one to which a price might jump.
    """
    error, widening = value - e.next, e.widening * max(rhythm, 1.0)
    scale = max(e.scale, e.slow_scale, rounding(e.next))
    size, limit = abs(error) / widening, OUTLIER * scale
    e.last = math.copysign(min(size / scale, WHITENESS_CAP), error)
    # A run goes on until the series is well back, whatever the run itself has done to the recent scale.
    continued = o.run > 0 and (o.excess > 0) == (error > 0) and size > STILL_OUT * e.slow_scale
    # Nor does that hide the way back from a shift.
    undoes = abs(error + o.jump) < UNDOES * abs(o.jump) and size > OUTLIER * e.slow_scale
    outlying = continued or undoes or (size > limit and (o.knows_size or e.count >= LEAST_COUNT))
    o.crowding += ((outlying and not continued) - o.crowding) / 100
    most = math.inf
    if outlying and o.crowding <= CROWDED:
        moved = abs(value - o.previous) if continued and o.run >= 2 else 0.0
        size = min(size, moved if moved > UNSTUCK * limit else limit)
        most = OUTLIER * o.usual if continued and size <= limit else most
    # An hour that is all but silent says little about the others.
    follow_size(e, min(size / min(rhythm, 1.0), max(size, limit)), most, min(2 * rhythm, 1.0))
    if o.run and not continued:
        left = (value - o.before) / (o.previous - o.before)
        persistence.note_run(p, o.run, left > (WALK_LASTED if o.walks else LASTED), o.first_size)
    o.previous, o.run, o.excess, o.credible = value, o.run if continued else 0, 0.0, 0.0
    if not (outlying and damped):
        return value, 0.0
    if undoes:
        o.run, o.jump = 0, 0.0
        return e.next, error
    return _take_outlier(o, p, e, value, widening, scale, is_priced)


@kernel
def _take_outlier(
    o: Outliers, p: Persistence, e: Errors, value: float, widening: float, scale: float, is_priced: bool
) -> tuple[float, float]:
    error, run, o.run = value - e.next, o.run + 1, 0
    if run >= NEW_LEVEL:
        persistence.note_run(p, run - 1, True, o.first_size)
        o.jump = value - o.before
        return e.next, error
    if run == 1:
        o.before, o.usual = e.next, max(e.slow_scale, rounding(e.next))
        o.first_size = min(abs(error) / widening / o.usual, 1e30)
    scale = scale if run == 1 else o.usual
    shock = DAMPED * scale * widening if scale > 20 * rounding(e.next) else 0.0  # An exact series stays so.
    seen = e.next + math.copysign(min(shock, 0.9 * abs(error)), error)
    o.run, o.excess = run, value - seen
    is_believed = run > 1 or (o.walks and is_priced)
    o.credible = o.excess * (1.0 if is_believed else persistence.familiarity(p, o.first_size))
    return seen, 0.0


@inlined
def excess_at(o: Outliers, p: Persistence, lead: int) -> float:
    """Return what is published of the excess, for the step `lead + 1` ahead."""
    return o.credible * persistence.share_left(p, o.walks, o.run, lead) if o.run else 0.0


@inlined
def disbelieved(o: Outliers, p: Persistence) -> float:
    """Return how much of the last value is most likely a wild reading."""
    if not o.run:
        return 0.0
    return o.excess if persistence.chance(p, o.walks, o.run) < FIRST_CHANCE else o.excess - o.credible


@inlined
def note_origin(o: Outliers, past: Excesses) -> None:
    o.calm = 0 if o.run else min(o.calm, len(past.runs)) + 1
    if o.calm <= len(past.runs):
        push(past.credible, o.credible)
        push(past.runs, o.run)


@inlined
def allow_for_excesses(o: Outliers, p: Persistence, past: Excesses, errors: Floats) -> None:
    """Take from the error at each lead what was published of an excess at its origin."""
    for lead in range(o.calm, len(errors)):
        if past.runs[lead]:
            errors[lead] -= past.credible[lead] * persistence.share_left(p, o.walks, past.runs[lead], lead)
