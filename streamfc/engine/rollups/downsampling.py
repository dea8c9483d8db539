"""Downsampling steps into the rollups, just before the history drops them.

Until then a step may still be filled or revised, and whoever reads the rollups makes their latest part from
the history. So a late value needs no care here, and neither does a store that was written without rollups.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, shared
from streamfc._times import DAY, HOUR
from streamfc.engine.clock import cycles
from streamfc.engine.clock.state import SUM, ClockSettings
from streamfc.engine.clock.zones import offset
from streamfc.engine.memory import history
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.rollups.state import (
    DAYS_KEPT,
    ENTRIES_A_PAGE,
    ENTRY,
    HOURS_KEPT,
    UNTIMED_STEP,
    Entry,
    NewestEntry,
    RollupsRow,
    page_numbers,
)

# Every zone's days and hours start on a multiple of this many seconds, so values are gathered that far first.
QUARTER = 900.0


@inlined
def before_steps(t: Tables, rule: ClockSettings, row: RollupsRow, steps: int) -> None:
    """The origin is about to move on so many steps. Fold what it will push out, and up to a page more."""
    leaving = row.history.n + steps - history.capacity(row)
    if leaving > row.rollups.step:
        _fold(t, rule, row, max(leaving, min(leaving + PAGE - 1, row.history.n - rule.lateness - 1)))


@inlined
def go_back(row: RollupsRow) -> None:
    """The last steps had a wrong clock, and are gone."""
    row.rollups.step, row.rollups.time = (
        min(row.rollups.step, row.history.n),
        min(row.rollups.time, row.clock.time),
    )


@kernel_entry
def fold_all_but(tables: Tables, index: int, kept: int) -> None:
    """Fold series `index`'s history, apart from its last `kept` steps."""
    t = spans(tables)
    row: RollupsRow = t.rows[index]
    _fold(t, t.rules[row.rule], row, row.history.n - kept)


@shared
def _fold(t: Tables, rule: ClockSettings, row: RollupsRow, last: int) -> None:
    rollups, last = row.rollups, min(last, row.history.n)
    first, rollups.step = max(rollups.step + 1, history.oldest(row)), max(rollups.step, last)
    is_timed = not math.isnan(cycles.time_of(t, rule, row, row.history.n))
    seconds = row.clock.step if is_timed else UNTIMED_STEP
    # Sums are kept by the second, so that they outlive a change of step.
    unit = 1 / seconds if rule.same_step == SUM and not rule.counter else 1.0
    start = end = -math.inf
    count, total, low, high = 0.0, 0.0, math.inf, -math.inf
    for step in range(first, last + 1 if seconds < DAY else 0):
        time = cycles.time_of(t, rule, row, step) if is_timed else step * UNTIMED_STEP
        value = history.read(t, row, step) * unit
        if math.isnan(value) or time <= rollups.time:
            continue
        if time >= end:
            _add_quarter(t, rule, row, start, seconds, count, total, low, high)
            start = math.floor(time / QUARTER + 1e-6) * QUARTER
            end, count, total, low, high = start + QUARTER * (1 - 1e-6), 0.0, 0.0, math.inf, -math.inf
        count, total, low, high = count + 1, total + value, min(low, value), max(high, value)
        rollups.time = time
    _add_quarter(t, rule, row, start, seconds, count, total, low, high)


@kernel
def _add_quarter(
    t: Tables,
    rule: ClockSettings,
    row: RollupsRow,
    time: float,
    seconds: float,
    count: float,
    total: float,
    low: float,
    high: float,
) -> None:
    if not count:
        return
    hour, day = math.floor(time / HOUR), math.floor((time + offset(t.calendars, rule, time)) / DAY)
    if seconds < HOUR and _has_room(t, row, hour % HOURS_KEPT):
        _add(
            _entry(t, row, row.rollups.hours, 0, HOURS_KEPT, hour), row.rollups.hours, count, total, low, high
        )
    if _has_room(t, row, HOURS_KEPT + day % DAYS_KEPT):
        entry = _entry(t, row, row.rollups.days, HOURS_KEPT, DAYS_KEPT, day)
        _add(entry, row.rollups.days, count, total, low, high)


@inlined
def _has_room(t: Tables, row: RollupsRow, entry: int) -> bool:
    return not (
        row.rollups.rationed and math.isnan(page_numbers(t, row.rollups.pages)[entry // ENTRIES_A_PAGE])
    )


@inlined
def _add(entry: Entry, copy: NewestEntry, count: float, total: float, low: float, high: float) -> None:
    mean = total / count
    if copy.count:
        low, high = min(low, entry.mean - entry.below), max(high, entry.mean + entry.above)
        mean = entry.mean + (mean - entry.mean) * (count / (copy.count + count))
    entry.mean, entry.below, entry.above = mean, min(mean - low, 3e38), min(high - mean, 3e38)
    copy.count += count


@inlined
def _entry(t: Tables, row: RollupsRow, copy: NewestEntry, first: int, kept: int, number: int) -> Entry:
    """Make an hour or a day the newest of a ring that starts at entry `first`, and return its entry."""
    if not row.rollups.pages:
        row.rollups.pages, row.rollups.taken = history.take_page(t), 1
    pages = page_numbers(t, row.rollups.pages)
    if number != copy.newest:
        _forget(t, row, first, kept, min(number, copy.newest), max(number, copy.newest))
        copy.newest, copy.count = number, 0.0
    slot, place = divmod(first + number % kept, ENTRIES_A_PAGE)
    if math.isnan(pages[slot]):
        pages[slot], row.rollups.taken = history.take_page(t), row.rollups.taken + 1
    row.rollups.unsaved |= 1 << slot
    return view(Entry, t.pages[int(pages[slot]) * PAGE + place * ENTRY :])


@kernel
def _forget(t: Tables, row: RollupsRow, first: int, kept: int, after: int, last: int) -> None:
    pages = page_numbers(t, row.rollups.pages)
    for number in range(max(after, last - kept) + 1, last + 1):
        slot, place = divmod(first + number % kept, ENTRIES_A_PAGE)
        if not math.isnan(pages[slot]):
            view(Entry, t.pages[int(pages[slot]) * PAGE + place * ENTRY :]).mean = math.nan
            row.rollups.unsaved |= 1 << slot


@kernel
def hour_mean(t: Tables, rule: ClockSettings, row: RollupsRow, time: float) -> float:
    """Return the mean value of a step in the hour of this time, or NaN if the rollups do not have that."""
    newest = row.rollups.hours.newest
    if not (row.rollups.pages and newest - HOURS_KEPT < time / HOUR - 1 < newest):
        return math.nan
    slot, place = divmod(math.floor(time / HOUR) % HOURS_KEPT, ENTRIES_A_PAGE)
    page = page_numbers(t, row.rollups.pages)[slot]
    mean = math.nan if math.isnan(page) else view(Entry, t.pages[int(page) * PAGE + place * ENTRY :]).mean
    return mean * (row.clock.step if rule.same_step == SUM and not rule.counter else 1.0)
