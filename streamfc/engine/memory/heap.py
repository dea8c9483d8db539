"""Blocks of many sizes in one growing array."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Sizes are rounded up to this, so that a freed block is likely to fit another model.
GRAIN = 4
# Growth zeroes what it adds, so an array grows by at most this many bytes beyond what is asked.
MAX_GROWTH = 4 << 20
SLAB, SLABS_FROM = 1 << 14, 1 << 17  # in numbers


def grow(array: NDArray[Any], length: int) -> None:
    """Lengthen `array` in place to `length` or more. Views of it must not be kept across this call.

    realloc moves a large array by remapping it, where a copy would stall the daemon's loop.
    """
    if len(array) < length:
        array.resize(length + min(length, MAX_GROWTH // array.itemsize), refcheck=False)


class Heap:
    """Once it is large, small blocks are cut from slabs of one size each, and an empty slab serves any size.

    So the blocks that a fleet leaves when it is first fitted are used again for its larger ones.
    """

    def __init__(self) -> None:
        self.array = np.zeros(GRAIN)
        self._used = 0
        self._gap = range(0)  # what was passed over to start a slab at a multiple of its size
        self.in_use = 0  # numbers, in blocks that have not been released
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # by size, outside the slabs
        self._slabs: set[int] = set()
        self._open: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)  # by size, then by slab
        self._empty: list[int] = []

    def allocate(self, size: int) -> int:
        """Return the offset of `size` numbers, which may hold anything."""
        size += -size % GRAIN
        self.in_use += size
        if self._free[size]:
            return self._free[size].pop()
        if self._used < SLABS_FROM or not 0 < size <= SLAB // 16:
            at, fits = self._gap.start, size <= len(self._gap)
            self._gap = self._gap[size:] if fits else self._gap
            return at if fits else self._extend(size)
        slabs = self._open[size]
        if not slabs:
            slab = self._empty.pop() if self._empty else self._new_slab()
            slabs[slab] = [slab * SLAB + k * size for k in reversed(range(SLAB // size))]
        slab, free = slabs.popitem()
        if len(free) > 1:
            slabs[slab] = free
        return free.pop()

    def release(self, offset: int, size: int) -> None:
        size, slab = size + -size % GRAIN, offset // SLAB
        self.in_use -= size
        if size and slab in self._slabs:
            (free := self._open[size].setdefault(slab, [])).append(offset)
            if len(free) == SLAB // size:
                del self._open[size][slab]
                self._empty.append(slab)
        elif size:
            self._free[size].append(offset)

    def _extend(self, size: int) -> int:
        self._used += size
        grow(self.array, self._used)
        return self._used - size

    def _new_slab(self) -> int:
        gap = range(self._used, self._used + -self._used % SLAB)
        self._gap, self._used = max(self._gap, gap, key=len), gap.stop
        self._slabs.add(slab := self._extend(SLAB) // SLAB)
        return slab
