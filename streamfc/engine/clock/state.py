"""What the clock keeps for each series, and what it reads from a rule."""

import math
from typing import Annotated, get_args

import numpy as np

from streamfc._schema import seconds
from streamfc._times import DAY, MONTH
from streamfc._types import Floats
from streamfc.engine.memory.state import BaseRow, Block
from streamfc.engine.memory.structs import Int8, Int32, Single, Struct, doubles
from streamfc.engine.memory.table import Table
from streamfc.rules import Rule, SameStep

# What a step is measured in. DAYS follow the local clock; with ARRIVALS, times do not place anything.
SECONDS, DAYS, BUSINESS_DAYS, MONTHS, ARRIVALS = range(5)
# What a second value in a step does, in the order of `SameStep`.
LAST, FIRST, MEAN, SUM, MIN, MAX = range(6)
# The step is learned from this many of the last observations.
RECENT = 16
_NAMED_STEPS = {
    "auto": (math.nan, SECONDS),
    "arrival": (math.nan, ARRIVALS),
    "business_day": (DAY, BUSINESS_DAYS),
    "month": (MONTH, MONTHS),
    "quarter": (3 * MONTH, MONTHS),
    "year": (12 * MONTH, MONTHS),
}


class Clock(Struct):
    # The grid.
    time: float = math.nan  # of the origin
    step: float  # in seconds, nominal for calendar steps; NaN until it is learned
    unit: Int8
    grid_start: int  # the first step that has a time
    phase: Single  # how far times have lately run from the grid, in steps
    alone: bool  # the origin has had just one observation
    tallies: Block  # with `same_step = "mean"`, how many values each of the last steps holds
    # Doubtful times.
    held_time: float = math.nan  # an observation far ahead, waiting for another to bear it out
    held_value: float
    before_jump: float = -math.inf  # the origin's time before the last jump that no clock vouched for
    since_jump: Int32
    strays: Int32  # observations in a row that were too late
    # Learning the step.
    young: bool  # `times` and `values` hold every observation since `grid_start`
    doubts: Int8  # checks in a row that found another step,
    other_step: float  # and the last that they found
    arrivals: int  # arrival k is at k % RECENT in these two
    times: Annotated[Floats, doubles(RECENT)]
    values: Annotated[Floats, doubles(RECENT)]


class Counter(Struct):
    """A counter's last reading."""

    time: float = math.nan
    reading: float = math.nan


class ClockRow(BaseRow):
    clock: Clock
    counter: Counter


class ClockSettings(Struct):
    step: float  # NaN to learn it
    unit: Int8
    lateness: int
    same_step: Int8
    buckets: bool  # a step gathers the times from its start to the next, not those nearest it
    counter: bool
    stamp: bool
    zone: int  # where its time zone's changes start in `Tables.zones`,
    zone_size: int  # and how many there are


def configure(settings: ClockSettings, rule: Rule, zone: range) -> None:
    step, unit = _NAMED_STEPS.get(str(rule.step)) or (seconds(rule.step), SECONDS)
    settings.step = step
    settings.unit = DAYS if unit == SECONDS and step % DAY == 0 and len(zone) > 1 else unit
    settings.lateness, settings.same_step = rule.lateness, get_args(SameStep).index(rule.same_step)
    settings.buckets = step > 0 and rule.same_step not in ("last", "first")
    settings.counter, settings.stamp = rule.counter, rule.stamp
    settings.zone, settings.zone_size = zone.start, len(zone)


def start(table: Table[ClockRow, ClockSettings], index: int) -> None:
    clock, settings = table.row(index).clock, table.settings_of(index)
    clock.step, clock.unit = settings.step, settings.unit
    clear_tallies(table, index)


def clear_tallies(table: Table[ClockRow, ClockSettings], index: int) -> None:
    settings = table.settings_of(index)
    size = settings.lateness + 1 if settings.same_step == MEAN else 0
    table.set_block(table.row(index).clock.tallies, np.zeros(size))


def change_step(table: Table[ClockRow, ClockSettings], index: int, has_had_times: bool) -> None:
    """Follow a new rule's step or time zone. A step that was learned stays, unless the rule states one."""
    clock, settings = table.row(index).clock, table.settings_of(index)
    clock.young, clock.arrivals, clock.held_time = False, 0, math.nan
    if table.rule_of(index).step != "auto" or clock.unit == ARRIVALS:
        clock.step, clock.unit = settings.step, settings.unit
        clock.time = clock.time if has_had_times and clock.step > 0 else math.nan
