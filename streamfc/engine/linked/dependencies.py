"""Which series depend on which, for Python and, in `Tables.links`, for the kernels."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from streamfc._compiled import in_python
from streamfc._types import Ints
from streamfc.engine.forecast import effects, offers
from streamfc.engine.forecast.input_blocks import ForecastTable
from streamfc.engine.memory.heap import grow
from streamfc.engine.memory.layouts import view


class Dependencies:
    def __init__(self, table: ForecastTable) -> None:
        self._table = table
        self.users: dict[str, list[int]] = {}  # for each name that rules in use link to, those rules' numbers
        self.has_groups = self.has_inputs = False
        self.are_listed = False  # in `Tables.links`
        self.count = 0  # of the entries in the lists of dependants
        self.widths: dict[int, int] = {}  # by the row of each input, that of its dependants' widest forecast

    def forget(self) -> None:
        """Rows have come or gone, or changed their rules."""
        self.__dict__.pop("_followers", None)
        self.are_listed = False

    def read_rules(self, in_use: Iterable[int]) -> None:
        self.users, self.has_groups, self.has_inputs = {}, False, False
        for number in in_use:
            rule = self._table.rules[number]
            self.has_groups, self.has_inputs = (
                self.has_groups or bool(rule.group),
                self.has_inputs or bool(rule.inputs),
            )
            for name in dict.fromkeys(rule.linked_names):
                self.users.setdefault(name, []).append(number)

    def involves(self, index: int) -> bool:
        return self._table.names[index] in self.users or bool(self._table.rule_of(index).linked_names)

    def rows(self) -> set[int]:
        """Return every row that links or is linked to."""
        known = self._table.index
        named = (known[name] for name in self.users if name in known)
        return {*named, *(row for rows in self._followers.values() for row in rows)}

    def fellow_members(self, index: int) -> list[int]:
        """Return the other series of this one's group, in order of name."""
        return [row for row in self._drawing_on(index, True) if row != index]

    def dependants(self, index: int) -> list[int]:
        """Return the series that have this one as an input, in order of name."""
        return self._drawing_on(index, False)

    def list_inputs(self, number: int) -> list[int]:
        """Tell the kernels the rows of the inputs of the rule of that number, and return those that exist."""
        table, at = self._table, in_python(offers.place_of_inputs)(number)
        rows = [table.index.get(name, offers.ABSENT) for name in table.rules[number].linked_names]
        grow(table.arrays.links, at + len(rows))
        table.arrays.links[at : at + len(rows)] = rows
        return [row for row in rows if row != offers.ABSENT]

    def list_all_inputs(self) -> list[int]:
        numbers = (number for number in self._followers if self._table.rules[number].inputs)
        return sorted({row for number in numbers for row in self.list_inputs(number)})

    def list_dependants(self, inputs: list[int]) -> None:
        """These are all the inputs, and each has its offer."""
        table, at = self._table, in_python(offers.place_of_inputs)(len(self._table.rules))
        table.arrays.links[at:], self.widths = 0, {}
        for index in inputs:
            rows = self.dependants(index)
            grow(table.arrays.links, at + 2 + len(rows))
            table.arrays.links[at : at + 2 + len(rows)] = [-index - 1, len(rows), *rows]
            view(offers.Head, table.numbers_of(table.row(index).forecast.offer)).dependants = at
            self.widths[index] = max(table.rules[number].width for number in self.users[table.names[index]])
            at += 2 + len(rows)
        self.count, self.are_listed = at - in_python(offers.place_of_inputs)(len(table.rules)), True

    def due_at_end(self) -> Ints:
        """Return the rows, in order of name, that announced values have changed since their last message."""
        table = self._table
        if not table.arrays.links[offers.ANY_DUE]:
            return np.zeros(0, np.int64)
        rows = np.array([row for rows in self._followers.values() for row in rows], np.int64)
        table.arrays.links[offers.ANY_DUE], blocks = (
            0,
            table.columns[["forecast.effects.at", "forecast.effects.size"]][rows],
        )
        has_effects = blocks["forecast.effects.size"] > 0
        heads = table.heap.array[
            blocks["forecast.effects.at"][has_effects, None] + np.arange(effects.HEAD_SIZE)
        ]
        due = rows[has_effects][heads.view(effects.Head.dtype)[:, 0]["is_due"] > 0]
        return np.array(sorted(due.tolist(), key=table.names.__getitem__), np.int64)

    def _drawing_on(self, index: int, in_group: bool) -> list[int]:
        table = self._table
        numbers = (
            k for k in self.users.get(table.names[index], ()) if bool(table.rules[k].group) == in_group
        )
        return sorted((row for k in numbers for row in self._followers[k]), key=table.names.__getitem__)

    @cached_property
    def _followers(self) -> dict[int, list[int]]:
        """The rows of each rule that links."""
        columns, found = (
            self._table.columns,
            {k: list[int]() for numbers in self.users.values() for k in numbers},
        )
        rows = np.flatnonzero(np.isin(columns["rule"], list(found)) & columns["in_use"])
        for row, number in zip(rows.tolist(), columns["rule"][rows].tolist(), strict=True):
            found[number].append(row)
        return found
