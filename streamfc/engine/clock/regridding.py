"""Checking the step against the last few times, and laying the grid again when it turns out to be another."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY
from streamfc.engine.clock import announcing, counter_gaps, grid, sessions, step_estimate, writing
from streamfc.engine.clock.admission import longest_backlog, longest_leap
from streamfc.engine.clock.state import OPEN_HOURS, RECENT, SECONDS, Clock, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import sort

# A new step is adopted once this many checks in a row, RECENT observations apart, have found it.
DOUBTS = 3
# It must differ from the present one by more than this share, or round it. Less is a clock that drifts.
LEAST_CHANGE = 0.06
# A shorter step must also last this many of the present steps, since a burst loses nothing on the present
# grid. After a shorter step that proved brief, the next must last twice as long as it did, up to the second
# number.
BURST, LONGEST_PATIENCE = 32, 3 * DAY
# A change of less than this share moves none of a young series' values to another step.
SLIGHT_CHANGE = 0.002
# When a young series is placed again, up to this many steps of each gap are imputed, to bound the pages.
MOST_IMPUTED = 448


@inlined
def review(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, before_start: bool
) -> bool:
    """Remember an observation, and check the step if that is due. One `before_start` needs a new grid.

    Return whether a young series' values were placed again. An older series only asks for `new_step`.
    """
    clock = row.clock
    clock.times[clock.arrivals % RECENT], clock.values[clock.arrivals % RECENT] = time, value
    clock.arrivals += 1
    clock.young &= clock.arrivals <= RECENT and not rule.is_derived
    is_turn = clock.arrivals % RECENT == 0 and not rule.ahead
    due = math.isnan(rule.step) and (clock.young or math.isnan(clock.step) or is_turn)
    return (due or before_start) and _check_step(t, rule, row, before_start)


@inlined
def fix_grid(clock: Clock) -> None:
    """The history holds something that is not among the remembered observations, so the grid must stay."""
    clock.young = False


@kernel
def _check_step(t: Tables, rule: ClockSettings, row: ClockRow, before_start: bool) -> bool:
    clock = row.clock
    oldest, newest = clock.times[clock.arrivals % RECENT], clock.times[(clock.arrivals - 1) % RECENT]
    keeps_pace = not clock.young and abs((newest - oldest) / clock.step - (RECENT - 1)) < 0.3
    if keeps_pace and clock.step != DAY and step_estimate.rounded(clock.step) == clock.step:
        clock.doubts = 0
        return False
    step, unit, regular = (
        (clock.step, clock.unit, 1.0) if rule.step > 0 else step_estimate.estimate(t, rule, clock)
    )
    if rule.ahead and math.isnan(rule.step):
        step = announcing.first_step(clock, step, unit)
    if clock.young:
        return step > 0 and _revise(t, rule, row, step, unit, before_start)
    if not math.isnan(clock.step):
        _count_other_step(rule, clock, step, unit, regular, oldest, newest)
    elif step > 0:  # Every earlier time was one and the same.
        clock.step, clock.unit, clock.time = (
            step,
            unit,
            grid.start_of_step(t.calendars, rule, unit, step, newest),
        )
    return False


@inlined
def _revise(
    t: Tables, rule: ClockSettings, row: ClockRow, step: float, unit: int, before_start: bool
) -> bool:
    """Give a young series its latest estimate, and return whether its values had to be placed again.

    Even a slight change counts: a first spacing of 60.04 s divides no day, and would cost the daily season.
    """
    clock = row.clock
    if not before_start and unit == clock.unit and abs(step / clock.step - 1) < SLIGHT_CHANGE:
        if unit == SECONDS:
            clock.step = step
        if step == clock.step or DAY % step:  # In sessions, even a slight change needs a new grid.
            return False
    _lay_again(t, rule, row, step, unit)
    return True


@inlined
def _is_rounder(clock: Clock, step: float, span: float) -> bool:
    """Whether this is the round step that the present one just misses, and fits a span of times better."""
    spacing = span / max(round(span / step), 1)
    return abs(spacing - step) < abs(spacing - clock.step) and step == step_estimate.rounded(clock.step)


@inlined
def _count_other_step(
    rule: ClockSettings, clock: Clock, step: float, unit: int, regular: float, oldest: float, newest: float
) -> None:
    """Count the checks that find another step. A feed with `silence` may be slow for as long as it likes."""
    change = abs(math.log(step / clock.step))
    wrong = change > math.log(5) or (regular > 0.7 and (change > LEAST_CHANGE or unit != clock.unit))
    wrong &= not (rule.imputation and step > clock.step)
    if not (wrong or _is_rounder(clock, step, newest - oldest)):
        clock.doubts = 0
        return
    if not (clock.doubts and abs(math.log(step / clock.other_step)) < (0.1 if regular > 0.7 else 1.0)):
        clock.doubts, clock.doubted_since = 0, oldest
    clock.doubts, clock.other_step = min(clock.doubts + 1, DOUBTS), step
    patience = (
        max(clock.patience, min(BURST * clock.step, LONGEST_PATIENCE)) if step < clock.step else -math.inf
    )
    if clock.doubts == DOUBTS and newest - clock.doubted_since >= patience:
        clock.new_step, clock.new_unit = step, unit


@kernel
def _lay_again(t: Tables, rule: ClockSettings, row: ClockRow, step: float, unit: int) -> None:
    """Place the remembered observations again, in their order of arrival, from `grid_start` on."""
    clock = row.clock
    history.erase_from(t, row, clock.grid_start)
    oldest = max(0, clock.arrivals - RECENT)
    clock.step, clock.unit, clock.phase, clock.alone, clock.unplaced = step, unit, 0.0, False, 0
    counter_gaps.clear(t, row)
    clock.filling.step = 0
    _anchor(t, rule, row, oldest)
    writing.add_step(t, rule, row, math.nan, 0.0)
    for k in range(oldest, clock.arrivals):
        time, value = clock.times[k % RECENT], clock.values[k % RECENT]
        steps, elapsed = (
            grid.steps_to(t, rule, clock, time),
            time - clock.times[(k - 1) % RECENT] if k > oldest else step,
        )
        lead = (time - clock.times[(k + 1) % RECENT]) / step if k + 1 < clock.arrivals else 0.0
        is_origin = k == oldest and lead <= longest_backlog(rule, row, False)  # and the next its backlog
        if min(steps, lead) > longest_leap(rule) and not is_origin:
            _set_aside(clock, k % RECENT, lead <= longest_backlog(rule, row, k == oldest))
        elif steps > 0:
            grid.shift(clock, grid.move_on(t, rule, clock, int(steps), time))
            imputed = min(int(steps) - 1, MOST_IMPUTED if rule.imputation else 0)
            writing.pass_over(t, row, int(steps) - 1 - imputed)
            for _ in range(imputed):
                writing.add_imputed_step(t, rule, row)
            writing.add_step(t, rule, row, value, elapsed)
        elif grid.oldest_timed(row) - row.history.n <= steps <= 0:
            writing.revise(t, rule, row, row.history.n + int(steps), time, value, elapsed)
        else:
            clock.unplaced += 1


@inlined
def _set_aside(clock: Clock, slot: int, may_be_live: bool) -> None:
    """A remembered observation turns out to be an unconfirmed leap in time. Hold it, like any other."""
    if math.isnan(clock.values[slot]):
        return
    if may_be_live and math.isnan(clock.held_time):
        clock.held_time, clock.held_value, clock.passed_over = clock.times[slot], clock.values[slot], True
        clock.values[slot] = math.nan
    else:
        clock.unplaced += 1


@kernel
def _anchor(t: Tables, rule: ClockSettings, row: ClockRow, oldest: int) -> None:
    """Set the first step's time from the earliest observation, and its phase from them all."""
    clock = row.clock
    start = clock.times[oldest % RECENT]
    second = clock.times[(oldest + 1) % RECENT] if clock.arrivals - oldest > 1 else start
    reach = start - (longest_backlog(rule, row, False) + 0.5) * clock.step
    if start - (longest_backlog(rule, row, True) + 0.5) * clock.step < second < reach:
        reach += second - start
    if clock.arrivals - oldest > 2 and max(second, clock.times[(oldest + 2) % RECENT]) < reach:
        reach = -math.inf  # The first time was the wild one.
    for k in range(oldest, clock.arrivals):
        start = clock.times[k % RECENT] if reach < clock.times[k % RECENT] < start else start
    clock.time = grid.start_of_step(t.calendars, rule, clock.unit, clock.step, start)
    if clock.unit == OPEN_HOURS:
        _anchor_in_sessions(t, rule, clock, oldest, start)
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


@kernel
def _anchor_in_sessions(t: Tables, rule: ClockSettings, clock: Clock, oldest: int, start: float) -> None:
    """A bar at an opening may be only a part of a step, so lay the grid from the newest other one."""
    near = start
    for k in range(oldest, clock.arrivals):
        near = (
            near
            if sessions.is_opening(t.calendars, rule, clock.times[k % RECENT])
            else clock.times[k % RECENT]
        )
    origin = grid.start_of_step(t.calendars, rule, clock.unit, clock.step, near)
    steps, is_open = grid.locate(t.calendars, rule, clock.unit, clock.step, origin, start)
    clock.time = grid.time_after(
        t.calendars, rule, clock.unit, clock.step, origin, int(steps) + (not is_open)
    )
