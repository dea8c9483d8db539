"""Angles. The history holds them unwound, so 355, 5, 15 as 355, 365, 375; they are published wound up."""

import math

import numpy as np

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock.state import ClockRow
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables

# A late angle looks this many steps each way for its neighbours, so that a long backlog costs little.
REACH = 32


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
    """Return an angle as it is nearest to the last known value up to `step`, or else to the next."""
    is_late = step <= row.history.n
    known = _first_known(t, row, step, -1, REACH if is_late else step - history.oldest(row) + 1)
    return nearest(
        value % period, _first_known(t, row, step, 1, REACH) if math.isnan(known) else known, period
    )


@kernel
def _first_known(t: Tables, row: ClockRow, step: int, direction: int, most: int) -> float:
    for distance in range(most):
        known = history.read(t, row, step + direction * distance)
        if not math.isnan(known):
            return known
    return math.nan


@kernel
def mend_after(t: Tables, row: ClockRow, period: float, step: int) -> None:
    """A late angle may show that the series went round the other way: turn the later ones with it."""
    following = _first_known(t, row, step + 1, 1, REACH)
    turn = nearest(following, history.read(t, row, step), period) - following
    if abs(turn) > period / 2:
        for later in range(step + 1, row.history.n + 1):
            history.write(t, row, later, history.read(t, row, later) + turn)
        row.clock.last_value += turn
