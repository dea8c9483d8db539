"""The grid of a series that is `ahead`. Its steps come in any order, and may be few and far between.

So its step is the longest that all its times fall on, and its grid grows backwards as well as forwards.
"""

import math

import numpy as np

from streamfc._compiled import in_python, inlined, kernel
from streamfc._times import DAY, HOUR, WEEK
from streamfc._types import Floats
from streamfc.engine.clock import grid
from streamfc.engine.clock.state import DAYS, RECENT, SECONDS, Clock, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.table import Table

# Times that lie a multiple of this apart are exact. Any other is taken to be a little off its step.
ROUND = 60.0


@inlined
def common_step(step: float, apart: float) -> float:
    """Return a step that fits both this one, or 0 for none yet, and two times that lie so far apart."""
    if step % ROUND or apart % ROUND or not apart or (step and not apart % step):
        return step
    common = math.gcd(int(step), int(abs(apart)))
    if common % DAY:
        return float(math.gcd(common, int(HOUR)) if DAY % common else common)
    return DAY if common % WEEK else WEEK


@kernel
def first_step(clock: Clock, estimate: float, unit: int) -> float:
    """Return a young series' step, in place of the estimate from the spacing of its times."""
    step = 0.0
    for k in range(min(clock.arrivals, RECENT) if unit == SECONDS else 0):
        if (clock.times[k] - clock.times[0]) % ROUND:
            return estimate
        step = common_step(step, clock.times[k] - clock.times[0])
    return step if step else DAY if unit == DAYS and estimate != WEEK else estimate


@inlined
def _may_change(rule: ClockSettings, clock: Clock) -> bool:
    return clock.unit == SECONDS and math.isnan(rule.step)


@kernel
def lacks_step(calendars: Floats, rule: ClockSettings, row: ClockRow, time: float) -> bool:
    """Whether the grid has no step at this time, and `widen` can give it one."""
    clock = row.clock
    if math.isnan(time + clock.time + clock.step) or (clock.young and clock.arrivals < RECENT):
        return False
    steps = grid.locate(calendars, rule, clock.unit, clock.step, clock.time, time)[0]
    held = row.history.n - history.oldest(row) + 1
    ratio = clock.step / common_step(clock.step, time - clock.time) if _may_change(rule, clock) else 1.0
    return (ratio > 1 or -steps >= held) and (max(held, 1 - steps) + 1) * ratio <= history.capacity(row)


def widen(table: Table[ClockRow, ClockSettings], index: int, time: float) -> None:
    """Give a series a step at this time. No value moves, but the steps are numbered anew."""
    row, rule, old = table.row(index), table.settings_of(index), table.values(index)
    clock, capacity, step = row.clock, table.capacity(index), row.clock.step
    if in_python(_may_change)(rule, clock):
        step = in_python(common_step)(step, time - clock.time)
    ratio, clock.step = round(clock.step / step), step
    steps = np.empty(1)
    grid.locate_all(table.arrays, row.rule, clock.unit, step, clock.time, False, np.array([time]), steps)
    held, needed = (len(old) - 1) * ratio + 1, 1 - math.floor(steps[0])
    # It doubles, so that a long schedule which comes last step first is not copied for each.
    values = np.full(min(max(needed, 2 * held), capacity) if needed > held else held, np.nan)
    values[-held::ratio] = old
    table.replace_values(index, values, capacity)
    clock.grid_start, clock.young, clock.filling.step = row.history.first, False, 0
