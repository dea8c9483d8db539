"""Angles. The history holds them unwound, so 355, 5, 15 as 355, 365, 375; they are published wound up."""

import math

import numpy as np

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock.state import ClockRow
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables


@inlined
def wound(value: float, period: float) -> float:
    """Return an angle from 0 up to the period, without the rounding that unwinding left in it."""
    digits = 10.0 ** (11 - math.ceil(math.log10(period)))
    return float(np.rint(value % period * digits)) / digits % period


@inlined
def nearest(value: float, other: float, period: float) -> float:
    """Return the angle, plus whole turns, that is nearest to `other`."""
    return value if math.isnan(value + other) else value - period * float(np.rint((value - other) / period))


@kernel
def unwound(t: Tables, row: ClockRow, period: float, step: int, value: float) -> float:
    """Return an angle as it is nearest to the last known value up to `step`."""
    for earlier in range(min(step, row.history.n), history.oldest(row) - 1, -1):
        known = history.read(t, row, earlier)
        if not math.isnan(known):
            return nearest(value % period, known, period)
    return value % period


@kernel
def mend_after(t: Tables, row: ClockRow, period: float, step: int) -> None:
    """A late angle may show that the series went round the other way: turn the later ones with it."""
    turn = math.nan
    for later in range(step + 1, row.history.n + 1):
        known = history.read(t, row, later)
        if not math.isnan(known):
            turn = nearest(known, history.read(t, row, step), period) - known if math.isnan(turn) else turn
            if abs(turn) < period / 2:
                return
            history.write(t, row, later, known + turn)
    row.clock.last_value += 0.0 if math.isnan(turn) else turn
