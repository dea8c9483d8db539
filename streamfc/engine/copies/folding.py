"""Folding steps into the coarse copies, just before the history forgets them.

Until then a step may still be filled or revised, and whoever reads the copies makes their latest part from
the history. So a late value needs no care here, and neither does a store that was written without copies.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry
from streamfc._times import DAY, HOUR
from streamfc.engine.clock import cycles
from streamfc.engine.clock.state import SUM, ClockSettings
from streamfc.engine.clock.zones import offset
from streamfc.engine.copies.state import (
    DAYS_KEPT,
    ENTRIES_A_PAGE,
    ENTRY,
    HOURS_KEPT,
    UNTIMED_STEP,
    CopiesRow,
    Copy,
    Entry,
    page_numbers,
)
from streamfc.engine.memory import history
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, spans

# Every zone's days and hours start on a multiple of this many seconds, so values are gathered that far first.
QUARTER = 900.0


@inlined
def before_steps(t: Tables, rule: ClockSettings, row: CopiesRow, steps: int) -> None:
    """The origin is about to move on so many steps. Fold what it will push out, and up to a page more."""
    leaving = row.history.n + steps - history.capacity(row)
    if leaving > row.copies.step:
        _fold(t, rule, row, max(leaving, min(leaving + PAGE - 1, row.history.n - rule.lateness - 1)))


@inlined
def go_back(row: CopiesRow) -> None:
    """The last steps had a wrong clock, and are gone."""
    row.copies.step, row.copies.time = (
        min(row.copies.step, row.history.n),
        min(row.copies.time, row.clock.time),
    )


@kernel_entry
def fold_all_but(tables: Tables, index: int, kept: int) -> None:
    """Fold series `index`'s history, apart from its last `kept` steps."""
    t = spans(tables)
    row: CopiesRow = t.rows[index]
    _fold(t, t.rules[row.rule], row, row.history.n - kept)


@kernel
def _fold(t: Tables, rule: ClockSettings, row: CopiesRow, last: int) -> None:
    copies, last = row.copies, min(last, row.history.n)
    first, copies.step = max(copies.step + 1, history.oldest(row)), max(copies.step, last)
    is_timed = not math.isnan(cycles.time_of(t, rule, row, row.history.n))
    seconds = row.clock.step if is_timed else UNTIMED_STEP
    # Sums are kept by the second, so that they outlive a change of step.
    unit = 1 / seconds if rule.same_step == SUM and not rule.counter else 1.0
    start = end = -math.inf
    count, total, low, high = 0.0, 0.0, math.inf, -math.inf
    for step in range(first, last + 1 if seconds < DAY else 0):
        time = cycles.time_of(t, rule, row, step) if is_timed else step * UNTIMED_STEP
        value = history.read(t, row, step) * unit
        if math.isnan(value) or time <= copies.time:
            continue
        if time >= end:
            _add_quarter(t, rule, row, start, seconds, count, total, low, high)
            start = math.floor(time / QUARTER + 1e-6) * QUARTER
            end, count, total, low, high = start + QUARTER * (1 - 1e-6), 0.0, 0.0, math.inf, -math.inf
        count, total, low, high = count + 1, total + value, min(low, value), max(high, value)
        copies.time = time
    _add_quarter(t, rule, row, start, seconds, count, total, low, high)


@kernel
def _add_quarter(
    t: Tables,
    rule: ClockSettings,
    row: CopiesRow,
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
        _add(_entry(t, row, row.copies.hours, 0, HOURS_KEPT, hour), row.copies.hours, count, total, low, high)
    if _has_room(t, row, HOURS_KEPT + day % DAYS_KEPT):
        entry = _entry(t, row, row.copies.days, HOURS_KEPT, DAYS_KEPT, day)
        _add(entry, row.copies.days, count, total, low, high)


@inlined
def _has_room(t: Tables, row: CopiesRow, entry: int) -> bool:
    return not (
        row.copies.rationed and math.isnan(page_numbers(t, row.copies.pages)[entry // ENTRIES_A_PAGE])
    )


@inlined
def _add(entry: Entry, copy: Copy, count: float, total: float, low: float, high: float) -> None:
    mean = total / count
    if copy.count:
        low, high = min(low, entry.mean - entry.below), max(high, entry.mean + entry.above)
        mean = entry.mean + (mean - entry.mean) * (count / (copy.count + count))
    entry.mean, entry.below, entry.above = mean, min(mean - low, 3e38), min(high - mean, 3e38)
    copy.count += count


@inlined
def _entry(t: Tables, row: CopiesRow, copy: Copy, first: int, kept: int, number: int) -> Entry:
    """Make an hour or a day the newest of a ring that starts at entry `first`, and return its entry."""
    if not row.copies.pages:
        row.copies.pages, row.copies.taken = history.take_page(t), 1
    pages = page_numbers(t, row.copies.pages)
    if number != copy.newest:
        _forget(t, row, first, kept, min(number, copy.newest), max(number, copy.newest))
        copy.newest, copy.count = number, 0.0
    slot, place = divmod(first + number % kept, ENTRIES_A_PAGE)
    if math.isnan(pages[slot]):
        pages[slot], row.copies.taken = history.take_page(t), row.copies.taken + 1
    row.copies.unsaved |= 1 << slot
    return view(Entry, t.pages[int(pages[slot]) * PAGE + place * ENTRY :])


@kernel
def _forget(t: Tables, row: CopiesRow, first: int, kept: int, after: int, last: int) -> None:
    pages = page_numbers(t, row.copies.pages)
    for number in range(max(after, last - kept) + 1, last + 1):
        slot, place = divmod(first + number % kept, ENTRIES_A_PAGE)
        if not math.isnan(pages[slot]):
            view(Entry, t.pages[int(pages[slot]) * PAGE + place * ENTRY :]).mean = math.nan
            row.copies.unsaved |= 1 << slot
