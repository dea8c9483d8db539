"""Which series depend on which, and each as the others see it."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.arima.transfer import held
from streamfc.arima.weights import psi_weights
from streamfc.engine import history
from streamfc.engine.grid import lead_times
from streamfc.engine.layout import ARRIVALS, BUSINESS_DAYS
from streamfc.engine.links import Aligned, Link, Reader
from streamfc.engine.zones import DAY

if TYPE_CHECKING:
    from streamfc.engine.table import SeriesTable


class Coupling:
    def __init__(self, table: "SeriesTable") -> None:
        self._table = table
        self.users: dict[str, list[int]] = {}  # for each name that rules link to, those rules' numbers
        self._followers: dict[int, list[int]] = {}  # the rows of each such rule
        self._plans: dict[int, tuple[bytes, int, Link | None, Floats]] = {}

    def forget(self) -> None:
        """Rows or rules have come, gone or changed."""
        self._followers.clear()
        self._plans.clear()

    def read_rules(self) -> None:
        self.users = {}
        for number, rule in enumerate(self._table.rules):
            for name in rule.linked_names:
                self.users.setdefault(name, []).append(number)

    def involves(self, index: int) -> bool:
        return self._table.names[index] in self.users or bool(self._table.rule_of(index).linked_names)

    def rows(self) -> Ints:
        """Return every row that links or is linked to."""
        table, numbers = self._table, {number for numbers in self.users.values() for number in numbers}
        named = [table.index[name] for name in self.users if name in table.index]
        return np.array(
            sorted({*named, *(row for number in numbers for row in self._rows_of(number))}), np.int64
        )

    def link_of(self, index: int) -> Link | None:
        return self._parsed(index)[0]

    def to_refresh(self, index: int, step: int) -> Iterator[int]:
        """Yield the series whose last forecast lacked this one's value at `step`, and can now do better."""
        table = self._table
        others = (row for number in self.users.get(table.names[index], ()) for row in self._rows_of(number))
        for row in sorted(others, key=table.names.__getitem__):
            link = self.link_of(row)
            if (
                row != index
                and link
                and table.rows["n"][row]
                and self._positions(row, index, 0, 1)[0] >= step
            ):
                partners = link.names if table.rule_of(row).group else ()
                if all(self._has_reached(name, index, step) for name in partners):
                    yield row

    def reader(self, index: int) -> Reader:
        return partial(self._aligned, index)

    def _has_reached(self, name: str, index: int, step: int) -> bool:
        other, rows = self._table.index.get(name), self._table.rows
        return (
            other is not None
            and self._positions(index, other, step - int(rows["n"][index]), 1)[0] <= rows["n"][other]
        )

    def _rows_of(self, number: int) -> list[int]:
        if number not in self._followers:
            rows = self._table.rows
            self._followers[number] = np.flatnonzero(
                (rows["rule"] == number) & (rows["version"] > 0)
            ).tolist()
        return self._followers[number]

    def _parsed(self, index: int) -> tuple[Link | None, Floats]:
        """Return a series' link, and the ψ weights of its main model."""
        table = self._table
        key = table.plans[index], int(table.rows["version"][index])
        if self._plans.get(index, (None, None))[:2] != key:
            plan = table.plan_of(index)
            main = plan.members[plan.main] if plan.members else None
            psi = psi_weights(main.model, 64) if main else np.ones(1)
            self._plans[index] = (*key, main.link if main else None, psi)
        return self._plans[index][2:]

    def _positions(self, index: int, other: int, first: int, count: int) -> Ints:
        """Return the other series' steps at this one's, from `first` after its origin on.

        Without a grid of times, steps match by number. A slower series' value holds until its next.
        """
        rows, steps = self._table.rows, np.arange(first, first + count)
        (time, step, unit, n), (its_time, its_step, its_unit, its_n) = rows[["time", "step", "unit", "n"]][
            [index, other]
        ].tolist()
        if (
            math.isnan(time + its_time)
            or (math.isnan(step) and math.isnan(its_step))
            or ARRIVALS in (unit, its_unit)
        ):
            return np.asarray(n + steps)
        times, its_step = np.empty(count), its_step if its_step > 0 else step
        lead_times(self._table.arrays, index, unit, step if step > 0 else its_step, time, first, times)
        distance = (times - its_time) / its_step + (step / its_step / 2 if its_step > step else 0.5)
        if its_unit == BUSINESS_DAYS:
            start = np.datetime64(round(its_time / DAY - 0.4), "D")
            return np.asarray(its_n + np.busday_count(start, start + np.floor(distance).astype(np.int64)))
        return np.asarray(its_n + np.floor(distance).astype(np.int64))

    def _aligned(self, index: int, name: str, count: int, with_forecasts: bool) -> Aligned:
        table, horizon = self._table, self._table.rule_of(index).horizon
        values, nothing = np.full(count, np.nan), np.zeros(0)
        other = table.index.get(name)
        if other is None or not table.rows["n"][other]:
            return Aligned(values, nothing, nothing)
        positions = self._positions(index, other, horizon + 1 - count, count)
        history.gather(table.arrays, other, positions, values)
        if np.isnan(values).all():  # Long dead: its last value is better than none.
            values[0] = held(table.values(other))[-1]
        leads = positions[positions > table.rows["n"][other]] - int(table.rows["n"][other])
        if not with_forecasts or not len(leads):
            return Aligned(values, nothing, nothing)
        forecast, sigma = table.outlook(other)
        psi = self._parsed(other)[1]
        shocks = sigma * psi[np.minimum(np.arange(len(leads)), len(psi) - 1)]
        return Aligned(values, forecast[np.minimum(leads, len(forecast)) - 1], shocks)
