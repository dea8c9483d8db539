"""What was published for a series' last few steps, so that the log of alerts can show it."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._types import Floats
from streamfc.engine.alerts.state import TRAIL, AlertsRow, AlertsSettings, AlertsTable, Trail
from streamfc.engine.clock import cycles
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import fill, row_of

# After an alert fires, the trail is read this many more times, each when it has filled again.
READINGS = 6
COLUMNS = 6


class Trace(NamedTuple):
    """A step from before the history has a row of NaN."""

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


@kernel
def write(t: Tables, rule: AlertsSettings, row: AlertsRow, out: Floats) -> None:
    """Write the numbers of a `Trace`."""
    own, last = row.alerts.trail, min(row.alerts.trail.step, row.history.n)
    for k in range(TRAIL):
        step, line = last - TRAIL + 1 + k, row_of(out, k, COLUMNS)
        fill(line, math.nan)
        if step >= history.oldest(row):
            value, forecast = history.read(t, row, step), own.forecasts[step % TRAIL]
            if rule.circular:
                value, forecast = value % rule.circular, forecast % rule.circular
            line[0], line[1], line[2], line[3] = step, cycles.time_of(t, rule, row, step), value, forecast
            line[4], line[5] = forecast - own.below[step % TRAIL], forecast + own.above[step % TRAIL]


@kernel_entry
def _write_one(tables: Tables, index: int, out: Floats) -> None:
    t = spans(tables)
    write(t, t.rules[t.rows[index].rule], t.rows[index], span(out))


def trace(table: AlertsTable, index: int) -> Trace:
    _write_one(table.arrays, index, steps := np.empty((TRAIL, COLUMNS)))
    return Trace(table.names[index], steps)
