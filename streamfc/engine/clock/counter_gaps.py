"""A counter's backlog. The history holds only rates, so the readings at the ends of gaps are kept here.

A late reading splits its gap in two, and each half's rise goes to the step in which that half ends. So in
whatever order they come, the rates are those that the readings so far would have given in order.
"""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.clock import imputation
from streamfc.engine.clock.counters import combined
from streamfc.engine.clock.state import ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import Struct
from streamfc.engine.memory.vectors import fill

# The longest this many gaps are kept. A new one outranks those whose end has left the history.
GAPS = 8
NONE = -1


class _End(Struct):
    time: float
    reading: float
    step: int
    covered: float  # the seconds over which that step's rate was measured


class _Gap(NamedTuple):
    """One whose ends have the same time is not in use."""

    before: _End
    after: _End


_SIZE = size_of(_Gap)
BLOCK_SIZE = GAPS * _SIZE


@inlined
def _gap(t: Tables, row: ClockRow, slot: int) -> _Gap:
    return view(_Gap, numbers_of(t, row.counter.gaps)[slot * _SIZE :])


@inlined
def clear(t: Tables, row: ClockRow) -> None:
    fill(numbers_of(t, row.counter.gaps), 0.0)


def close_between(gaps: Floats, start: float, end: float) -> list[int]:
    """Give up the gaps that overlap a period, and return the steps whose rates were measured across them."""
    steps = []
    for numbers in gaps.reshape(-1, _SIZE):
        before, after = view(_Gap, numbers)
        if before.time < min(end, after.time) and after.time >= start:
            steps.append(after.step)
            numbers[:] = 0.0
    return steps


@kernel
def find(t: Tables, row: ClockRow, time: float) -> int:
    for slot in range(row.counter.gaps.size // _SIZE):
        if _gap(t, row, slot).before.time < time < _gap(t, row, slot).after.time:
            return slot
    return NONE


@kernel
def contradicts(t: Tables, row: ClockRow, time: float, reading: float) -> bool:
    """Whether a reading is above one that claims to be later, with no reset between."""
    slot = find(t, row, time)
    return slot != NONE and _gap(t, row, slot).before.reading <= _gap(t, row, slot).after.reading < reading


@kernel
def note(
    t: Tables, row: ClockRow, time: float, reading: float, step: int, last_step: int, covered: float
) -> None:
    """Keep the gap from an earlier reading to the counter's last, whose step covers so many seconds."""
    c, slot = row.counter, _room_for(t, row, row.counter.time - time)
    if slot != NONE:
        _set(_gap(t, row, slot).before, time, reading, step, c.covered)
        _set(_gap(t, row, slot).after, c.time, c.reading, last_step, covered)


@kernel
def set_covered(t: Tables, row: ClockRow, step: int, covered: float) -> None:
    if step == row.history.n:
        row.counter.covered = covered
    for slot in range(row.counter.gaps.size // _SIZE):
        gap = _gap(t, row, slot)
        gap.before.covered = covered if gap.before.step == step else gap.before.covered
        gap.after.covered = covered if gap.after.step == step else gap.after.covered


@kernel
def split(t: Tables, rule: ClockSettings, row: ClockRow, step: int, time: float, reading: float) -> None:
    """Take a reading inside a gap. One that fits neither end is false, and changes nothing."""
    before, after = _gap(t, row, find(t, row, time))
    rises_to, rises_from = before.reading <= reading, reading <= after.reading
    was_reset = after.reading < before.reading
    if not (rises_to and rises_from) and not (was_reset and (rises_to or rises_from)):
        return
    if not was_reset:
        _add(
            t, rule, row, after.step, after.covered, before.reading - after.reading, before.time - after.time
        )
    if rises_from:
        _add(t, rule, row, after.step, after.covered, after.reading - reading, after.time - time)
    covered = after.covered if step == after.step else before.covered if step == before.step else 0.0
    if step != after.step and step != before.step:
        history.write(t, row, step, math.nan)
        imputation.mark(t, rule, row, step, False)
    if rises_to:
        covered = _add(t, rule, row, step, covered, reading - before.reading, time - before.time)
    last_time, last_reading, last_step, last_covered = after.time, after.reading, after.step, after.covered
    _set(after, time, reading, step, covered)
    slot = _room_for(t, row, last_time - time)
    if slot != NONE:
        _set(_gap(t, row, slot).before, time, reading, step, covered)
        _set(_gap(t, row, slot).after, last_time, last_reading, last_step, last_covered)


@kernel
def _add(
    t: Tables, rule: ClockSettings, row: ClockRow, step: int, covered: float, rise: float, seconds: float
) -> float:
    """Add a rise to a step, or with negative numbers remove it. Return the seconds that it then covers."""
    old = history.read(t, row, step)
    covered = 0.0 if math.isnan(old) else covered
    is_left = covered + seconds > 1e-9 * abs(seconds)
    if step >= history.oldest(row):
        rate = combined(rule, row.clock.step, old, covered, rise / seconds, seconds)
        history.write(t, row, step, rate if is_left else math.nan)
    set_covered(t, row, step, covered + seconds if is_left else 0.0)
    return covered + seconds


@kernel
def _room_for(t: Tables, row: ClockRow, length: float) -> int:
    """Return the slot of the shortest gap, if that is no longer than this."""
    chosen = NONE
    for slot in range(row.counter.gaps.size // _SIZE):
        before, after = _gap(t, row, slot)
        own = after.time - before.time if after.step > history.oldest(row) else 0.0
        if own <= length:
            chosen, length = slot, own
    return chosen


@inlined
def _set(end: _End, time: float, reading: float, step: int, covered: float) -> None:
    end.time, end.reading, end.step, end.covered = time, reading, step, covered
