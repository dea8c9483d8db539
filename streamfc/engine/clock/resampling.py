"""Carrying a history over to another grid. Each value goes to the new step nearest its own time."""

import math

import numpy as np

from streamfc._compiled import in_python
from streamfc._times import DAY
from streamfc._types import Floats, Ints
from streamfc.engine.clock import settings
from streamfc.engine.clock.grid import lead_times, locate_all
from streamfc.engine.clock.plain_grid import Grid, steps_at, times_of
from streamfc.engine.clock.regridding import LEAST_CHANGE, LONGEST_PATIENCE
from streamfc.engine.clock.state import (
    ARRIVALS,
    BUSINESS_DAYS,
    MONTHS,
    RECENT,
    SECONDS,
    ClockRow,
    ClockSettings,
    unit_for,
)
from streamfc.engine.clock.step_estimate import JITTER
from streamfc.engine.memory.table import Table
from streamfc.rules import Rule

Clocks = Table[ClockRow, ClockSettings]


def round_step(table: Clocks, index: int) -> None:
    """If the new step only rounds the old one, each value is in its right step. Only their times change."""
    clock = table.row(index).clock
    if clock.unit == clock.new_unit == SECONDS and only_rounds(clock.step, clock.new_step):
        clock.step = clock.new_step


def only_rounds(old: float, new: float) -> bool:
    """Whether a step that a series asked for differs from its old one by too little for a change of rate."""
    return new < DAY and 0 < abs(math.log(new / old)) <= LEAST_CHANGE


def adopt_new_step(table: Clocks, index: int) -> None:
    """Resample a series to the step that it has asked for."""
    clock, rule = table.row(index).clock, table.rule_of(index)
    times, values = timed_history(table, index)
    step, unit, newest = clock.new_step, clock.new_unit, clock.time
    if step != clock.step:
        newest = float(clock.times.max())
        if step > clock.step:  # The shorter step did not last, so another must last longer.
            clock.patience = min(2 * (newest - clock.step_since), LONGEST_PATIENCE)
        elif not rule.counter and rule.same_step != "sum":  # The last observations are known more exactly.
            older, order = times < clock.times.min(), (np.arange(RECENT) + clock.arrivals) % RECENT
            times, values = (
                np.append(times[older], clock.times[order]),
                np.append(values[older], clock.values[order]),
            )
    _resample(table, index, times, values, step, unit, newest)


def follow_new_rule(table: Clocks, index: int, old: tuple[Floats, Floats] | None) -> None:
    """Follow a rule with another step, zone or calendar. A step that was learned stays, unless it states one.

    `old` is the `timed_history` under the rule before, if the series had one.
    """
    clock, own = table.row(index).clock, table.settings_of(index)
    step, unit = own.step, own.unit
    if math.isnan(step) and ARRIVALS not in (unit, clock.unit):
        by_days = clock.unit == MONTHS or (clock.unit == BUSINESS_DAYS and not own.has_hours)
        step, unit = clock.step, clock.unit if by_days else in_python(unit_for)(own, clock.step)
    if old and math.isnan(step) and ARRIVALS not in (unit, clock.unit):
        clock.unit = unit  # No grid has been laid, so its first time holds under any rule.
        return
    clock.young, clock.arrivals, clock.held_time, clock.new_step = False, 0, math.nan, 0.0
    if old and step > 0:
        is_round = unit == SECONDS and step > clock.step and DAY % step == 0
        _resample(table, index, *old, step, unit, clock.time - clock.time % step * is_round)
    else:
        clock.step, clock.unit, clock.time = step, unit, math.nan


def learn_step(table: Clocks, index: int, grid: Grid, count: int) -> None:
    """A series that has seen too little to know its step takes that of `count` other values of its feed.

    It does so if theirs is much shorter, or if they are more than its own, and its own times fit their step.
    """
    clock = table.row(index).clock
    if math.isnan(clock.step):
        clock.step, clock.unit = grid.step, grid.unit
    elif clock.young and math.isnan(table.settings_of(index).step):
        span = float(np.ptp(clock.times[: clock.arrivals]))
        fits = abs(span - round(span / clock.step) * grid.step) < JITTER * grid.step
        if (fits and grid.step != clock.step and count > clock.arrivals) or clock.step > 1.5 * grid.step:
            times, values = _as_they_came(table, index)
            clock.step = grid.step  # So that no value is spread over several steps.
            _resample(table, index, times, values, grid.step, grid.unit, float(times.max()))


def _as_they_came(table: Clocks, index: int) -> tuple[Floats, Floats]:
    """Return a young series' values at their own times, since several may share a step that is too long."""
    row, (times, values) = table.row(index), timed_history(table, index)
    untimed, own = (
        max(len(times) - (row.history.n - row.clock.grid_start + 1), 0),
        row.clock.times[: row.clock.arrivals],
    )
    is_held = (own > times[untimed] - row.clock.step) & (own < row.clock.time + row.clock.step)
    return np.append(times[:untimed], own[is_held]), np.append(
        values[:untimed], row.clock.values[: len(own)][is_held]
    )


def fill_in(table: Clocks, index: int, times: Floats, values: Floats, step: float) -> int:
    """Give the missing steps, and as many before the first as there is room for, the values nearest to them.

    These come from a grid of that `step`. Return how many steps were filled.
    """
    row, rule, own = table.row(index), table.rule_of(index), table.values(index)
    steps, capacity = steps_at(table, index, times), table.capacity(index)
    kept = ~np.isnan(values) & (steps % 1 == 0) & (steps <= 0) & (steps > -capacity)
    count = int(max(len(own), 1 - steps[kept].min(initial=0)))
    places = steps[kept].astype(np.int64) + count - 1
    distances = np.abs(times[kept] - times_of(table, index, 1 - count, count)[places])
    new = _gathered(rule, places, values[kept], distances, count)
    if (ratio := round(step / row.clock.step)) > 1:
        new = _spread(rule, new, ratio)
    own = np.append(np.full(count - len(own), np.nan), own)
    if filled := int(np.count_nonzero(np.isnan(own) & ~np.isnan(new))):
        table.replace_values(index, np.where(np.isnan(own), new, own), capacity)
        row.clock.grid_start, row.clock.young, row.clock.filling.step = row.history.first, False, 0
        settings.clear_blocks(table, index)
        if rule.circular:
            rewind(table, index, rule.circular)
    return filled


def has_grid(row: ClockRow) -> bool:
    return row.clock.step > 0 and not math.isnan(row.clock.time)


def timed_history(table: Clocks, index: int) -> tuple[Floats, Floats]:
    """Return times and values. Until its step is known, a series has only one step with a time."""
    values, row = table.values(index), table.row(index)
    if not has_grid(row):
        return np.array([row.clock.time]), values[-1:]
    return times_of(table, index, 1 - len(values), len(values)), values


def rewind(table: Clocks, index: int, old_period: float | None) -> None:
    """Hold a history as its new rule's `circular` has it."""
    values, period = table.values(index), table.rule_of(index).circular
    values = values % old_period if old_period else values
    known = ~np.isnan(values)
    if period:
        values[known] = np.unwrap(values[known], period=period)
    table.replace_values(index, values, table.capacity(index))
    table.row(index).clock.young = False


def note_last_value(table: Clocks, index: int) -> None:
    """Under a new rule, the origin's value stands for the latest reading."""
    table.row(index).clock.last_value = float(np.append(math.nan, table.values(index, 1))[-1])


def _resample(
    table: Clocks, index: int, times: Floats, values: Floats, step: float, unit: int, near: float
) -> None:
    """Lay a grid through the time `near`, and put these values on it."""
    row, rule, steps = table.row(index), table.rule_of(index), np.empty(len(times))
    clock = row.clock
    origin = locate_all(table.arrays, row.rule, unit, step, near, True, times, steps)
    last = int(steps.max(initial=0) // 1)
    count = int(min(last - steps.min(initial=0) // 1 + 1, max(rule.history, table.capacity(index))))
    new_times = np.empty(count)
    lead_times(table.arrays, row.rule, unit, step, origin, last + 1 - count, new_times)
    kept = ~np.isnan(values) & (steps % 1 == 0) & (steps > last - count)
    places = steps[kept].astype(np.int64) + count - 1 - last
    distances = np.abs(times[kept] - new_times[places])
    new = _gathered(rule, places, values[kept], distances, count)
    if step < clock.step:
        new = _spread(rule, new, round(clock.step / step))
    table.replace_values(index, new, max(count, table.capacity(index)))
    clock.time, clock.step, clock.unit, clock.new_step = float(new_times[-1]), step, unit, 0.0
    clock.grid_start, clock.step_since, clock.phase, clock.alone = row.history.first, clock.time, 0.0, False
    clock.young, clock.arrivals, clock.doubts, clock.filling.step = False, 0, 0, 0
    settings.clear_blocks(table, index)


def _gathered(rule: Rule, places: Ints, values: Floats, distances: Floats, count: int) -> Floats:
    """Make one value of those that share a step. For "last" and "first" it is the nearest in time."""
    new, how = np.full(count, np.nan), "mean" if rule.counter and rule.same_step == "last" else rule.same_step
    if how in ("mean", "sum"):
        counts = np.bincount(places, minlength=count)
        with np.errstate(all="ignore"):
            totals = np.bincount(places, values / counts[places] if how == "mean" else values, count)
        return np.where(counts > 0, np.clip(totals, -1e300, 1e300), new)
    order = np.argsort({"min": -values, "max": values}.get(how, -distances), kind="stable")
    new[places[order]] = values[order]  # The last to be written stays.
    return new


def _spread(rule: Rule, values: Floats, ratio: int) -> Floats:
    """Each old step is now `ratio` steps. The others are missing, unless the rule says what they were."""
    places = np.arange(len(values))
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, places))
    repeated = np.where(places - last_known < ratio, values[last_known], np.nan)
    if rule.same_step == "sum":
        return np.asarray(repeated / np.maximum(np.bincount(last_known, ~np.isnan(repeated))[last_known], 1))
    return repeated if rule.imputation != "missing" else values
