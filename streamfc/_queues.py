"""Queues that are bounded: in bytes, or by their keys."""

import math
import threading
from collections import OrderedDict, deque
from typing import Generic, TypeVar

T = TypeVar("T")
# What an item is taken to cost besides its stated size.
OVERHEAD = 200


class ByteQueue(Generic[T]):
    """When it is too full the oldest items are dropped, but never the newest. Any thread may use it.

    >>> queue = ByteQueue(1100)
    >>> [queue.put(name, 300) for name in "abc"], queue.take(), len(queue)
    ([0, 0, 1], 'b', 1)
    """

    def __init__(self, most_bytes: int) -> None:
        self._most, self._bytes = most_bytes, 0
        self._items, self._lock = deque[tuple[T, int]](), threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    @property
    def size(self) -> int:
        """In bytes."""
        return self._bytes

    def put(self, item: T, size: int) -> int:
        """Return how many items were dropped."""
        with self._lock:
            self._items.append((item, size + OVERHEAD))
            self._bytes += size + OVERHEAD
        return self.trim(self._most)

    def trim(self, most_bytes: int) -> int:
        """Drop the oldest items beyond so many bytes, and return how many."""
        with self._lock:
            count = len(self._items)
            while self._bytes > most_bytes and len(self._items) > 1:
                self._bytes -= self._items.popleft()[1]
            return count - len(self._items)

    def take(self) -> T:
        with self._lock:
            item, size = self._items.popleft()
            self._bytes -= size
            return item

    def take_all(self, most: float = math.inf) -> list[T]:
        with self._lock:
            taken = [self._items.popleft() for _ in range(int(min(len(self._items), most)))]
            self._bytes -= sum(size for _, size in taken)
            return [item for item, _ in taken]


class LatestQueue(Generic[T]):
    """It holds one item for each key: the newest, in the place of the oldest. Any thread may use it.

    >>> queue = LatestQueue()
    >>> for item in ("a1", "b1", "a2"):
    ...     queue.put(item[0], item)
    >>> queue.take_all()
    ['a2', 'b1']
    """

    def __init__(self) -> None:
        self._items, self._lock = OrderedDict[object, tuple[T, int]](), threading.Lock()
        self.size = 0  # in bytes

    def __len__(self) -> int:
        return len(self._items)

    def put(self, key: object, item: T, size: int = 0) -> None:
        with self._lock:
            self.size += size - (self._items[key][1] if key in self._items else -OVERHEAD)
            self._items[key] = item, size

    def take_all(self, most: float = math.inf) -> list[T]:
        with self._lock:
            taken = [self._items.popitem(last=False)[1] for _ in range(int(min(len(self._items), most)))]
            self.size -= sum(size + OVERHEAD for _, size in taken)
            return [item for item, _ in taken]
