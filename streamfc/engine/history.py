"""Each series' recent values, by step, in pages from a common pool.

A series holds a ring of page numbers. Page 0 is all NaN and stands for every page with no value in
it, so a young series or a long gap takes no memory, and a history grows without being copied.
"""

import math

import numpy as np

from streamfc._jit import inlined, kernel, kernel_entry
from streamfc._types import Floats, Ints, Record
from streamfc.engine.heap import grow
from streamfc.engine.layout import Tables, spans

PAGE = 64
# The most pages that one observation can take.
RESERVE = 32


def table_size(capacity: int) -> int:
    """Return the length of a ring that always holds the last `capacity` steps."""
    return -(-capacity // PAGE) + 1


def add_pages(t: Tables, count: int) -> None:
    """See that at least `count` pages are spare."""
    height, old = int(t.spare[0]), len(t.pages) // PAGE
    if height < count:
        new = old + max(count, min(old, 4096))
        t.pages.resize(new * PAGE, refcheck=False)
        grow(t.spare, new)
        t.spare[height + 1 : height + 1 + new - old] = np.arange(new - 1, old - 1, -1)
        t.spare[0] += new - old


@inlined
def oldest(row: Record) -> int:
    """Return the first step that the history still holds."""
    return int(max(row.first, row.n - (row.table_size - 1) * PAGE + 1))


@inlined
def read(t: Tables, row: Record, step: int) -> float:
    """Return the value at `step`, or NaN where it is missing or not held."""
    if step < oldest(row) or step > row.n:
        return math.nan
    return float(t.pages[int(t.heap[_slot(row, step)]) * PAGE + step % PAGE])


@inlined
def write(t: Tables, row: Record, step: int, value: float) -> None:
    """Set the value of a step that the history holds."""
    slot, row.unsaved = _slot(row, step), min(row.unsaved, step)
    page = int(t.heap[slot])
    if not page:
        if math.isnan(value):
            return
        page = t.spare[t.spare[0]]
        t.spare[0] -= 1
        t.heap[slot] = page
        for i in range(PAGE):
            t.pages[page * PAGE + i] = math.nan
    t.pages[page * PAGE + step % PAGE] = value


@inlined
def extend(t: Tables, row: Record, n: int) -> None:
    """Move the origin on to step `n`, over missing steps, and give up the pages that this overruns."""
    first = row.n // PAGE + 1
    for page in range(first, min(n // PAGE + 1, first + row.table_size)):
        release(t, row.table + page % row.table_size)
    row.n = n


@kernel
def release(t: Tables, slot: int) -> None:
    if t.heap[slot]:
        t.spare[0] += 1
        t.spare[t.spare[0]] = int(t.heap[slot])
        t.heap[slot] = 0.0


@kernel_entry
def copy_in(tables: Tables, index: int, values: Floats) -> None:
    """Set the values of series `index`'s last steps."""
    t = spans(tables)
    row = t.rows[index]
    for i in range(len(values)):
        write(t, row, row.n - len(values) + 1 + i, values[i])


@kernel_entry
def move(tables: Tables, index: int, table: int, size: int) -> None:
    """Move series `index`'s pages to a ring of another size, and give up those that do not fit."""
    t = spans(tables)
    row = t.rows[index]
    for slot in range(table, table + size):
        t.heap[slot] = 0.0
    for age in range(row.table_size):
        page = row.n // PAGE - age
        if age < size:
            t.heap[table + page % size] = t.heap[row.table + page % row.table_size]
        else:
            release(t, row.table + page % row.table_size)
    row.table, row.table_size, row.unsaved = table, size, 0


@inlined
def _slot(row: Record, step: int) -> int:
    return int(row.table + np.int64(np.uint64(step // PAGE) % np.uint64(row.table_size)))


@kernel_entry
def gather(tables: Tables, index: int, steps: Ints, out: Floats) -> None:
    """Fill `out` with series `index`'s values at these steps."""
    t = spans(tables)
    for i in range(len(out)):
        out[i] = read(t, t.rows[index], steps[i])
