"""Checking the step against the last few times, and laying the grid again when it turns out to be another."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY
from streamfc.engine.clock import grid, same_step, step_estimate
from streamfc.engine.clock.admission import longest_leap
from streamfc.engine.clock.state import RECENT, SECONDS, Clock, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import sort

# A new step is adopted once this many checks in a row, RECENT observations apart, have found it.
DOUBTS = 3
# What a review did: nothing; placed a young series' values again; or began a history at another rate.
KEPT, LAID_AGAIN, NEW_RATE = range(3)


@inlined
def review(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, before_start: bool
) -> int:
    """Remember an observation, and check the step if that is due. One `before_start` needs a new grid."""
    clock = row.clock
    clock.times[clock.arrivals % RECENT], clock.values[clock.arrivals % RECENT] = time, value
    clock.arrivals += 1
    clock.young &= clock.arrivals <= RECENT
    due = math.isnan(rule.step) and (clock.young or math.isnan(clock.step) or clock.arrivals % RECENT == 0)
    return _check_step(t, rule, row, before_start) if due or before_start else KEPT


@kernel
def _check_step(t: Tables, rule: ClockSettings, row: ClockRow, before_start: bool) -> int:
    clock = row.clock
    oldest, newest = clock.times[clock.arrivals % RECENT], clock.times[(clock.arrivals - 1) % RECENT]
    if not clock.young and clock.step != DAY and abs((newest - oldest) / clock.step - (RECENT - 1)) < 0.3:
        clock.doubts = 0
        return KEPT
    step, unit, regular = (
        (clock.step, clock.unit, 1.0) if rule.step > 0 else step_estimate.estimate(t, rule, clock)
    )
    if clock.young:
        if step > 0 and (before_start or unit != clock.unit or not abs(step / clock.step - 1) < 0.002):
            _lay_again(t, rule, row, step, unit)
            return LAID_AGAIN
        return KEPT
    if math.isnan(clock.step):  # Every earlier time was one and the same.
        clock.step, clock.unit, clock.time = step, unit, newest
        return KEPT
    change = abs(math.log(step / clock.step))
    alike = not clock.doubts or abs(math.log(step / clock.other_step)) < (0.1 if regular > 0.7 else 1.0)
    wrong = change > math.log(5) or (regular > 0.7 and (change > 0.06 or unit != clock.unit))
    clock.doubts, clock.other_step = (clock.doubts + 1 if alike else 1) if wrong else 0, step
    if clock.doubts < DOUBTS:
        return KEPT
    history.start_again(row)
    clock.grid_start, clock.doubts = row.history.n + 1, 0
    _lay_again(t, rule, row, step, unit)
    return NEW_RATE


@kernel
def _lay_again(t: Tables, rule: ClockSettings, row: ClockRow, step: float, unit: int) -> None:
    """Place the remembered observations again, in their order of arrival, from `grid_start` on."""
    clock = row.clock
    history.erase_from(t, row, clock.grid_start)
    oldest = max(0, clock.arrivals - RECENT)
    clock.step, clock.unit, clock.phase, clock.alone = step, unit, 0.0, False
    _anchor(t, rule, clock, oldest)
    history.extend(t, row, 1)
    for k in range(oldest, clock.arrivals):
        time = clock.times[k % RECENT]
        steps = grid.steps_to(t, rule, clock, time)
        wild = k + 1 < clock.arrivals and time - clock.times[(k + 1) % RECENT] > longest_leap(rule) * step
        if steps > 0 and not wild:
            history.extend(t, row, int(steps))
            grid.move_on(t, rule, clock, int(steps), time)
            steps = 0.0
        if -min(rule.lateness, row.history.n - clock.grid_start) <= steps <= 0:
            same_step.merge(t, rule, row, row.history.n + int(steps), clock.values[k % RECENT])


@kernel
def _anchor(t: Tables, rule: ClockSettings, clock: Clock, oldest: int) -> None:
    """Set the first step's time from the earliest observation, and its phase from them all."""
    start = clock.times[oldest % RECENT]
    reach = start - (rule.lateness + 0.5) * clock.step
    if (
        clock.arrivals - oldest > 2
        and max(clock.times[(oldest + 1) % RECENT], clock.times[(oldest + 2) % RECENT]) < reach
    ):
        reach = -math.inf  # The first time was the wild one.
    for k in range(oldest, clock.arrivals):
        start = clock.times[k % RECENT] if reach < clock.times[k % RECENT] < start else start
    clock.time = grid.start_of_step(t.zones, rule, clock, start)
    if clock.unit != SECONDS or rule.buckets:
        return
    offsets = t.work[: clock.arrivals - oldest]
    for k in range(len(offsets)):
        offsets[k] = ((clock.times[k] - start) / clock.step + 0.5) % 1.0 - 0.5
    sort(offsets)
    if offsets[len(offsets) * 3 // 4] - offsets[len(offsets) // 4] > 1e-3:  # Jitter: prefer round times.
        middle = start + offsets[len(offsets) // 2] * clock.step
        nearest = clock.step * round(middle / clock.step)
        clock.time = nearest if abs(nearest - middle) < grid.PHASE_TOLERANCE * clock.step else middle
    else:
        clock.time += (
            offsets[len(offsets) // 2] * clock.step if abs(offsets[len(offsets) // 2]) > 1e-3 else 0.0
        )
