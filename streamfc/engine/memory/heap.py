"""Blocks of many sizes in one growing array."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Ints

# Sizes are rounded up to this, so that a freed block is likely to fit another model.
GRAIN = 4
# Growth zeroes what it adds, so an array grows by at most this many bytes beyond what is asked.
MAX_GROWTH = 4 << 20
# The heap is compacted once its freed blocks are this share of those in use, and at least so many numbers.
MOST_FREED, LEAST_FREED = 1 / 16, 1 << 17
# That is done in steps, so that none takes long. One covers this share of the heap, or so many numbers.
STEP_SHARE, LEAST_STEP = 1 / 8, 1 << 22


def grow(array: NDArray[Any], length: int) -> None:
    """Lengthen `array` in place to `length` or more. Views of it must not be kept across this call.

    realloc moves a large array by remapping it, where a copy would stall the daemon's loop.
    """
    if len(array) < length:
        array.resize(length + min(length, MAX_GROWTH // array.itemsize), refcheck=False)


class Heap:
    """A freed block waits for another of its size. Those that wait in vain are given back by `compact`."""

    def __init__(self) -> None:
        self.array = np.zeros(GRAIN)
        self.in_use = 0  # numbers, in blocks that have not been released
        self._end = 0  # of the last block
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # by size
        self._gap: range | None = None  # while compacting, between the blocks that have moved and the rest

    def allocate(self, size: int) -> int:
        """Return the offset of `size` numbers, which may hold anything."""
        size += -size % GRAIN
        self.in_use += size
        if self._free[size]:
            return self._free[size].pop()
        self._end += size
        grow(self.array, self._end)
        return self._end - size

    def release(self, offset: int, size: int) -> None:
        size += -size % GRAIN
        self.in_use -= size
        if size and (self._gap is None or offset < self._gap.start):
            self._free[size].append(offset)

    @property
    def needs_compacting(self) -> bool:
        return self._gap is not None or self._end - self.in_use > max(MOST_FREED * self.in_use, LEAST_FREED)

    def compact(self, offsets: Ints, sizes: Ints) -> tuple[Ints, Ints]:
        """Do one step, given every block in use. Return which of them have moved, and their new offsets."""
        if self._gap is None:
            self._gap = range(0)
            self._free.clear()
        start, stop = self._gap.start, self._gap.stop + max(int(STEP_SHARE * self._end), LEAST_STEP)
        moved = np.flatnonzero((sizes > 0) & (offsets >= self._gap.stop) & (offsets < stop))
        moved = moved[np.argsort(offsets[moved])]
        old, lengths = offsets[moved], sizes[moved] + -sizes[moved] % GRAIN
        new = start + np.append(0, np.cumsum(lengths))  # and then the end of the last
        firsts = np.flatnonzero(np.diff(old - new[:-1], prepend=0))  # Neighbours move together.
        for first, following in pairwise([*firsts.tolist(), len(moved)]):
            self.array[new[first] : new[following]] = self.array[old[first] :][: new[following] - new[first]]
        self._gap = range(int(new[-1]), max(stop, int((old + lengths).max(initial=0))))
        if self._gap.stop >= self._end:
            self._end, self._gap = self._gap.start, None
            self.array.resize(max(self._end, GRAIN), refcheck=False)
        return moved, new[:-1]
