"""Places in a growing array, which are used again once they are given back."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Ints


class Pool:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.array: NDArray[Any] = np.zeros(1, dtype)
        self.in_use = self.end = 0
        self._free = defaultdict[int, list[int]](list)  # by size

    def take(self, count: int, size: int = 1) -> Ints:
        """Return where this many runs begin. Views of the array must not be kept across this call."""
        free = self._free[size]
        used, free[max(len(free) - count, 0) :] = free[max(len(free) - count, 0) :], []
        new = self.end + size * np.arange(count - len(used))
        self.end, self.in_use = self.end + size * len(new), self.in_use + size * count
        if self.end > len(self.array):
            self.array.resize(self.end + self.end // 32, refcheck=False)
        return np.concatenate([np.array(used, np.int64), new])

    def give_back(self, places: list[int], size: int = 1) -> None:
        self._free[size] += places
        self.in_use -= size * len(places)
