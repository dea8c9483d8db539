"""Writing observations to their steps in the history."""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock import angles, counter_gaps, counters, grid, imputation
from streamfc.engine.clock.state import FIRST, MAX, MEAN, MIN, RECENT, SUM, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.vectors import clip

# This many values in the first step after a gap are taken for a backlog.
PILE = 3


@inlined
def is_invalid(rule: ClockSettings, row: ClockRow, reading: float) -> bool:
    """Count a reading that lies outside `valid`."""
    if reading < rule.lowest or reading > rule.highest:
        row.clock.invalid += 1
        return True
    return False


@kernel
def measure(
    t: Tables, rule: ClockSettings, row: ClockRow, step: int, time: float, reading: float
) -> tuple[float, float]:
    """Return the value of a reading for `step`, and for a counter the seconds that it covers."""
    if rule.circular and not math.isnan(reading):
        return angles.unwound(t, row, rule.circular, step, reading), 0.0
    if not rule.counter:
        return reading, 0.0
    rate, since, base = counters.measure(row.counter, time, reading)
    seconds = 0.0 if math.isnan(rate) else counters.elapsed(since, time)
    if rule.by_rise and step > row.history.n and time - since > 1.5 * row.clock.step:
        back = grid.steps_to(t, rule, row.clock, since)
        if back < -1 and (seconds or reading < base):
            counter_gaps.note(t, row, since, base, step + int(back), step, seconds)
    return rate, seconds


@inlined
def keep_open(t: Tables, rule: ClockSettings, row: ClockRow) -> None:
    """A gap follows the origin, so the rest of its values may come with a backlog."""
    clock, filling, n = row.clock, row.clock.filling, row.history.n
    if clock.arrivals and not filling.step > n - rule.lateness:
        filling.step, filling.earliest, filling.latest = (
            n,
            -math.inf,
            clock.times[(clock.arrivals - 1) % RECENT],
        )
        filling.tally = (
            numbers_of(t, clock.tallies)[n % (rule.lateness + 1)] if rule.same_step == MEAN else 1.0
        )


@inlined
def takes_more(row: ClockRow, step: int, time: float) -> bool:
    filling = row.clock.filling
    return step == filling.step and not filling.earliest <= time <= filling.latest


@inlined
def pass_over(t: Tables, row: ClockRow, steps: int) -> None:
    """Add missing steps."""
    history.extend(t, row, steps)
    row.clock.ahead = max(row.clock.ahead - steps, 0)


@kernel
def add_imputed_step(t: Tables, rule: ClockSettings, row: ClockRow) -> float:
    """Add a step that had no observation, and return its value."""
    value = imputation.value_of(rule, row)
    pass_over(t, row, 1)
    history.write(t, row, row.history.n, value)
    imputation.mark(t, rule, row, row.history.n, True)
    return value


@inlined
def add_step(t: Tables, rule: ClockSettings, row: ClockRow, value: float, elapsed: float) -> float:
    """Add a step with its first value, and return what the step then holds."""
    pass_over(t, row, 1)
    if not rule.plain:
        value = _open_step(t, rule, row, value, elapsed)
    history.write(t, row, row.history.n, value)
    return value


@kernel
def _open_step(t: Tables, rule: ClockSettings, row: ClockRow, value: float, elapsed: float) -> float:
    imputation.mark(t, rule, row, row.history.n, False)
    row.clock.last_value = value
    if rule.same_step == MEAN:
        numbers_of(t, row.clock.tallies)[row.history.n % (rule.lateness + 1)] = 1.0
    if not rule.counter:
        return value
    row.counter.covered = elapsed
    return counters.combined(rule, row.clock.step, math.nan, 0.0, value, elapsed)


@inlined
def is_empty(t: Tables, rule: ClockSettings, row: ClockRow, step: int) -> bool:
    return math.isnan(history.read(t, row, step)) or imputation.is_imputed(t, rule, row, step)


@kernel
def piles_up(t: Tables, rule: ClockSettings, row: ClockRow, steps: float) -> bool:
    """Count a value that was given the time of its arrival. Say, once, if it looks like part of a backlog."""
    clock, n = row.clock, row.history.n
    after_gap = n > 2 and is_empty(t, rule, row, n - 1) and is_empty(t, rule, row, n - 2)
    clock.piled_up = min(clock.piled_up + 1, PILE + 1) if steps == 0 and after_gap else 1
    return clock.piled_up == PILE


@kernel
def revise(
    t: Tables, rule: ClockSettings, row: ClockRow, step: int, time: float, value: float, elapsed: float
) -> None:
    """Write a value to a step that the history holds, by `same_step` if the step has one already."""
    if math.isnan(value) and not rule.is_derived:
        return
    c, old, merged = (
        row.counter,
        math.nan if is_empty(t, rule, row, step) else history.read(t, row, step),
        value,
    )
    filling = row.clock.filling
    if rule.by_rise:
        covered = c.covered if c.covered and step == row.history.n and not math.isnan(old) else 0.0
        merged = counters.combined(rule, row.clock.step, old, covered, value, elapsed)
        counter_gaps.set_covered(t, row, step, covered + elapsed)
    elif rule.same_step == MEAN:
        count = _tally(t, rule, row, step, math.isnan(old))
        merged = value if count == 1 else old + (value - old) / count
    elif not math.isnan(old):
        # A backlog may come newest first.
        backwards = step == filling.step and time < filling.earliest and not rule.ahead
        merged = _merged(rule.same_step, value, old) if backwards else _merged(rule.same_step, old, value)
    history.write(t, row, step, merged)
    if math.isnan(old) and step < row.history.n:
        filling.step, filling.tally, filling.earliest, filling.latest = step, 1.0, time, time
    elif step == filling.step:
        filling.tally, filling.earliest, filling.latest = (
            filling.tally + 1,
            min(filling.earliest, time),
            max(filling.latest, time),
        )
    imputation.mark(t, rule, row, step, False)
    imputation.carry_on(t, rule, row, step, value)
    if rule.circular:
        angles.mend_after(t, row, rule.circular, step)


@inlined
def _tally(t: Tables, rule: ClockSettings, row: ClockRow, step: int, is_first: bool) -> float:
    """Count one more value in a step. Beyond `lateness`, only `Clock.filling` takes more."""
    if step < row.history.n - rule.lateness:
        return 1.0 if is_first else max(row.clock.filling.tally, 1.0) + 1
    tallies, slot = numbers_of(t, row.clock.tallies), step % (rule.lateness + 1)
    tallies[slot] = 1.0 if is_first else max(tallies[slot], 1.0) + 1
    return float(tallies[slot])


@inlined
def _merged(how: int, old: float, new: float) -> float:
    if how == SUM:
        return clip(old + new, -1e300, 1e300)
    if how in (MIN, MAX):
        return min(old, new) if how == MIN else max(old, new)
    return old if how == FIRST else new
