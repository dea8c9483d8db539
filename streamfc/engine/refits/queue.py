"""The series that wait for a fit."""

from collections import deque

from streamfc.engine.memory.table import Table
from streamfc.engine.refits.state import RefitRow, RefitSettings

# While both kinds wait, a refit follows this many first fits. It may take about as long as they all do.
FIRST_FITS_A_REFIT = 7


class Queue:
    """A series waits at most once. Neither first fits nor refits starve the others."""

    def __init__(self, table: Table[RefitRow, RefitSettings]) -> None:
        self._table = table
        self._first, self._later = deque[int](), deque[int]()
        self._turns = deque([self._first] * FIRST_FITS_A_REFIT + [self._later])
        self.waiting: set[int] = set()

    def put(self, index: int, is_first: bool) -> None:
        self._table.row(index).refit.asked = True
        if index not in self.waiting:
            self.waiting.add(index)
            (self._first if is_first else self._later).append(index)

    def take(self) -> int | None:
        while self.waiting:
            self._turns.rotate()
            if self._turns[0]:
                index = self._turns[0].popleft()
                self.waiting.remove(index)
                if self._table.row(index).refit.asked:
                    return index
        return None
