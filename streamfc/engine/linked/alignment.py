"""Matching one series' steps with another's."""

import math

import numpy as np

from streamfc._times import DAY
from streamfc._types import Ints
from streamfc.engine.clock.grid import lead_times
from streamfc.engine.clock.plain_grid import steps_at
from streamfc.engine.clock.state import ARRIVALS, BUSINESS_DAYS, OPEN_HOURS, ClockRow, ClockSettings
from streamfc.engine.memory.table import Table


def matching_steps(
    table: Table[ClockRow, ClockSettings], index: int, other: int, first: int, count: int
) -> Ints:
    """Return the other series' steps at this one's, from `first` after its origin on.

    Without a grid of times, steps match by number. A slower series' value holds until its next.
    """
    fields = ["rule", "clock.time", "clock.step", "clock.unit", "history.n"]
    (rule, time, step, unit, n), (_, its_time, its_step, its_unit, its_n) = table.columns[fields][
        [index, other]
    ].tolist()
    if (
        math.isnan(time + its_time)
        or (math.isnan(step) and math.isnan(its_step))
        or ARRIVALS in (unit, its_unit)
    ):
        return np.asarray(n + np.arange(first, first + count))
    times, its_step = np.empty(count), its_step if its_step > 0 else step
    lead_times(table.arrays, rule, unit, step if step > 0 else its_step, time, first, times)
    distance = (times - its_time) / its_step + (step / its_step / 2 if its_step > step else 0.5)
    if its_unit == OPEN_HOURS:  # Its last open step holds while it is closed.
        distance = steps_at(table, other, times - (its_step - step) / 2 * (its_step > step))
    elif its_unit == BUSINESS_DAYS:
        distance = steps_at(table, other, its_time + DAY * np.floor(distance))
    return np.asarray(its_n + np.floor(distance).astype(np.int64))
