"""Taking a period's values out of a series."""

import math

import numpy as np

from streamfc.engine.clock import counter_gaps
from streamfc.engine.clock.resampling import Clocks, has_grid, timed_history
from streamfc.engine.clock.state import LAST, Clock


def erase_period(table: Clocks, index: int, start: float, end: float) -> int:
    """Make missing each step that may hold a reading from `start` until before `end`. Return how many did.

    A counter also loses the rate after them, which was measured from a reading before `end`.
    """
    row, rule = table.row(index), table.settings_of(index)
    _erase_remembered(row.clock, rule.counter, start, end)
    if not table.steps_held(index) or not has_grid(row):
        return 0
    (times, values), half = timed_history(table, index), row.clock.step / 2
    # A step has the times from its start, or those nearest to it. Of these, "last" keeps none from before.
    before, after = (0.0, 2 * half) if rule.buckets else (half * (rule.same_step != LAST), half)
    steps, inside = (
        row.history.n + np.arange(1 - len(values), 1),
        (times + after > start) & (times - before < end),
    )
    if rule.counter:
        across = counter_gaps.close_between(table.numbers_of(row.counter.gaps), start, end)
        inside |= np.isin(steps, across) | ((times >= end) & np.append(False, times[:-1] < end))
    if (inside := inside & ~np.isnan(values)).any():
        table.erase(index, steps[inside])
    return int(inside.sum())


def _erase_remembered(clock: Clock, is_counter: bool, start: float, end: float) -> None:
    """The last observations may be placed again on another grid, and a held one has yet to be placed."""
    times = clock.times[: clock.arrivals]
    erased = (times >= start) & (times < end)
    if is_counter and (times < end).any():
        erased |= times == times[times >= end].min(initial=math.inf)
    clock.values[: len(times)][erased] = math.nan
    if start <= clock.held_time < end:
        clock.held_value = math.nan
