"""Which series depend on which."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Ints
from streamfc.engine.clock.state import ClockRow, ClockSettings
from streamfc.engine.linked.alignment import matching_steps
from streamfc.engine.memory.table import Table


class Dependencies:
    def __init__(self, table: Table[ClockRow, ClockSettings]) -> None:
        self._table = table
        self.users: dict[str, list[int]] = {}  # for each name that rules link to, those rules' numbers
        self._followers: dict[int, list[int]] = {}  # the rows of each such rule
        self._named: Ints | None = None  # the rows of those names

    def forget(self) -> None:
        """Rows have come or gone, or changed their rules."""
        self._followers.clear()
        self._named = None

    def read_rules(self, in_use: Iterable[int]) -> None:
        self.users = {}
        for number in in_use:
            for name in self._table.rules[number].linked_names:
                self.users.setdefault(name, []).append(number)

    def involves(self, index: int) -> bool:
        return self._table.names[index] in self.users or bool(self._table.rule_of(index).linked_names)

    def involved(self, rows: Ints) -> NDArray[np.bool_]:
        """Return which of these rows link, or are linked to."""
        arrays = self._table.arrays
        return np.asarray(
            arrays.rules["linked"][arrays.rows["rule"][rows]] | np.isin(rows, self._named_rows())
        )

    def rows(self) -> set[int]:
        """Return every row that links or is linked to."""
        numbers = {number for numbers in self.users.values() for number in numbers}
        return {*self._named_rows().tolist(), *(row for number in numbers for row in self._rows_of(number))}

    def _named_rows(self) -> Ints:
        if self._named is None:
            known = self._table.index
            self._named = np.array([known[name] for name in self.users if name in known], np.int64)
        return self._named

    def dependants(self, index: int) -> list[int]:
        """Return the other series whose rules name this one, in order of name."""
        names = self._table.names
        rows = (row for number in self.users.get(names[index], ()) for row in self._rows_of(number))
        return sorted((row for row in rows if row != index), key=names.__getitem__)

    def has_reached(self, other: int | None, index: int, step: int) -> bool:
        """Whether another series has got as far as this one's `step`."""
        table = self._table
        if other is None:
            return False
        ahead = step - table.row(index).history.n
        return bool(matching_steps(table, index, other, ahead, 1)[0] <= table.row(other).history.n)

    def _rows_of(self, number: int) -> list[int]:
        if number not in self._followers:
            columns = self._table.columns
            self._followers[number] = np.flatnonzero((columns["rule"] == number) & columns["in_use"]).tolist()
        return self._followers[number]
