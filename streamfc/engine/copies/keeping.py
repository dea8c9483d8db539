"""The coarse copies as Python sees them: to read, to store, and to give up."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.clock.state import ClockSettings
from streamfc.engine.copies.folding import fold_all_but
from streamfc.engine.copies.state import HOURS_KEPT, SLOTS, Copies, CopiesRow, Copy, Entry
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


def forget_steps(table: CopiesTable, index: int) -> None:
    """The history's steps have been renumbered."""
    table.row(index).copies.step = 0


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
