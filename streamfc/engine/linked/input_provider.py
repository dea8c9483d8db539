"""Seeing that a series' kernels can read the other series that it draws on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from streamfc._types import Floats
from streamfc.engine.clock.alignment import aligned
from streamfc.engine.forecast import group_buffer, input_blocks, input_changes
from streamfc.engine.forecast.input_blocks import ForecastTable
from streamfc.engine.forecast.models import Models
from streamfc.engine.linked.contributions import GroupForecaster
from streamfc.engine.linked.dependencies import Dependencies
from streamfc.engine.plans.links import Joint
from streamfc.engine.plans.plan import Plan


class InputProvider:
    def __init__(self, table: ForecastTable, models: Models) -> None:
        self._table, self._models = table, models
        self.dependencies = Dependencies(table)
        # By row, with the text and the version of the plan that each is from.
        self._forecasters: dict[int, tuple[tuple[bytes, int], GroupForecaster | None]] = {}

    def forget(self) -> None:
        """Rows have come or gone, or changed their rules."""
        self.dependencies.forget()
        self._forecasters.clear()

    def link_all(self) -> None:
        """Let kernels take observations of any series."""
        dependencies = self.dependencies
        if not dependencies.are_listed:
            inputs = dependencies.list_all_inputs() if dependencies.has_inputs else []
            for index in inputs:
                self.make_offer(index)
            dependencies.list_dependants(inputs)

    def make_offer(self, index: int) -> None:
        """Let a series be an input, if it is none as yet."""
        if not self._table.row(index).forecast.offer.size:
            self._offer(index)

    def renew_offer(self, index: int) -> None:
        """A series has another plan or horizon, and may be an input."""
        if self._table.row(index).forecast.offer.size:
            self._offer(index)
            self.withdraw_offer(index)

    def withdraw_offer(self, index: int) -> None:
        """Its dependants keep the effects that it has had, and work out the coming ones again."""
        for row in self.dependencies.dependants(index):
            input_blocks.forget_coming_effects(self._table, row)

    def _offer(self, index: int) -> None:
        with self.to(index, 0):
            forecast, sigma = self._models.forecast_and_error(index)
        input_blocks.set_offer(self._table, index, self._models.plan_of(index), forecast, sigma)

    @contextmanager
    def to(self, index: int, steps: float, plan: Plan | None = None) -> Iterator[None]:
        """Let kernels run a series over its last steps, under its own plan or this one."""
        table, rule = self._table, self._table.rule_of(index)
        if rule.inputs:
            self.link(index)
            if plan is None and table.row(index).forecast.effects.size:
                input_changes.follow_for_reading(table.arrays, index)
        if not rule.group:
            yield
            return
        n = table.row(index).history.n
        forecaster = self._forecaster(index) if plan is None else _forecaster_for(plan, rule.horizon)
        origins = int(min(steps, table.capacity(index), n)) + rule.horizon + 1
        group_buffer.put(
            table.arrays, n, forecaster(partial(self.values, index), origins) if forecaster else None
        )
        try:
            yield
        finally:
            group_buffer.clear(table.arrays)

    def link(self, index: int) -> None:
        """Let kernels read this series' inputs."""
        if self._table.rule_of(index).inputs and not self.dependencies.are_listed:
            for other in self.dependencies.list_inputs(self._table.row(index).rule):
                self.make_offer(other)

    def values(self, index: int, name: str, count: int, ahead: int = 0) -> Floats:
        """Return another series' values at this one's last `count` steps, and at so many more `ahead`."""
        other = self._table.index.get(name)
        if other is None:
            return np.full(count + ahead, np.nan)
        return aligned(self._table, index, other, 1 - count, count + ahead)[1]

    def steps_announced(self, index: int, name: str) -> int:
        """Return for how many of this series' leads another has its values."""
        table, other = self._table, self._table.index.get(name)
        if other is None:
            return 0
        longer = table.row(other).clock.step / table.row(index).clock.step
        lead = int(aligned(table, other, index, 1, 1)[0][0]) - table.row(index).history.n
        return max(lead - 1 if longer >= 1 or math.isnan(longer) else lead, 0)

    def helped_by(self, index: int, step: int) -> Iterator[int]:
        """Yield the members whose last forecast lacked this one's value at `step`, and can now do better."""
        table = self._table
        for row in self.dependencies.fellow_members(index):
            started, group = self._forecaster(row) and table.row(row).history.n, table.rule_of(row).group
            if started and group and aligned(table, row, index, 0, 1)[0][0] >= step:
                members = map(table.index.get, group.series)
                if all(self._has_reached(member, index, step) for member in members):
                    yield row

    def _has_reached(self, other: int | None, index: int, step: int) -> bool:
        """Whether another series has got as far as this one's `step`."""
        table, ahead = self._table, step - self._table.row(index).history.n
        return other is not None and bool(
            aligned(table, index, other, ahead, 1)[0][0] <= table.row(other).history.n
        )

    def _forecaster(self, index: int) -> GroupForecaster | None:
        key = self._models.texts[index], self._table.row(index).forecast.version
        if index not in self._forecasters or self._forecasters[index][0] != key:
            made = _forecaster_for(self._models.plan_of(index), self._table.rule_of(index).horizon)
            self._forecasters[index] = key, made
        return self._forecasters[index][1]


def _forecaster_for(plan: Plan, horizon: int) -> GroupForecaster | None:
    return GroupForecaster(plan.link, horizon) if isinstance(plan.link, Joint) else None
