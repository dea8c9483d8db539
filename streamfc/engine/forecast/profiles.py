"""Seasonal profiles, read from the history: what the series did at this point of its last few cycles.

A trimmed mean keeps sharp shapes and ignores a spike or a holiday. Each past cycle's level is taken
out first, so that an old shift of level does not come back as an edge in the profile.
"""

import math

from streamfc._compiled import kernel, kernel_entry, span
from streamfc._types import Floats
from streamfc.arima.transform import forward
from streamfc.engine.clock import grid
from streamfc.engine.forecast import block
from streamfc.engine.forecast.scratch import LEVEL_SAMPLES, ProfileScratch
from streamfc.engine.forecast.state import ForecastRow
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import sort

# A past cycle's level is followed with a time constant of half a cycle, but no less than this.
LEAST_LEVEL_MEMORY = 12.0


@kernel
def value_at(t: Tables, row: ForecastRow, period: int, levels: Floats, target: int, known: int) -> float:
    """Return the profile for step `target` from the steps up to `known`, or NaN if no cycle has a value.

    Targets must come in order, because `levels` (NaN at first) follows them.
    """
    cycles, scratch = len(levels), view(ProfileScratch, t.work)
    found, ranked = scratch.found, scratch.ranked
    count, total, level = 0, 0.0, 0.0
    for cycle in range(cycles):
        found[cycle] = _past(t, row, target, period, cycle + 1, known)
        if not math.isnan(found[cycle]):
            if math.isnan(levels[cycle]):
                levels[cycle] = _first_level(t, row, period, levels, cycle, target, known)
            ranked[count] = found[cycle] = found[cycle] - levels[cycle]
            count, total = count + 1, total + found[cycle]
    if not count:
        return math.nan
    started = 0
    for cycle in range(cycles):
        if not math.isnan(found[cycle]):
            levels[cycle] += (found[cycle] - total / count) / max(period / 2, LEAST_LEVEL_MEMORY)
        if not math.isnan(levels[cycle]):
            started, level = started + 1, level + levels[cycle]
    return _trimmed_mean(ranked[:count]) + level / started


@kernel
def _past(t: Tables, row: ForecastRow, target: int, period: int, cycles: int, known: int) -> float:
    """Return the transformed value so many cycles before `target`, if it is among the steps up to `known`."""
    step = grid.cycles_before(t, t.rules[row.rule], row, target, period, cycles)
    return forward(block.transform(t, row), history.read(t, row, step)) if step <= known else math.nan


@kernel
def _first_level(
    t: Tables, row: ForecastRow, period: int, levels: Floats, cycle: int, target: int, known: int
) -> float:
    """Set a cycle's level by its typical distance from one whose level is known."""
    for other in range(len(levels)):
        if not math.isnan(levels[other]):
            gaps, count = view(ProfileScratch, t.work).gaps, 0
            for sample in range(LEVEL_SAMPLES):
                at = target + sample * period // LEVEL_SAMPLES
                gaps[count] = _past(t, row, at, period, cycle + 1, known)
                gaps[count] -= _past(t, row, at, period, other + 1, known)
                count += not math.isnan(gaps[count])
            return float(levels[other] + (_trimmed_mean(gaps[:count]) if count else 0.0))
    return 0.0


@kernel
def _trimmed_mean(values: Floats) -> float:
    sort(values)
    cut, total = (len(values) + 1) // 4, 0.0
    for i in range(cut, len(values) - cut):
        total += values[i]
    return total / (len(values) - 2 * cut)


@kernel
def move_on(t: Tables, row: ForecastRow, x: block.Running, step: int) -> None:
    """Make an expert's profile that of the steps after `step`.

    The smoothing is exponential, and reads as far ahead as it lags.
    """
    width, ahead = int(x.head.width), len(x.profile)
    raw = value_at(t, row, int(x.head.period), x.levels, step + ahead + width - 1, step)
    x.now.smoothed = _smoothed(x.now.smoothed, raw, width)
    for lead in range(ahead - 1):
        x.profile[lead] = x.profile[lead + 1]
    x.profile[ahead - 1] = x.head.share * x.now.smoothed


@kernel_entry
def trace(tables: Tables, index: int, period: int, levels: Floats, out: Floats) -> None:
    """Fill `out` with the unsmoothed profile of series `index`'s last steps, each from earlier ones alone."""
    t = spans(tables)
    row: ForecastRow = t.rows[index]
    for i in range(len(out)):
        target = row.history.n - len(out) + 1 + i
        out[i] = value_at(t, row, period, span(levels), target, target - 1)


@kernel_entry
def smooth(values: Floats, width: int) -> None:
    """Smooth a traced profile in place, as `move_on` does."""
    smoothed = math.nan
    for i in range(len(values)):
        values[i] = smoothed = _smoothed(smoothed, values[min(i + width - 1, len(values) - 1)], width)


@kernel
def _smoothed(smoothed: float, raw: float, width: int) -> float:
    """Where no cycle has a value, the last one holds."""
    if math.isnan(smoothed + raw):
        return smoothed if math.isnan(raw) else raw
    return smoothed + (raw - smoothed) / width
