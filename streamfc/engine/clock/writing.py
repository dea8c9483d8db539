"""Writing observations to their steps in the history."""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock import angles, counters, silence
from streamfc.engine.clock.state import FIRST, MAX, MEAN, MIN, SUM, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.vectors import clip


@inlined
def is_invalid(rule: ClockSettings, row: ClockRow, reading: float) -> bool:
    """Count a reading that lies outside `valid`."""
    if reading < rule.lowest or reading > rule.highest:
        row.clock.invalid += 1
        return True
    return False


@kernel
def measure(
    t: Tables, rule: ClockSettings, row: ClockRow, steps: int, time: float, reading: float
) -> tuple[float, float]:
    """Return the value of a reading `steps` after the origin, and for a counter the seconds it covers."""
    if rule.counter:
        return counters.measure(row.counter, time, reading)
    if rule.circular and not math.isnan(reading):
        return angles.unwound(t, row, rule.circular, row.history.n + steps, reading), 0.0
    return reading, 0.0


@kernel
def measure_new(
    t: Tables, rule: ClockSettings, row: ClockRow, steps: int, time: float, reading: float
) -> tuple[float, float]:
    """Measure the reading of the step that is about to be added, `steps` after the last that had one."""
    last_time, last_reading = row.counter.time, row.counter.reading
    value, elapsed = measure(t, rule, row, 1, time, reading)
    if rule.by_rise and steps > 1 and elapsed == time - last_time:
        counters.note_gap(rule, row, last_time, last_reading, steps)
    return value, elapsed


@inlined
def pass_over(t: Tables, row: ClockRow, steps: int) -> None:
    """Add missing steps."""
    history.extend(t, row, steps)
    row.clock.ahead = max(row.clock.ahead - steps, 0)


@kernel
def add_silent_step(t: Tables, rule: ClockSettings, row: ClockRow) -> float:
    """Add a step that had no observation, and return its value."""
    value = silence.value_of(rule, row)
    pass_over(t, row, 1)
    history.write(t, row, row.history.n, value)
    silence.mark(t, rule, row, row.history.n, True)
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
    silence.mark(t, rule, row, row.history.n, False)
    row.clock.last_value = value
    if rule.same_step == MEAN:
        numbers_of(t, row.clock.tallies)[row.history.n % (rule.lateness + 1)] = 1.0
    if not rule.counter:
        return value
    row.counter.covered = elapsed
    return counters.combined(rule, row.clock.step, math.nan, 0.0, value, elapsed)


@inlined
def is_empty(t: Tables, rule: ClockSettings, row: ClockRow, step: int) -> bool:
    return math.isnan(history.read(t, row, step)) or silence.is_silent(t, rule, row, step)


@kernel
def revise(t: Tables, rule: ClockSettings, row: ClockRow, step: int, value: float, elapsed: float) -> None:
    """Write a value to a step that the history holds, by `same_step` if the step has one already."""
    if math.isnan(value):
        return
    c, old, merged = (
        row.counter,
        math.nan if is_empty(t, rule, row, step) else history.read(t, row, step),
        value,
    )
    if rule.by_rise:
        covered = c.covered if c.covered and step == row.history.n and not math.isnan(old) else 0.0
        merged = counters.combined(rule, row.clock.step, old, covered, value, elapsed)
        if step == row.history.n:
            c.covered = covered + elapsed
            c.after.covered = c.covered if c.after.step == step else c.after.covered
    elif rule.same_step == MEAN:
        count = _tally(t, rule, row, step, math.isnan(old))
        merged = value if count == 1 else old + (value - old) / count
    elif not math.isnan(old):
        merged = _merged(rule.same_step, old, value)
    history.write(t, row, step, merged)
    if step < row.history.n - rule.lateness:
        row.clock.filled = step
    silence.mark(t, rule, row, step, False)
    silence.carry_on(t, rule, row, step, value)
    if rule.circular:
        angles.mend_after(t, row, rule.circular, step)


@inlined
def _tally(t: Tables, rule: ClockSettings, row: ClockRow, step: int, is_first: bool) -> float:
    """Count one more value in a step. Of those beyond `lateness`, only the last to be filled takes more."""
    if step < row.history.n - rule.lateness:
        row.clock.filled_tally = 1.0 if is_first else max(row.clock.filled_tally, 1.0) + 1
        return row.clock.filled_tally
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
