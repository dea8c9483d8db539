"""Keeping jumps out of the experts, until it is known whether they last.

An expert takes an error far beyond its usual ones as an *excess*, not as a shock. It goes on following the
series less that excess, so it has two forecasts: with the jump, and without. The network says how much of
each to publish. The excess ends when the series comes back, or is adopted as a new level.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel, quick_log
from streamfc._types import Floats, Ints
from streamfc.engine.memory.structs import Single, Struct, doubles, singles, small_ints
from streamfc.engine.memory.vectors import clip
from streamfc.method import NEW_LEVEL

# An error is a jump beyond this many times the expert's recent or usual one, once it has had so many.
OUTLIER, LEAST_ERRORS = 6.0, 8
# A jump undoes the last new level, and is adopted at once, if it is within this share of its opposite.
UNDOES = 0.2
# How jumps have gone on is averaged over about this many, for their first step, their second, and later ones.
MEMORY, STAGES = 30, 3
# Before any is seen, a jump has this chance of lasting a step, and then so many times the odds at each stage.
FIRST_CHANCE, ODDS = 0.2, 10.0
# A random walk, such as a price, may jump to between these multiples of itself, as in a split. That has so
# much chance of lasting, which counts as so many seen. Any other jump of its own is first taken to be wild.
LARGEST_FALL, LARGEST_RISE, SPLIT_CHANCE, SPLIT_WEIGHT = 0.01, 10.0, 0.95, 8.0


class Jumps(NamedTuple):
    excesses: Annotated[Floats, doubles("columns")]
    shifts: Annotated[Floats, doubles("columns")]  # the last that was adopted
    ages: Annotated[Ints, small_ints("columns")]  # steps with an excess


class JumpRecord(Struct):
    """What became of the leading expert's jumps."""

    size: float  # the mean log of their first size, in usual errors
    adopted_share: Single
    ended: Single
    seen: Annotated[Floats, singles(STAGES)]
    kept: Annotated[Floats, singles(STAGES)]  # the share of the excess that was left a step later


@inlined
def screen(j: Jumps, column: int, error: float, limit: float) -> tuple[float, float]:
    """Take the error of an expert's forecast without its excess. Return its shock, and any shift to adopt."""
    excess, age, shift = j.excesses[column], j.ages[column] + 1, 0.0
    shock = error - excess
    if abs(error) <= min(limit, abs(shock)):
        shock, excess, age = error, 0.0, 0
    elif abs(shock) > limit:
        shock, excess = 0.0, error
        if abs(error + j.shifts[column]) < UNDOES * abs(j.shifts[column]):
            shift, excess, age, j.shifts[column] = error, 0.0, 0, 0.0
    if age >= NEW_LEVEL:
        shift, excess, age, j.shifts[column] = excess, 0.0, 0, excess
    j.excesses[column], j.ages[column] = excess, age
    return shock, shift


@inlined
def stage_of(age: int) -> int:
    return min(age, STAGES) - 1


@kernel
def note(r: JumpRecord, age: int, size: float, kept: float, has_ended: bool) -> None:
    """A jump of this age and size has gone on a step."""
    stage = stage_of(age)
    r.seen[stage] = min(r.seen[stage] + 1, MEMORY)
    r.kept[stage] += (clip(kept, 0.0, 1.0) - r.kept[stage]) / r.seen[stage]
    if age == 1:
        r.size += (quick_log(1 + size) - r.size) / r.seen[stage]
    if has_ended:
        r.ended = min(r.ended + 1, MEMORY)
        r.adopted_share += ((age == NEW_LEVEL - 1) - r.adopted_share) / r.ended


@kernel
def is_likely_to_last(r: JumpRecord, age: int, steps: int, walks: bool, log_ratio: float) -> bool:
    """Whether, by the record alone, a jump of this age will still be there so many steps later."""
    is_split = walks and math.log(LARGEST_FALL) < log_ratio < math.log(LARGEST_RISE)
    prior, weight = (SPLIT_CHANCE, SPLIT_WEIGHT) if is_split else (FIRST_CHANCE, 1.0)
    lasts = 0.0 if walks and age == 1 and not is_split else 1.0
    for stage in range(STAGES):
        chance = (r.seen[stage] * r.kept[stage] + weight * prior) / (r.seen[stage] + weight)
        prior = ODDS * chance / (ODDS * chance + 1 - chance)
        for length in range(age, min(age + steps, NEW_LEVEL)):
            lasts *= chance if stage_of(length) == stage else 1.0
    return lasts > 0.5
