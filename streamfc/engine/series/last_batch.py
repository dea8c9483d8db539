"""From names to rows and back, quickly where a heavy feed has the same series batch after batch."""

import numpy as np

from streamfc._types import Ints
from streamfc.engine.series.rows import SeriesTable


class LastBatch:
    """It remembers the last list of names that were all series. What it returns must not be changed."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        self._removals, self._names, self._rows = 0, list[str](), np.zeros(0, np.int64)

    def rows_of(self, names: list[str]) -> Ints | None:
        """Return None unless each name is a series."""
        if self._removals != self._table.removals or self._names != names:
            if None in (found := list(map(self._table.index.get, names))):
                return None
            self._removals, self._names, self._rows = (
                self._table.removals,
                names.copy(),
                np.array(found, np.int64),
            )
        return self._rows

    def names_of(self, rows: Ints) -> list[str]:
        is_same = self._removals == self._table.removals and np.array_equal(rows, self._rows)
        return self._names if is_same else list(map(self._table.names.__getitem__, rows.tolist()))
