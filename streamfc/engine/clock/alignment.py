"""Matching one series' steps with another's.

Without a grid of times, steps match by number. A slower series' value holds until its next.
"""

import math

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry
from streamfc._times import DAY
from streamfc._types import Floats, Ints
from streamfc.engine.clock import grid
from streamfc.engine.clock.state import ARRIVALS, BUSINESS_DAYS, OPEN_HOURS, SECONDS, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.table import Table

# No step lies further from an origin.
FURTHEST = float(1 << 50)


@inlined
def _go_by_number(row: ClockRow, other: ClockRow) -> bool:
    own, its = row.clock, other.clock
    has_no_step = math.isnan(own.step) and math.isnan(its.step)
    return math.isnan(own.time + its.time) or has_no_step or ARRIVALS in (own.unit, its.unit)


@kernel
def matching_step(t: Tables, row: ClockRow, other: ClockRow, step: int, time: float) -> int:
    """Return the other series' step at this one's `step`, whose time may be given if it is known."""
    own, its = row.clock, other.clock
    if _go_by_number(row, other):
        return step
    its_step = its.step if its.step > 0 else own.step
    if math.isnan(time):
        length, steps = own.step if own.step > 0 else its_step, grid.after_origin(row, step)
        time = grid.time_after(t.calendars, t.rules[row.rule], own.unit, length, own.time, steps)
    is_slower = its_step > own.step
    distance = (time - its.time) / its_step + (own.step / its_step / 2 if is_slower else 0.5)
    if its.unit == OPEN_HOURS:  # Its last open step holds while it is closed.
        time -= (its_step - own.step) / 2 if is_slower else 0.0
    elif its.unit == BUSINESS_DAYS:
        time = its.time + DAY * np.floor(distance)
    if its.unit in (OPEN_HOURS, BUSINESS_DAYS):
        distance = grid.locate(t.calendars, t.rules[other.rule], its.unit, its_step, its.time, time)[0]
    return other.history.n + math.floor(max(min(distance, FURTHEST), -FURTHEST))


@inlined
def first_step_on(t: Tables, row: ClockRow, other: ClockRow, its_step: int) -> int:
    """Return a step such that all before it match steps of the other's before `its_step`."""
    if _go_by_number(row, other):
        return its_step
    own, its = row.clock, other.clock
    if own.unit == SECONDS and its.unit == SECONDS and own.step == its.step:
        return matching_step(t, other, row, its_step, math.nan) - 1
    return matching_step(t, other, row, its_step - 1, math.nan) - 1


@inlined
def steps_between(row: ClockRow, other: ClockRow) -> int:
    """Return how many of the other's steps one of this series' takes, and at least 1."""
    ratio = row.clock.step / other.clock.step
    return round(min(ratio, FURTHEST)) if ratio > 1 else 1


@kernel
def latest_value(t: Tables, other: ClockRow, step: int, among: int) -> float:
    """Return the last value among so many steps up to `step`, or NaN."""
    for each in range(min(step, other.history.n), max(step - among, history.oldest(other) - 1), -1):
        value = history.read(t, other, each)
        if not math.isnan(value):
            return value
    return math.nan


@kernel_entry
def _align(tables: Tables, index: int, other: int, first: int, steps: Ints, values: Floats) -> None:
    t = spans(tables)
    row: ClockRow = t.rows[index]
    its: ClockRow = t.rows[other]
    time, clock = math.nan, row.clock
    for k in range(len(steps)):
        if clock.unit == OPEN_HOURS:  # From the last, so that no session is walked over twice.
            start, apart = (time, 1) if k else (clock.time, first)
            time = grid.time_after(t.calendars, t.rules[row.rule], clock.unit, clock.step, start, apart)
        steps[k] = matching_step(t, row, its, row.history.n + first + k, time)
        values[k] = latest_value(t, its, steps[k], steps_between(row, its))


def aligned(
    table: Table[ClockRow, ClockSettings], index: int, other: int, first: int, count: int
) -> tuple[Ints, Floats]:
    """Return the other series' steps and values at this one's steps, from `first` after its origin on."""
    steps, values = np.empty(count, np.int64), np.empty(count)
    _align(table.arrays, index, other, first, steps, values)
    return steps, values
