"""What was published for a series' last few steps, so that the log of alerts can show it."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.alerts.state import TRAIL, AlertsRow, AlertsTable, Trail
from streamfc.engine.clock.plain_grid import times_of
from streamfc.engine.clock.resampling import has_grid

# After an alert fires, the trail is read this many more times, each when it has filled again.
READINGS = 6


class Trace(NamedTuple):
    series: str
    steps: Floats  # a row each: its number, time and value, and its lead-1 forecast and widest limits


@inlined
def note(row: AlertsRow) -> None:
    """Keep what was published for the origin."""
    own, n, expected = row.alerts.trail, row.history.n, row.forecast.expected
    for step in range(max(own.step + 1, n - TRAIL) if own.step <= n else n - TRAIL, n):
        own.forecasts[step % TRAIL] = math.nan
    own.step, at = n, n % TRAIL
    own.forecasts[at] = expected.forecast
    own.below[at], own.above[at] = expected.forecast - expected.lower, expected.upper - expected.forecast


@inlined
def start_reading(own: Trail) -> None:
    own.readings, own.read = READINGS, own.step


@inlined
def take_reading(own: Trail) -> bool:
    """Say whether one is due, and count it."""
    if not own.readings or own.read <= own.step < own.read + TRAIL:
        return False
    own.readings, own.read = own.readings - 1, own.step
    return True


def trace(table: AlertsTable, index: int) -> Trace:
    row, period = table.row(index), table.rule_of(index).circular
    own, n = row.alerts.trail, row.history.n
    last = min(own.step, n)
    steps = np.arange(max(last - TRAIL + 1, n - table.steps_held(index) + 1), last + 1)
    times = np.full(len(steps), np.nan)
    if len(steps) and has_grid(row):
        times = times_of(table, index, int(steps[0]) - n, len(steps))
    values, forecasts = table.values_at(index, steps), own.forecasts[steps % TRAIL]
    if period:
        values, forecasts = values % period, forecasts % period
    limits = forecasts - own.below[steps % TRAIL], forecasts + own.above[steps % TRAIL]
    return Trace(table.names[index], np.column_stack([steps, times, values, forecasts, *limits]))
