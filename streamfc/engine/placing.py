"""Putting an observation at its step, and laying the grid again when the step turns out to be another."""

import math

from streamfc._jit import inlined, kernel
from streamfc._span import singles
from streamfc._types import Record
from streamfc.engine import block, grid, history, spacing, timeline, watchdog
from streamfc.engine.layout import FIRST, MAX, MEAN, MIN, RECENT, SECONDS, SUM, Tables
from streamfc.engine.zones import DAY

# The grid moves when times have run this many steps from it, so a drifting clock skips no step.
PHASE_TOLERANCE = 0.1
# A new step is adopted once this many checks in a row, RECENT observations apart, have found it.
DOUBTS = 3


@inlined
def longest_leap(rule: Record) -> int:
    """Return the most steps that the origin can move and leave the next good observation in time."""
    return int(max(rule.lateness + 1, 2))


@inlined
def move_time(t: Tables, rule: Record, row: Record, steps: int, time: float) -> None:
    """Set the origin's time, `steps` on, for an observation at `time`."""
    if row.unit != SECONDS:
        row.time = grid.start_of_step(t.zones, rule, row, time)
        return
    row.time += steps * row.step
    off = (time - row.time) / row.step
    if abs(off) < 1e-3 and not rule.buckets:  # Keeps rounding from building up in a step such as 0.1 s.
        row.time = time
    elif row.alone and not rule.buckets:
        row.phase += (off - row.phase) / 8
        if abs(row.phase) > PHASE_TOLERANCE:
            row.time, row.phase = row.time + round(60 * row.phase) * row.step / 60, 0.0


@inlined
def tally(rule: Record, row: Record, step: int) -> int:
    """Return where in the heap the values that make up a recent step's mean are counted."""
    return int(block.settled(row) + row.state_size + step % (rule.lateness + 1))


@kernel
def merge(t: Tables, rule: Record, row: Record, step: int, value: float) -> None:
    """Write a value to the history, by `same_step` if the step has one."""
    old = history.read(t, row, step)
    if rule.same_step == MEAN:
        count = 0.0 if math.isnan(old) else max(t.heap[tally(rule, row, step)], 1.0)
        t.heap[tally(rule, row, step)] = count + (not math.isnan(value))
        value = old + (value - old) / (count + 1) if count else value
    elif not math.isnan(old + value):
        how = rule.same_step
        value = (
            old
            if how == FIRST
            else min(old, value)
            if how == MIN
            else max(old, value)
            if how == MAX
            else value
        )
        value = block.clip(old + value, -1e300, 1e300) if how == SUM else value
    if not math.isnan(value):
        history.write(t, row, step, value)


@inlined
def remember(row: Record, time: float, value: float) -> None:
    row.times[row.arrivals % RECENT], row.values[row.arrivals % RECENT] = time, value
    row.arrivals += 1
    row.young &= row.arrivals <= RECENT


@kernel
def review_step(t: Tables, rule: Record, row: Record, force: bool) -> None:
    """Compare the step with the last few times, and lay the grid again if it is wrong."""
    oldest, newest = row.times[row.arrivals % RECENT], row.times[(row.arrivals - 1) % RECENT]
    if not row.young and row.step != DAY and abs((newest - oldest) / row.step - (RECENT - 1)) < 0.3:
        row.doubts = 0
        return
    step, unit, regular = (row.step, row.unit, 1.0) if rule.step > 0 else spacing.estimate(t, rule, row)
    if row.young:
        if step > 0 and (force or unit != row.unit or not abs(step / row.step - 1) < 0.002):
            _regrid(t, rule, row, step, unit)
        return
    if math.isnan(row.step):  # Every earlier time was one and the same.
        row.step, row.unit, row.time = step, unit, newest
        return
    change = abs(math.log(step / row.step))
    alike = not row.doubts or abs(math.log(step / row.other_step)) < (0.1 if regular > 0.7 else 1.0)
    wrong = change > math.log(5) or (regular > 0.7 and (change > 0.06 or unit != row.unit))
    row.doubts, row.other_step = (row.doubts + 1 if alike else 1) if wrong else 0, step
    if row.doubts >= DOUBTS:
        row.first, row.grid_start, row.doubts = row.n + 1, row.n + 1, 0
        if not rule.given:  # The models belong to the old step.
            row.version += block.members(t, row) > 0
            t.heap[row.block + block.MEMBERS], row.unfit = 0.0, False
        watchdog.start(row)
        _regrid(t, rule, row, step, unit)


@kernel
def _regrid(t: Tables, rule: Record, row: Record, step: float, unit: int) -> None:
    """Place the remembered observations again, in their order of arrival, from `row.grid_start` on."""
    for old in range(max(history.oldest(row), row.grid_start), row.n + 1):
        history.write(t, row, old, math.nan)
    oldest = max(0, row.arrivals - RECENT)
    row.step, row.unit, row.n, row.phase, row.alone = step, unit, row.grid_start - 1, 0.0, False
    row.epoch, row.unsaved = row.epoch + 1, 0
    _anchor(t, rule, row, oldest)
    history.extend(t, row, row.grid_start)
    for k in range(oldest, row.arrivals):
        time = row.times[k % RECENT]
        steps = grid.steps_to(t, rule, row, time)
        wild = k + 1 < row.arrivals and time - row.times[(k + 1) % RECENT] > longest_leap(rule) * step
        if steps > 0 and not wild:
            history.extend(t, row, row.n + int(steps))
            move_time(t, rule, row, int(steps), time)
            steps = 0.0
        if -min(rule.lateness, row.n - row.grid_start) <= steps <= 0:
            merge(t, rule, row, row.n + int(steps), row.values[k % RECENT])
    timeline.rebuild(t, row, singles(t.work[:0]))


@kernel
def _anchor(t: Tables, rule: Record, row: Record, oldest: int) -> None:
    """Set the first step's time from the earliest observation, and its phase from them all."""
    start = row.times[oldest % RECENT]
    reach = start - (rule.lateness + 0.5) * row.step
    if (
        row.arrivals - oldest > 2
        and max(row.times[(oldest + 1) % RECENT], row.times[(oldest + 2) % RECENT]) < reach
    ):
        reach = -math.inf  # The first time was the wild one.
    for k in range(oldest, row.arrivals):
        start = row.times[k % RECENT] if reach < row.times[k % RECENT] < start else start
    row.time = grid.start_of_step(t.zones, rule, row, start)
    if row.unit != SECONDS or rule.buckets:
        return
    offsets = t.work[: row.arrivals - oldest]
    for k in range(len(offsets)):
        offsets[k] = ((row.times[k] - start) / row.step + 0.5) % 1.0 - 0.5
    spacing.sort(offsets)
    if offsets[len(offsets) * 3 // 4] - offsets[len(offsets) // 4] > 1e-3:  # Jitter: prefer round times.
        middle = start + offsets[len(offsets) // 2] * row.step
        nearest = row.step * round(middle / row.step)
        row.time = nearest if abs(nearest - middle) < PHASE_TOLERANCE * row.step else middle
    else:
        row.time += offsets[len(offsets) // 2] * row.step if abs(offsets[len(offsets) // 2]) > 1e-3 else 0.0
