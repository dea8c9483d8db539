"""What a member comes to at one step, from its readings up to then."""

import math
from typing import NamedTuple

from streamfc._compiled import inlined
from streamfc.derived.terms import RATE
from streamfc.engine.batch import COUNTER, DELTA
from streamfc.engine.derived.state import (
    NEVER,
    NO_READING,
    TICKS,
    Member,
    Output,
    Trees,
    readings_of,
    step_of,
)

# `missed` for a member that has ended.
GONE = 1 << 20
# A counter whose reading came this soon after the last step's may have stopped there.
SHORT = 0.9


class Value(NamedTuple):
    """See `Operand`."""

    value: float
    missed: int
    sure: float
    is_unknown: bool


@inlined
def absent(is_unknown: bool) -> Value:
    return Value(math.nan, 0, 1.0, is_unknown)


@inlined
def add_reading(t: Trees, output: Output, member: Member, tick: int, value: float, lasted: float) -> None:
    """Keep it if it is the last of its step so far. The order in which they come makes no difference.

    Deltas that `lasted` only a part of a step are added up, each by its part.
    """
    (values, ages), is_part = readings_of(t, output, member), 0 < lasted < SHORT
    if is_part:
        value, member.interval = value * lasted, round(lasted * TICKS)
    if member.latest == NEVER:
        member.latest, ages[0], values[0] = tick, 0, value
        return
    at, step, later = 0, step_of(tick), min(max(tick - member.latest, 0), NO_READING)
    while at < len(ages) and ages[at] != NO_READING and step_of(member.latest - ages[at]) > step:
        at += 1
    if at == len(ages):
        return
    is_same_step = ages[at] != NO_READING and step_of(member.latest - ages[at]) == step
    if is_same_step and is_part:  # The same time again is a retry.
        values[at] = value = values[at] + (0.0 if member.latest - ages[at] == tick else value)
    if is_same_step and member.latest - ages[at] > tick:
        return
    for k in range(len(ages) - 1, at, -1):
        source = k if is_same_step else k - 1
        values[k], ages[k] = values[source], min(ages[source] + later, NO_READING)
    if later and not is_part:  # One missed reading must not make it seem slow.
        member.interval = min(later, member.interval * 5 // 4 + 1 if member.interval else later)
    member.latest = max(member.latest, tick)
    values[at], ages[at] = value, min(member.latest - tick, NO_READING)


@inlined
def last_up_to(t: Trees, output: Output, member: Member, step: int) -> tuple[int, int]:
    """Return that reading's place, and its ticks before the step's end: `hold` or more if it has none."""
    ages, beyond = readings_of(t, output, member).ages, member.latest - step * TICKS
    for k in range(len(ages) - 1):
        if ages[k] >= beyond:
            return k, output.hold if ages[k] == NO_READING else ages[k] - beyond
    return 0, output.hold


@inlined
def value_of(t: Trees, output: Output, member: Member, kind: int, k: int, age: int) -> Value:
    """`k` and `age` are those of `last_up_to`."""
    if age >= output.hold:
        return absent(False)
    values, ages = readings_of(t, output, member)
    gap = ages[k + 1] - ages[k] if ages[k + 1] != NO_READING and ages[k + 1] - ages[k] < output.hold else 0
    missed = GONE if member.has_ended and not k and age >= TICKS else 0 if age < gap else age // TICKS
    if member.declared == DELTA:  # Nothing is sent while nothing happens, so only a regular one is missed.
        is_known = age < TICKS or (age < 2 * TICKS and 0 < 2 * gap <= 3 * TICKS)
        is_in_parts = abs(gap - TICKS) < member.interval < SHORT * TICKS  # They may not fill a step exactly.
        rate = values[k] * TICKS / gap if is_in_parts and gap else values[k]
        return Value(rate, missed, 1.0, False) if is_known else Value(0.0, 0, 1.0, False)
    if member.declared > DELTA or not (member.declared == COUNTER or member.is_counter or kind >= RATE):
        return Value(values[k], missed, 0.0 if not gap and 0 < age < TICKS else 1.0, False)
    if not gap:
        return absent(age < TICKS)
    was_reset, share = values[k] < values[k + 1], gap / TICKS
    rise = values[k] if was_reset else values[k] - values[k + 1]
    return Value(
        rise / (share * output.step), missed, share if share < SHORT else 1.0, was_reset and age < TICKS
    )
