"""How the size of the errors varies with the time of day, the day of the week, or any other *rhythm*.

A rhythm is cut into parts, such as the hours of the day. At each knot, each part has a factor: the mean size
of its errors over the usual one. A step's factor is the product of its parts'. A feed with `hours` has one
more rhythm, whose two parts are the opening step of a session, and all the others.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel, lanes
from streamfc._times import DAY, MONDAY
from streamfc._types import Floats, Ints
from streamfc.engine.clock import cycles, grid, sessions
from streamfc.engine.clock.state import OPEN_HOURS
from streamfc.engine.forecast.knots import KNOTS, SHARES
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Struct
from streamfc.engine.memory.vectors import clip, fill, into_cycle, row_of

# A part's errors are averaged over about this many cycles, or this many errors if that is more.
CYCLES, LEAST_MEMORY = 14.0, 40.0
# A factor of 1 counts as this many errors, in a part of one step.
PRIOR = 2.0
# An error counts as at most this many times its part's factor, or times the second if that is more.
LARGEST, QUIET_FACTOR = 8.0, 0.5
LEAST_FACTOR = 0.01


class RhythmHead(Struct):
    """The fields of a `Rhythm`, with a period of 0 for the openings."""

    period: int
    parts: int
    seconds: float
    prior: float
    memory: float


class Rhythms(NamedTuple):
    """Views of a series' rhythms."""

    heads: Floats  # a `RhythmHead` for each
    parts: Floats  # for each part of each: how many errors it has had, and its factor at each knot
    places: Ints  # for each rhythm, the part of the origin and of each lead


def head_for(period: int, parts: int, seconds: float) -> RhythmHead:
    """Neighbouring errors say less than distant ones, so the prior counts for more in a longer part."""
    steps = max(period / parts, 1)
    prior, memory = PRIOR * steps**0.7, max(CYCLES * steps, LEAST_MEMORY)
    return RhythmHead.new(period=period, parts=parts, seconds=seconds, prior=prior, memory=memory)


@inlined
def part_size(rule: ForecastSettings) -> int:
    """It is even, so that parts can be copied as doubles."""
    return (rule.knots + 2) // 2 * 2


@inlined
def _count(r: Rhythms) -> int:
    return len(r.heads) // size_of(RhythmHead)


@inlined
def _head(r: Rhythms, number: int) -> RhythmHead:
    return view(RhythmHead, r.heads[number * size_of(RhythmHead) :])


@inlined
def _part(rule: ForecastSettings, r: Rhythms, number: int, lead: int) -> Floats:
    return row_of(r.parts, r.places[number * (rule.leads + 1) + lead], part_size(rule))


@kernel
def start(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, step: int) -> None:
    """Make a state of zeros that of a series which begins after `step`."""
    for place in range(row.forecast.rhythm_parts):
        fill(row_of(r.parts, place, part_size(rule))[1:], 1.0)
    for lead in range(1, rule.leads + 1 if len(r.heads) else 0):
        _place(t, rule, row, r, step, lead)


@kernel
def move_on(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, step: int) -> None:
    """Make `step` the origin."""
    for at in range(len(r.places) - 1):
        r.places[at] = r.places[at + 1]
    _place(t, rule, row, r, step, rule.leads)


@kernel
def _place(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, origin: int, lead: int) -> None:
    step, first, clock = origin + lead, 0, row.clock
    local = cycles.local_time(t, rule, row, step) - MONDAY * DAY
    for number in range(_count(r)):
        head, part = _head(r, number), 0
        if head.seconds and not math.isnan(local):  # By the step's middle, which has the leeway too.
            middle = local + min(clock.step, head.seconds / head.parts) / 2
            part = int(into_cycle(middle, head.seconds) / head.seconds * head.parts) % head.parts
        elif head.period:
            part = step % head.period * head.parts // head.period
        elif clock.unit == OPEN_HOURS and not math.isnan(clock.time):
            own = sessions.of(t.calendars, rule, clock.step, clock.time)
            sessions.mark_openings(own, clock.time, grid.after_origin(row, step), t.work[:1])
            part = int(t.work[0])
        r.places[number * (rule.leads + 1) + lead] = first + part
        first += head.parts


@inlined
def factor(rule: ForecastSettings, r: Rhythms, knot: int, lead: int) -> float:
    """Return a knot's factor for the step at this lead, which is 0 for the origin."""
    product = 1.0
    for number in range(_count(r)):
        product *= _part(rule, r, number, lead)[1 + knot]
    return max(product, LEAST_FACTOR)


@inlined
def errors_seen(rule: ForecastSettings, r: Rhythms) -> float:
    """Return how well the first rhythm knows the next step, as a multiple of its prior."""
    return float(_part(rule, r, 0, 1)[0] / _head(r, 0).prior) if len(r.heads) else 0.0


@kernel
def write_factors(rule: ForecastSettings, r: Rhythms, own: Floats, path: Floats) -> None:
    """Write each lead's `own` factor, and the root mean square of the one-step factors up to it."""
    knot, squares = 0, 0.0
    for lead in range(len(own)):
        knot += lead == KNOTS[knot] and knot + 1 < rule.knots
        before, after = factor(rule, r, max(knot - 1, 0), lead + 1), factor(rule, r, knot, lead + 1)
        own[lead] = before + (after - before) * SHARES[min(lead, len(SHARES) - 1)]
        squares += factor(rule, r, 0, lead + 1) ** 2
        path[lead] = squares
    for lead in lanes(len(path)):
        path[lead] = math.sqrt(path[lead] / np.int32(lead + 1))


@kernel
def learn(rule: ForecastSettings, r: Rhythms, knot: int, size: float) -> None:
    """Take the size of an error about the next step, over the usual one."""
    size /= factor(rule, r, knot, 1)
    for number in range(_count(r)):
        head, own = _head(r, number), _part(rule, r, number, 1)
        own[0] = min(own[0] + (knot == 0), head.memory)
        seen = clip(size * own[1 + knot], LEAST_FACTOR, LARGEST * max(own[1 + knot], QUIET_FACTOR))
        own[1 + knot] += (seen - own[1 + knot]) / (own[0] + head.prior)
