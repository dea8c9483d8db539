"""The rollups as Python sees them: to read, to store, and to give up."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.clock.state import ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.table import Table
from streamfc.engine.rollups.downsampling import fold_all_but
from streamfc.engine.rollups.state import (
    DAYS_KEPT,
    HOURS_KEPT,
    SLOTS,
    Entry,
    NewestEntry,
    RollupsRow,
    RollupState,
)

RollupsTable = Table[RollupsRow, ClockSettings]


class Rollup(NamedTuple):
    """The hours or the days, oldest first, with NaN where there was no value. Sums are per second."""

    means: Floats
    lows: Floats
    highs: Floats
    newest: int  # the last entry's hour, or its day on the local clock, counted from 1970
    held: float  # how many values that entry has
    capacity: int  # the most entries that it can have


class Rollups(NamedTuple):
    """A series' hours and days."""

    hours: Rollup
    days: Rollup
    time: float  # of its last value. Later ones are in the history alone.

    def emptied(self) -> "Rollups":
        hours, days = (x._replace(means=x.means[:0], lows=x.lows[:0], highs=x.highs[:0]) for x in self[:2])
        return Rollups(hours, days, -np.inf)


def read(table: RollupsTable, index: int) -> Rollups:
    rollups = table.row(index).rollups
    entries = table.arrays.pages.reshape(-1, PAGE)[_pages(table, rollups.pages)].ravel().view(Entry.dtype)
    hours, days = (
        _in_order(entries[:HOURS_KEPT], rollups.hours),
        _in_order(entries[HOURS_KEPT:], rollups.days),
    )
    return Rollups(hours, days, rollups.time)


def _in_order(ring: Records, copy: NewestEntry) -> Rollup:
    entries = np.roll(ring, -(copy.newest + 1) % len(ring))
    known = np.flatnonzero(~np.isnan(entries["mean"]))
    entries = entries[known[0] if len(known) else len(ring) :]
    mean = entries["mean"].copy()
    return Rollup(mean, mean - entries["below"], mean + entries["above"], copy.newest, copy.count, len(ring))


def _pages(table: RollupsTable, listing: int) -> Ints:
    """Return each slot's page, or the empty page."""
    return np.nan_to_num(table.arrays.pages[listing * PAGE :][:SLOTS]).astype(np.int64)


def before_cutting(table: RollupsTable, index: int, kept: int) -> None:
    """The history is about to lose all but its last `kept` steps."""
    if table.steps_held(index) > kept:
        history.add_pages(table.arrays, SLOTS + 1)
        fold_all_but(table.arrays, index, kept)


def fill_in(table: RollupsTable, index: int, other: Rollups) -> None:
    """Take the hours and days of another series of the same feed, which is rolled up as far as this one."""
    rollups, own = table.row(index).rollups, read(table, index)
    if rollups.rationed or not len(other.days.means):
        return
    hours, days = _joined(own.hours, other.hours, HOURS_KEPT), _joined(own.days, other.days, DAYS_KEPT)
    pages = np.concatenate([_as_ring(hours), _as_ring(days)]).reshape(SLOTS, -1)
    slots = np.flatnonzero(~np.isnan(pages["mean"]).all(axis=1))
    clear(table, index)
    restore(table, np.full(len(slots), index), slots, pages[slots].view(np.float64).ravel())
    rollups.taken, rollups.unsaved, rollups.time = len(slots) + 1, (1 << SLOTS) - 1, max(own.time, other.time)
    rollups.hours.newest, rollups.hours.count = hours.newest, hours.held
    rollups.days.newest, rollups.days.count = days.newest, days.held


def _joined(own: Rollup, other: Rollup, kept: int) -> Rollup:
    """The other's means count, except in its first and last entries, which may be only parts."""
    newest = max((copy.newest for copy in (own, other) if len(copy.means)), default=0)
    ours, theirs = _ending_at(own, newest, kept), _ending_at(other, newest, kept)
    has_ours, is_theirs = ~np.isnan(ours[0]), ~np.isnan(theirs[0])
    if len(places := np.flatnonzero(is_theirs)):
        first, last = places[0], places[-1]
        is_theirs[last] = not has_ours[last] or not has_ours[:last].any()
        is_theirs[first] = not has_ours[first]
    means, held = np.where(is_theirs, theirs[0], ours[0]), other.held if is_theirs[-1] else own.held
    return Rollup(means, np.fmin(ours[1], theirs[1]), np.fmax(ours[2], theirs[2]), newest, held, kept)


def _ending_at(copy: Rollup, newest: int, count: int) -> Floats:
    """Return the means, lows and highs of so many hours or days, a row each."""
    rows, places = np.full((3, count), np.nan), np.arange(-len(copy.means), 0) + copy.newest - newest + count
    rows[:, places[places >= 0]] = np.array(copy[:3])[:, places >= 0]
    return rows


def _as_ring(copy: Rollup) -> Records:
    entries = np.zeros(len(copy.means), Entry.dtype)
    entries["mean"] = copy.means
    entries["below"], entries["above"] = np.minimum([copy.means - copy.lows, copy.highs - copy.means], 3e38)
    return np.roll(entries, (copy.newest + 1) % len(entries))


def forget_steps(table: RollupsTable, index: int) -> None:
    """The history's steps have been renumbered."""
    table.row(index).rollups.step = 0


def renumber_pages(table: RollupsTable, numbers: Ints) -> None:
    """Pages have moved. `numbers` has each one's new number, by its old one."""
    listings, pool = table.columns["rollups.pages"], table.arrays.pages.reshape(-1, PAGE)
    listings[:] = numbers[listings]
    for slot in range(SLOTS):
        own = listings[~np.isnan(pool[listings, slot])]
        pool[own, slot] = numbers[pool[own, slot].astype(np.int64)]


def ration(table: RollupsTable, index: int, rationed: bool) -> None:
    table.row(index).rollups.rationed = rationed


def clear(table: RollupsTable, index: int) -> None:
    rollups = table.row(index).rollups
    if rollups.pages:
        pages = _pages(table, rollups.pages)
        history.give_back(table.arrays, np.append(pages[pages > 0], rollups.pages))
        rollups.assign(RollupState.new(unsaved=(1 << SLOTS) - 1))
    rollups.step, rollups.time = 0, -math.inf


def exported(table: RollupsTable, listing: int, wanted: int) -> Iterator[tuple[int, bytes | None]]:
    """Yield the slots that have a bit in `wanted`, with their pages. `listing` is `RollupState.pages`."""
    pool = table.arrays.pages
    for slot, page in enumerate(_pages(table, listing).tolist()):
        if wanted >> slot & 1:
            yield slot, pool[page * PAGE : (page + 1) * PAGE].tobytes() if page else None


def restore(table: RollupsTable, indices: Ints, slots: Ints, values: Floats) -> None:
    """Give each of these slots of these series the next page of `values`."""
    listings = table.columns["rollups.pages"]
    without = np.unique(indices[listings[indices] == 0])
    listings[without] = history.take_pages(table.arrays, np.full(len(without) * PAGE, np.nan))
    pages = history.take_pages(table.arrays, values)
    table.arrays.pages[listings[indices] * PAGE + slots] = pages
