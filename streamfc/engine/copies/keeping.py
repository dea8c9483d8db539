"""The coarse copies as Python sees them: to read, to store, and to give up."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.clock.state import ClockSettings
from streamfc.engine.copies.folding import fold_all_but
from streamfc.engine.copies.state import DAYS_KEPT, HOURS_KEPT, SLOTS, Copies, CopiesRow, Copy, Entry
from streamfc.engine.memory import history
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.table import Table

CopiesTable = Table[CopiesRow, ClockSettings]


class Coarse(NamedTuple):
    """One copy, oldest entry first, with NaN where there was no value. Sums are by the second."""

    means: Floats
    lows: Floats
    highs: Floats
    newest: int  # the last entry's hour, or its day on the local clock, counted from 1970
    held: float  # how many values that entry has


class Folded(NamedTuple):
    """All that a series has folded."""

    hours: Coarse
    days: Coarse
    time: float  # of its last value. Later ones are in the history alone.


def read(table: CopiesTable, index: int) -> Folded:
    copies = table.row(index).copies
    entries = table.arrays.pages.reshape(-1, PAGE)[_pages(table, copies.pages)].ravel().view(Entry.dtype)
    hours, days = _in_order(entries[:HOURS_KEPT], copies.hours), _in_order(entries[HOURS_KEPT:], copies.days)
    return Folded(hours, days, copies.time)


def _in_order(ring: Records, copy: Copy) -> Coarse:
    entries = np.roll(ring, -(copy.newest + 1) % len(ring))
    known = np.flatnonzero(~np.isnan(entries["mean"]))
    entries = entries[known[0] if len(known) else len(ring) :]
    mean = entries["mean"].copy()
    return Coarse(mean, mean - entries["below"], mean + entries["above"], copy.newest, copy.count)


def _pages(table: CopiesTable, listing: int) -> Ints:
    """Return each slot's page, or the empty page."""
    return np.nan_to_num(table.arrays.pages[listing * PAGE :][:SLOTS]).astype(np.int64)


def before_cutting(table: CopiesTable, index: int, kept: int) -> None:
    """The history is about to lose all but its last `kept` steps."""
    if table.steps_held(index) > kept:
        history.add_pages(table.arrays, SLOTS + 1)
        fold_all_but(table.arrays, index, kept)


def fill_in(table: CopiesTable, index: int, other: Folded) -> None:
    """Take the hours and days that another copy of the same feed has, which is folded as far as this one."""
    copies, own = table.row(index).copies, read(table, index)
    if copies.rationed or not len(other.days.means):
        return
    hours, days = _joined(own.hours, other.hours, HOURS_KEPT), _joined(own.days, other.days, DAYS_KEPT)
    pages = np.concatenate([_as_ring(hours), _as_ring(days)]).reshape(SLOTS, -1)
    slots = np.flatnonzero(~np.isnan(pages["mean"]).all(axis=1))
    clear(table, index)
    restore(table, np.full(len(slots), index), slots, pages[slots].view(np.float64).ravel())
    copies.taken, copies.unsaved, copies.time = len(slots) + 1, (1 << SLOTS) - 1, max(own.time, other.time)
    copies.hours.newest, copies.hours.count = hours.newest, hours.held
    copies.days.newest, copies.days.count = days.newest, days.held


def _joined(own: Coarse, other: Coarse, kept: int) -> Coarse:
    """The other's means count, except in its first and last entries, which may be only parts."""
    newest = max((copy.newest for copy in (own, other) if len(copy.means)), default=0)
    ours, theirs = _ending_at(own, newest, kept), _ending_at(other, newest, kept)
    has_ours, is_theirs = ~np.isnan(ours[0]), ~np.isnan(theirs[0])
    if len(places := np.flatnonzero(is_theirs)):
        first, last = places[0], places[-1]
        is_theirs[last] = not has_ours[last] or not has_ours[:last].any()
        is_theirs[first] = not has_ours[first]
    means, held = np.where(is_theirs, theirs[0], ours[0]), other.held if is_theirs[-1] else own.held
    return Coarse(means, np.fmin(ours[1], theirs[1]), np.fmax(ours[2], theirs[2]), newest, held)


def _ending_at(copy: Coarse, newest: int, count: int) -> Floats:
    """Return the means, lows and highs of so many hours or days, a row each."""
    rows, places = np.full((3, count), np.nan), np.arange(-len(copy.means), 0) + copy.newest - newest + count
    rows[:, places[places >= 0]] = np.array(copy[:3])[:, places >= 0]
    return rows


def _as_ring(copy: Coarse) -> Records:
    entries = np.zeros(len(copy.means), Entry.dtype)
    entries["mean"] = copy.means
    entries["below"], entries["above"] = np.minimum([copy.means - copy.lows, copy.highs - copy.means], 3e38)
    return np.roll(entries, (copy.newest + 1) % len(entries))


def forget_steps(table: CopiesTable, index: int) -> None:
    """The history's steps have been renumbered."""
    table.row(index).copies.step = 0


def renumber_pages(table: CopiesTable, numbers: Ints) -> None:
    """Pages have moved. `numbers` has each one's new number, by its old one."""
    listings, pool = table.columns["copies.pages"], table.arrays.pages.reshape(-1, PAGE)
    listings[:] = numbers[listings]
    for slot in range(SLOTS):
        own = listings[~np.isnan(pool[listings, slot])]
        pool[own, slot] = numbers[pool[own, slot].astype(np.int64)]


def ration(table: CopiesTable, index: int, rationed: bool) -> None:
    table.row(index).copies.rationed = rationed


def clear(table: CopiesTable, index: int) -> None:
    copies = table.row(index).copies
    if copies.pages:
        pages = _pages(table, copies.pages)
        history.give_back(table.arrays, np.append(pages[pages > 0], copies.pages))
        copies.assign(Copies.new(unsaved=(1 << SLOTS) - 1))
    copies.step, copies.time = 0, -math.inf


def exported(table: CopiesTable, listing: int, wanted: int) -> Iterator[tuple[int, bytes | None]]:
    """Yield the slots that have a bit in `wanted`, with their pages. `listing` is `Copies.pages`."""
    pool = table.arrays.pages
    for slot, page in enumerate(_pages(table, listing).tolist()):
        if wanted >> slot & 1:
            yield slot, pool[page * PAGE : (page + 1) * PAGE].tobytes() if page else None


def restore(table: CopiesTable, indices: Ints, slots: Ints, values: Floats) -> None:
    """Give each of these slots of these series the next page of `values`."""
    listings = table.columns["copies.pages"]
    without = np.unique(indices[listings[indices] == 0])
    listings[without] = history.take_pages(table.arrays, np.full(len(without) * PAGE, np.nan))
    pages = history.take_pages(table.arrays, values)
    table.arrays.pages[listings[indices] * PAGE + slots] = pages
