"""Writing a value to its step, which may have one already."""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock.state import FIRST, MAX, MEAN, MIN, SUM, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.vectors import clip


@inlined
def open_step(t: Tables, rule: ClockSettings, row: ClockRow) -> None:
    """Note that the origin has had its first value."""
    if rule.same_step == MEAN:
        numbers_of(t, row.clock.tallies)[row.history.n % (rule.lateness + 1)] = 1.0


@kernel
def merge(t: Tables, rule: ClockSettings, row: ClockRow, step: int, value: float) -> None:
    old = history.read(t, row, step)
    if rule.same_step == MEAN:
        tallies, slot = numbers_of(t, row.clock.tallies), step % (rule.lateness + 1)
        count = 0.0 if math.isnan(old) else max(tallies[slot], 1.0)
        tallies[slot] = count + (not math.isnan(value))
        value = old + (value - old) / (count + 1) if count else value
    elif not math.isnan(old + value):
        value = _combined(rule.same_step, old, value)
    if not math.isnan(value):
        history.write(t, row, step, value)


@inlined
def _combined(how: int, old: float, new: float) -> float:
    if how == SUM:
        return clip(old + new, -1e300, 1e300)
    if how in (MIN, MAX):
        return min(old, new) if how == MIN else max(old, new)
    return old if how == FIRST else new
