"""Each series' recent values, by step, in pages from a common pool.

A series holds a ring of page numbers. Page 0 is all NaN and stands for every page with no value in
it, so a young series or a long gap takes no memory, and a history grows without being copied.
"""

import math

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry, prefetch
from streamfc._types import Floats, Ints
from streamfc.engine.memory.heap import grow
from streamfc.engine.memory.state import ENDLESS_STEP, BaseRow, Tables, numbers_of, spans
from streamfc.engine.memory.vectors import fill, row_of

PAGE = 64
# The most pages that one observation can take, with the held one that it confirms: each may end a long run of
# imputed steps, and fill the rollups.
RESERVE = 320
# `Tables.spare` holds the count of spare pages here, and their numbers after it.
HEIGHT = 0
# Spare pages are given back once they are this share of all, and at least so many.
MOST_SPARE, LEAST_SPARE = 1 / 8, 1 << 14


def ring_size(capacity: int) -> int:
    """Return the length of a ring that always holds the last `capacity` steps."""
    return -(-capacity // PAGE) + 1


def add_pages(t: Tables, count: int) -> None:
    """See that at least `count` pages are spare."""
    if t.spare[HEIGHT] < count:
        height, old = int(t.spare[HEIGHT]), len(t.pages) // PAGE
        new = old + max(count, min(old, 4096))
        t.pages.resize(new * PAGE, refcheck=False)
        grow(t.spare, new)
        t.spare[height + 1 : height + 1 + new - old] = np.arange(new - 1, old - 1, -1)
        t.spare[HEIGHT] += new - old


def has_too_many_spare(t: Tables) -> bool:
    return bool(t.spare[HEIGHT] > max(MOST_SPARE * len(t.pages) / PAGE, LEAST_SPARE))


def drop_spare_pages(t: Tables) -> Ints:
    """Move the last pages to the places of spare ones. Return each page's new number, by its old one."""
    pool, spare = t.pages.reshape(-1, PAGE), t.spare[1 : 1 + t.spare[HEIGHT]]
    numbers, kept = np.arange(len(pool)), len(pool) - len(spare)
    moved = np.setdiff1d(numbers[kept:], spare, assume_unique=True)
    numbers[moved] = spare[spare < kept]
    for some in np.array_split(moved, len(moved) // LEAST_SPARE + 1):
        pool[numbers[some]] = pool[some]
    t.pages.resize(kept * PAGE, refcheck=False)
    t.spare.resize(kept, refcheck=False)
    t.spare[HEIGHT] = 0
    return numbers


def put_pages(t: Tables, slots: Ints, values: Floats) -> None:
    """Give each of these places in the heap, which are slots of rings, the next page of `values`."""
    t.heap[slots] = take_pages(t, values)


def take_pages(t: Tables, values: Floats) -> Ints:
    """Put values in spare pages, and return the pages' numbers."""
    count = len(values) // PAGE
    add_pages(t, count)
    t.spare[HEIGHT] -= count
    numbers = t.spare[t.spare[HEIGHT] + 1 :][:count].copy()
    t.pages.reshape(-1, PAGE)[numbers] = values.reshape(-1, PAGE)
    return numbers


def give_back(t: Tables, numbers: Ints) -> None:
    t.spare[t.spare[HEIGHT] + 1 :][: len(numbers)] = numbers
    t.spare[HEIGHT] += len(numbers)


@inlined
def take_page(t: Tables) -> int:
    """Return the number of a spare page, now full of NaN."""
    page = int(t.spare[t.spare[HEIGHT]])
    t.spare[HEIGHT] -= 1
    fill(row_of(t.pages, page, PAGE), math.nan)
    return page


@inlined
def has_reserve(t: Tables) -> bool:
    return bool(t.spare[HEIGHT] >= RESERVE)


@inlined
def capacity(row: BaseRow) -> int:
    return (row.history.ring.size - 1) * PAGE


@inlined
def oldest(row: BaseRow) -> int:
    """Return the first step that the history still holds."""
    return max(row.history.first, row.history.n - capacity(row) + 1)


@inlined
def read(t: Tables, row: BaseRow, step: int) -> float:
    """Return the value at `step`, or NaN where it is missing or not held."""
    if step < oldest(row) or step > row.history.n:
        return math.nan
    ring = numbers_of(t, row.history.ring)
    return float(t.pages[int(ring[_slot(row, step)]) * PAGE + step % PAGE])


@inlined
def write(t: Tables, row: BaseRow, step: int, value: float) -> None:
    """Set the value of a step that the history holds."""
    ring, slot = numbers_of(t, row.history.ring), _slot(row, step)
    row.history.unsaved, row.history.unseen = min(row.history.unsaved, step), min(row.history.unseen, step)
    page = int(ring[slot])
    if not page:
        if math.isnan(value):
            return
        ring[slot] = page = take_page(t)
    t.pages[page * PAGE + step % PAGE] = value


@inlined
def note_unseen(row: BaseRow, step: int) -> None:
    row.history.unseen = min(row.history.unseen, step)


@inlined
def take_unseen(row: BaseRow) -> int:
    """Return the first step that has changed since the last call, or ENDLESS_STEP."""
    step, row.history.unseen = row.history.unseen, ENDLESS_STEP
    return step


@inlined
def fetch(t: Tables, row: BaseRow, step: int) -> None:
    """Start fetching the memory in which a step's value lies, or to which it will go."""
    prefetch(t.pages, int(numbers_of(t, row.history.ring)[_slot(row, step)]) * PAGE + step % PAGE)


@inlined
def fetch_ring(t: Tables, row: BaseRow, step: int) -> None:
    """Start fetching the number of a step's page."""
    prefetch(t.heap, row.history.ring.at + _slot(row, step))


@inlined
def extend(t: Tables, row: BaseRow, steps: int) -> None:
    """Move the origin on over missing steps, and give up the pages that this overruns."""
    held = row.history
    first = held.n // PAGE + 1
    held.n += steps
    for page in range(first, min(held.n // PAGE + 1, first + held.ring.size)):
        _release(t, numbers_of(t, held.ring), page % held.ring.size)


@kernel
def erase_from(t: Tables, row: BaseRow, first: int) -> None:
    """Forget the steps from `first` on, and move the origin back to the one before."""
    for step in range(max(oldest(row), first), row.history.n + 1):
        write(t, row, step, math.nan)
    row.history.n, row.history.unsaved = first - 1, 0


@inlined
def start_again(row: BaseRow) -> None:
    """Let no step so far count."""
    row.history.first = row.history.n + 1


@kernel
def _release(t: Tables, ring: Floats, slot: int) -> None:
    if ring[slot]:
        t.spare[HEIGHT] += 1
        t.spare[t.spare[HEIGHT]] = int(ring[slot])
        ring[slot] = 0.0


@inlined
def _slot(row: BaseRow, step: int) -> int:
    return remainder(step // PAGE, row.history.ring.size)


@inlined
def remainder(number: int, divisor: int) -> int:
    """Unsigned division is the quicker."""
    return int(np.int64(np.uint64(number) % np.uint64(divisor)))


@kernel_entry
def copy_in(tables: Tables, index: int, values: Floats) -> None:
    """Set the values of series `index`'s last steps."""
    t = spans(tables)
    row: BaseRow = t.rows[index]
    for i in range(len(values)):
        write(t, row, row.history.n - len(values) + 1 + i, values[i])


@kernel_entry
def move(tables: Tables, index: int, at: int, size: int) -> None:
    """Move series `index`'s pages to a ring of another size, and give up those that do not fit."""
    t = spans(tables)
    row: BaseRow = t.rows[index]
    held, old, new = row.history, numbers_of(t, row.history.ring), t.heap[at : at + size]
    fill(new, 0.0)
    for age in range(len(old)):
        page = held.n // PAGE - age
        if age < size:
            new[page % size] = old[page % len(old)]
        else:
            _release(t, old, page % len(old))
    held.ring.at, held.ring.size, held.unsaved = at, size, 0


@kernel_entry
def gather(tables: Tables, index: int, steps: Ints, out: Floats) -> None:
    """Fill `out` with series `index`'s values at these steps."""
    t = spans(tables)
    for i in range(len(out)):
        out[i] = read(t, t.rows[index], steps[i])
