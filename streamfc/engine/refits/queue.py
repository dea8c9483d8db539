"""The series that wait for a fit."""

from collections import OrderedDict, deque

from streamfc.engine.memory.table import Table
from streamfc.engine.refits.state import RefitRow, RefitSettings

# While both kinds wait, a refit follows this many first fits. It may take about as long as they all do.
FIRST_FITS_A_REFIT = 7


class Queue:
    """A series waits at most once. Neither first fits nor refits starve the others."""

    def __init__(self, table: Table[RefitRow, RefitSettings]) -> None:
        self._table = table
        self._first, self._later = OrderedDict[int, None](), OrderedDict[int, None]()
        self._turns = deque([self._first] * FIRST_FITS_A_REFIT + [self._later])

    def __len__(self) -> int:
        return len(self._first) + len(self._later)

    def put(self, index: int, is_first: bool) -> None:
        self._table.row(index).refit.asked = True
        if index not in self._first and index not in self._later:
            (self._first if is_first else self._later)[index] = None

    def drop(self, index: int) -> None:
        self._first.pop(index, None)
        self._later.pop(index, None)

    def take(self) -> int | None:
        while self:
            self._turns.rotate()
            if self._turns[0]:
                index, _ = self._turns[0].popitem(last=False)
                if self._table.row(index).refit.asked:
                    return index
        return None
