"""What the clock keeps for each series, and what it reads from a rule."""

import math
from typing import Annotated

from streamfc._compiled import inlined
from streamfc._times import DAY
from streamfc._types import Floats, Ints
from streamfc.engine.memory.state import BaseRow, Block
from streamfc.engine.memory.structs import Int8, Int32, Single, Struct, doubles, small_ints

# What a step is measured in. DAYS follow the local clock; with ARRIVALS, times do not place anything.
SECONDS, DAYS, BUSINESS_DAYS, MONTHS, ARRIVALS, OPEN_HOURS = range(6)
# What a second value in a step does, in the order of `SameStep`.
LAST, FIRST, MEAN, SUM, MIN, MAX = range(6)
# What a step without an observation means, in the order of `Imputation`.
MISSING, UNCHANGED, ZERO = range(3)
# The step is learned from this many of the last observations.
RECENT = 16
# How many recurring closures are remembered: say a night, a lunch break, a weekend and a holiday.
CLOSURES = 4


class Closures(Struct):
    """Long gaps, by the times of the observations on each side when each was last seen."""

    starts: Annotated[Floats, doubles(CLOSURES)]
    ends: Annotated[Floats, doubles(CLOSURES)]
    periods: Annotated[Ints, small_ints(CLOSURES)]  # in days: 1, 7, or 0 until it has recurred


class Filling(Struct):
    """The step that a late value filled last, or the one before the last gap. It may take more values."""

    step: int
    tally: float  # how many it holds,
    earliest: float  # and from which times
    latest: float


class Clock(Struct):
    # The grid.
    time: float = math.nan  # of the origin
    step: float  # in seconds, nominal for calendar steps; NaN until it is learned
    unit: Int8
    ahead: int  # while a gap is being crossed, the steps by which `time` is ahead of the history
    grid_start: int  # the first step that has a time
    phase: Single  # how far times have lately run from the grid, in steps
    alone: bool  # the origin has had just one observation
    # Learning the step.
    young: bool  # `times` and `values` hold every observation since `grid_start`
    arrivals: int  # arrival k is at k % RECENT in these two
    times: Annotated[Floats, doubles(RECENT)]
    values: Annotated[Floats, doubles(RECENT)]
    unplaced: Int8  # how many of a young series' observations have no step on its grid
    doubts: Int8  # checks in a row that found another step,
    other_step: float  # the last that they found,
    doubted_since: float  # and the time from which they have
    step_since: float = -math.inf  # when the grid was laid
    patience: float  # seconds for which a shorter step must last before it is adopted
    new_step: float  # if not 0, the history is to be resampled to this step and unit
    new_unit: Int8
    # Times that may be wrong.
    held_time: float = math.nan  # an observation far ahead, waiting for another to confirm it
    held_value: float
    passed_over: bool  # an earlier observation has come since
    # the origin's time before the last jump that the wall clock did not confirm
    before_jump: float = -math.inf
    since_jump: Int32
    strays: Int32  # observations in a row that suggest a wrong clock,
    last_stray: float  # and the time of the last
    piled_up: Int8  # values without times in the origin's step, if that follows a gap
    closures: Closures
    # Values.
    tallies: Block  # with `same_step = "mean"`, how many values each of the last steps holds
    filling: Filling
    imputed: Block  # with `silence`, a bit for each of the last steps that had no observation
    last_value: float = math.nan  # the latest reading, which `silence = "unchanged"` repeats
    invalid: int  # readings that lay outside `valid`


class Counter(Struct):
    time: float = math.nan  # of the last reading
    reading: float = math.nan
    covered: float  # the seconds over which the origin's rate was measured
    usual: float  # the mean of its recent rates
    peak_time: float = math.nan  # the last reading before a fall, while that may have been a false one,
    peak: float = math.nan
    trough: float  # the reading that fell,
    rises: Int8  # and the rises since
    falls: Single  # the share of recent readings that fell
    erratic: bool  # too many have
    gaps: Block  # see `counter_gaps`


class ClockRow(BaseRow):
    clock: Clock
    counter: Counter


class ClockSettings(Struct):
    step: float  # NaN to learn it
    unit: Int8
    lateness: int
    backfill: bool
    history: int  # the most steps that a series may hold
    same_step: Int8
    buckets: bool  # a step gathers the times from its start to the next, not those nearest it
    imputation: Int8
    counter: bool
    by_rise: bool  # a counter whose readings in one step make one rate
    at_step_end: bool  # a step is published once, when it is over
    says_complete: bool  # its messages do
    fills_up: bool  # a step's value grows with each observation in it
    circular: float  # the period of an angle, or 0
    plain: bool  # values go into new steps as they are: there is no silence, counter, angle or tally
    lowest: float  # `valid`
    highest: float
    is_derived: bool  # each of its values is the last word on its step, even a missing one
    stamp: bool
    ahead: bool
    has_hours: bool
    has_holidays: bool
    open_seconds: float  # in a usual week
    open_days: int
    openings_apart: (
        float  # every session opens a multiple of this after the others on the clock; 0 if at once
    )
    # Where its tables start in `Tables.calendars`, and how many entries they have.
    zone: int
    zone_size: int
    sessions: int
    session_count: int
    days: int
    day_count: int
    holidays: int
    holiday_count: int


@inlined
def unit_for(rule: ClockSettings, step: float) -> int:
    """Return the unit of a step that is a plain length of time."""
    if rule.has_hours and step <= DAY:
        return BUSINESS_DAYS if step == DAY else OPEN_HOURS
    return DAYS if step % DAY == 0 and rule.zone_size > 1 else SECONDS
