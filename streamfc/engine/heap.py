"""Blocks of many sizes in one growing array."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Sizes are rounded up to this, so that a freed block is likely to fit another model.
GRAIN = 4
# Growth zeroes what it adds, so an array grows by at most this many bytes beyond what is asked.
MAX_GROWTH = 4 << 20


def grow(array: NDArray[Any], length: int) -> None:
    """Lengthen `array` in place to `length` or more. Views of it must not be kept across this call.

    realloc moves a large array by remapping it, where a copy would stall the daemon's loop.
    """
    if len(array) < length:
        array.resize(length + min(length, MAX_GROWTH // array.itemsize), refcheck=False)


class Heap:
    def __init__(self) -> None:
        self.array = np.zeros(GRAIN)
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def allocate(self, size: int) -> int:
        """Return the offset of `size` numbers, which may hold anything."""
        grains = -(-size // GRAIN)
        if self._free[grains]:
            return self._free[grains].pop()
        offset = self._used
        self._used += grains * GRAIN
        grow(self.array, self._used)
        return offset

    def release(self, offset: int, size: int) -> None:
        if size:
            self._free[-(-size // GRAIN)].append(offset)
