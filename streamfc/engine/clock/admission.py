"""Whether an observation's time can be believed: it is taken, held until another confirms it, or refused."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY
from streamfc.engine.clock import closures, counter_gaps, counters, grid, writing
from streamfc.engine.clock.days import is_weekend
from streamfc.engine.clock.rejections import CLOSED, HELD, OUT_OF_ORDER, TAKEN, TOO_FAR, TOO_LATE, WRONG_CLOCK
from streamfc.engine.clock.state import BUSINESS_DAYS, RECENT, Clock, ClockRow, ClockSettings, unit_for
from streamfc.engine.clock.zones import offset, to_utc
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables

# When the input ends, nothing can confirm a held observation. Up to this many steps ahead, it is used.
NEAR_AT_END = 1000
# What a later observation shows about the one that is held.
UNDECIDED, CONFIRMED, REFUTED = range(3)
# This many late observations in a row show the series' own time to be wrong, if the wall clock agrees with
# them, or if the jump to that time was confirmed by only one.
FEW_STRAYS = 3
# With `silence`, a leap of up to this long needs no confirmation.
LONGEST_IMPUTED = 31 * DAY
# Observations after which a step that is being learned is unlikely to change.
SURE_AFTER = 6


@inlined
def unix_time(t: Tables, rule: ClockSettings, clock: Clock, time: float, is_local: int, now: float) -> float:
    time = to_utc(t.calendars, rule, time, clock.time) if is_local else time
    return now if rule.stamp and math.isnan(time) else time


@inlined
def longest_leap(rule: ClockSettings) -> int:
    """Return the most steps that the origin can move and leave the next good observation in time."""
    return rule.history // 2 if rule.ahead else max(rule.lateness + 1, 2)


@inlined
def longest_backlog(rule: ClockSettings, row: ClockRow, follows_first: bool) -> int:
    """Return how many steps before its first value a young series' grid may be made to start.

    A backlog that `follows_first` at once may be longer than the history: the first value is then held.
    """
    steps = max(history.capacity(row) - 1, rule.history if follows_first else 0)
    return max(steps if (rule.backfill or rule.ahead) and not rule.counter else 0, rule.lateness)


@inlined
def _oldest_open(rule: ClockSettings, row: ClockRow) -> int:
    """Return the first step that can take a value. A young grid can be laid again, from an earlier start."""
    oldest, is_young = grid.oldest_timed(row), row.clock.young and row.clock.arrivals < RECENT
    return (
        min(oldest, row.history.n - longest_backlog(rule, row, row.clock.arrivals == 1))
        if is_young
        else oldest
    )


@inlined
def needs_new_grid(t: Tables, rule: ClockSettings, clock: Clock, time: float) -> bool:
    """Whether the history must be resampled before this observation can be placed."""
    guessed = clock.unit == BUSINESS_DAYS and math.isnan(rule.step) and not rule.has_hours
    if guessed and not math.isnan(time) and is_weekend(time + offset(t.calendars, rule, time)):
        clock.new_step, clock.new_unit = DAY, unit_for(rule, DAY)
    return clock.new_step > 0


@inlined
def admit(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, now: float
) -> tuple[int, float]:
    """Return what becomes of an observation, and how many steps after the origin it lies."""
    clock = row.clock
    if math.isnan(clock.time + clock.step):
        if not grid.is_open(t.calendars, rule, clock.unit, clock.step, time):
            return CLOSED, 0.0
        steps = 0.0 if time == clock.time else 1.0
    else:
        steps = grid.steps_to(t, rule, clock, time)
    if math.isnan(steps):
        return CLOSED, 0.0
    if steps > longest_leap(rule):
        return TOO_FAR if rule.ahead else _admit_leap(rule, row, time, value, now, steps), steps
    if rule.ahead:
        return TAKEN if row.history.n + steps >= _oldest_open(rule, row) else TOO_LATE, steps
    open_steps = min(rule.lateness, row.history.n - _oldest_open(rule, row))
    if steps <= 0 and -steps > open_steps:
        return _admit_late(t, rule, row, time, value, now, steps), steps
    if rule.counter and time <= row.counter.time and not _fits_gap(t, rule, row, time, value):
        return OUT_OF_ORDER, steps
    return TAKEN, steps


@kernel
def _admit_leap(
    rule: ClockSettings, row: ClockRow, time: float, value: float, now: float, steps: float
) -> int:
    clock = row.clock
    if 2 * (now - row.arrived) > time - clock.time:  # The wall clock confirms it: about that long has passed.
        clock.before_jump = math.nan
    elif not (closures.explain(clock, time) or _may_be_imputed(rule, row, time, now, steps)):
        clock.held_time, clock.held_value, clock.passed_over = time, value, False
        return HELD
    return TAKEN


@inlined
def _may_be_imputed(rule: ClockSettings, row: ClockRow, time: float, now: float, steps: float) -> bool:
    in_future = time - now > longest_leap(rule) * row.clock.step
    is_short = steps <= history.capacity(row) or time - row.clock.time <= LONGEST_IMPUTED
    return rule.imputation > 0 and is_short and not in_future


@kernel
def _fits_gap(t: Tables, rule: ClockSettings, row: ClockRow, time: float, reading: float) -> bool:
    """Filling a counter's gap fixes its grid, so the step must be fairly sure by then."""
    is_sure = not row.clock.young or rule.step > 0 or row.clock.arrivals >= SURE_AFTER
    in_gap = counter_gaps.find(t, row, time) != counter_gaps.NONE
    return is_sure and in_gap and not counter_gaps.contradicts(t, row, time, reading)


@kernel
def _admit_late(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, now: float, steps: float
) -> int:
    if _shows_wrong_clock(t, rule, row, time, value, now, steps):
        return WRONG_CLOCK
    step = row.history.n + int(steps)
    if rule.backfill and step >= _oldest_open(rule, row):
        if rule.counter:
            return TAKEN if _fits_gap(t, rule, row, time, value) else OUT_OF_ORDER
        if writing.takes_more(row, step, time) or writing.is_empty(t, rule, row, step):
            return TAKEN
    return TOO_LATE


@inlined
def _shows_wrong_clock(
    t: Tables, rule: ClockSettings, row: ClockRow, time: float, value: float, now: float, steps: float
) -> bool:
    """Whether this late observation completes the evidence that the series' own time is the wrong one.

    A backlog is late too. So without the wall clock, only those count that the history could not hold,
    and a counter's readings that are above a later one.
    """
    clock, ahead, near = row.clock, row.clock.time - now, longest_leap(rule) * row.clock.step
    vouched = ahead > near and 2 * abs(time - now) < ahead
    lone = clock.before_jump == -math.inf and clock.since_jump <= 1
    too_old = row.history.n + steps < _oldest_open(rule, row)
    contradicts = counter_gaps.contradicts(t, row, time, value)
    stranded = contradicts or (too_old and time > clock.before_jump + clock.step / 2)
    if not (vouched or (stranded and not abs(ahead) <= near)):
        clock.strays = 0
        return False
    clock.strays, clock.last_stray = clock.strays + 1 if time > clock.last_stray else 1, time
    if vouched or lone:
        return clock.strays >= FEW_STRAYS
    return clock.strays >= RECENT and (contradicts or clock.strays > clock.since_jump)


@kernel
def go_back(t: Tables, rule: ClockSettings, row: ClockRow, steps: int) -> None:
    """Drop what a wrong clock sent, so that the step `steps` after the origin is the next. No value moves."""
    clock, step = row.clock, row.history.n + steps
    if step > grid.oldest_timed(row):
        clock.time = grid.time_after(t.calendars, rule, clock.unit, clock.step, clock.time, steps - 1)
        history.erase_from(t, row, step)
    else:
        history.start_again(row)
        clock.time = math.nan
    clock.arrivals, clock.young, clock.before_jump, clock.filling.step = 0, False, math.nan, 0
    clock.last_value = history.read(t, row, row.history.n)
    counters.forget(row.counter)
    counter_gaps.clear(t, row)


@inlined
def note_taken(rule: ClockSettings, clock: Clock, steps: int) -> None:
    if steps >= -rule.lateness:
        clock.alone, clock.strays, clock.since_jump = steps > 0, 0, min(clock.since_jump + 1, 1 << 30)


@kernel
def weigh_held(t: Tables, rule: ClockSettings, row: ClockRow, time: float, now: float) -> int:
    """Say what an observation at `time` shows about the one that is held.

    One that goes on from the origin may be the first of a backlog, so the held one then waits for as long as
    it could be the live one: until the feed sends its own value for that step, or passes it.
    """
    clock = row.clock
    held, own = grid.steps_to(t, rule, clock, clock.held_time), grid.steps_to(t, rule, clock, time)
    if math.isnan(own):
        return UNDECIDED
    is_leap = own > longest_leap(rule)
    if own > held or (own >= held - rule.lateness and (is_leap or not clock.passed_over)):
        return CONFIRMED
    in_future = clock.held_time - now > longest_leap(rule) * clock.step
    may_wait = rule.backfill and own < held and (clock.passed_over or held <= history.capacity(row))
    if is_leap or in_future or not may_wait:
        return REFUTED
    clock.passed_over = True
    return UNDECIDED


@kernel
def weigh_held_at_end(t: Tables, rule: ClockSettings, clock: Clock) -> int:
    steps = grid.steps_to(t, rule, clock, clock.held_time)
    return CONFIRMED if steps <= (1 if clock.passed_over else NEAR_AT_END) else REFUTED


@inlined
def release(t: Tables, rule: ClockSettings, clock: Clock, believed: bool) -> tuple[bool, float]:
    """Let go of the held observation. Return whether it is taken, and how many steps ahead it lies."""
    steps, clock.held_time = grid.steps_to(t, rule, clock, clock.held_time), math.nan
    if believed and steps > 0:
        clock.before_jump, clock.since_jump = clock.time, 0
    return believed and steps > 0, steps
