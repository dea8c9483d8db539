"""Whether an observation's time can be believed: it is taken, held until another bears it out, or refused."""

import math

from streamfc._compiled import inlined
from streamfc.engine.clock import grid
from streamfc.engine.clock.state import BUSINESS_DAYS, DAYS, Clock, ClockRow, ClockSettings
from streamfc.engine.clock.zones import offset, to_utc
from streamfc.engine.memory.state import Tables
from streamfc.engine.rejections import HELD, NOT_A_STEP, TAKEN, TOO_LATE

# When the input ends, nothing can bear out a held observation. Up to this many steps ahead, it is used.
NEAR_AT_END = 1000


@inlined
def unix_time(t: Tables, rule: ClockSettings, clock: Clock, time: float, is_local: int, now: float) -> float:
    time = to_utc(t.zones, rule, time, clock.time) if is_local else time
    return now if rule.stamp and math.isnan(time) else time


@inlined
def longest_leap(rule: ClockSettings) -> int:
    """Return the most steps that the origin can move and leave the next good observation in time."""
    return max(rule.lateness + 1, 2)


@inlined
def admit(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, now: float, settled: int
) -> tuple[int, float]:
    """Return what becomes of an observation, and how many steps after the origin it lies.

    The steps up to `settled` can no longer be changed.
    """
    clock = row.clock
    steps = _steps_ahead(t, rule, clock, time)
    if math.isnan(steps):
        return NOT_A_STEP, 0.0
    open_steps = row.history.n - max(clock.grid_start, settled + 1)
    if steps > longest_leap(rule):
        # The wall clock vouches for an outage: about that long has really passed.
        if not 2 * (now - row.arrived) > time - clock.time:
            clock.held_time, clock.held_value = time, value
            return HELD, steps
        clock.before_jump = math.nan
    elif -steps > (rule.lateness if clock.young else min(rule.lateness, open_steps)):
        if not _was_clock_wrong(rule, clock, time, now):
            return TOO_LATE, steps
        clock.time, steps, clock.arrivals, clock.young = math.nan, 1.0, 0, False
    return TAKEN, steps


@inlined
def note_taken(clock: Clock, steps: int) -> None:
    clock.alone, clock.strays, clock.since_jump = steps > 0, 0, min(clock.since_jump + 1, 1 << 30)


@inlined
def bears_out(rule: ClockSettings, clock: Clock, time: float) -> bool:
    """Whether an observation at `time` shows that the one which is held was right."""
    return time >= clock.held_time - (rule.lateness + 0.5) * clock.step


@inlined
def is_near(clock: Clock) -> bool:
    return clock.held_time - clock.time <= NEAR_AT_END * clock.step


@inlined
def release(t: Tables, rule: ClockSettings, clock: Clock, believed: bool) -> tuple[bool, float]:
    """Let go of the held observation. Return whether it is taken, and how many steps ahead it lies."""
    steps, clock.held_time = grid.steps_to(t, rule, clock, clock.held_time), math.nan
    if believed and steps > 0:
        clock.before_jump, clock.since_jump = clock.time, 0
    return believed and steps > 0, steps


@inlined
def _steps_ahead(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> float:
    if math.isnan(clock.time):
        weekend = rule.unit == BUSINESS_DAYS and grid.is_weekend(time + offset(t.zones, rule, time))
        return math.nan if weekend else 1.0
    if math.isnan(clock.step):
        return 0.0 if time == clock.time else 1.0
    steps = grid.steps_to(t, rule, clock, time)
    if math.isnan(steps) and math.isnan(rule.step):  # Weekends were only guessed to be no steps.
        clock.unit = DAYS
        return grid.steps_to(t, rule, clock, time)
    return steps


@inlined
def _was_clock_wrong(rule: ClockSettings, clock: Clock, time: float, now: float) -> bool:
    """Whether observations that are too late have shown the series' own time to be the wrong one.

    They have when they fill the gap of its last jump and outnumber those since, or when the wall
    clock sides with them against a time in the future.
    """
    ahead = clock.time - now
    vouched = ahead > rule.lateness * clock.step and 2 * abs(time - now) < ahead
    clock.strays = clock.strays + 1 if vouched or time > clock.before_jump + clock.step / 2 else 0
    if clock.strays <= (min(2, clock.since_jump) if vouched else clock.since_jump):
        return False
    clock.before_jump = math.nan
    return True
