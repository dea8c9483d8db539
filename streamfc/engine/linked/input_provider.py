"""Supplying a linked series' kernels with what other series add to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.arima.transfer import held
from streamfc.arima.weights import psi_weights
from streamfc.engine.forecast import input_buffer
from streamfc.engine.forecast.models import Models
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.linked.alignment import matching_steps
from streamfc.engine.linked.contributions import Aligned, Contributor, Reader, contributor
from streamfc.engine.linked.dependencies import Dependencies
from streamfc.engine.memory.table import Table
from streamfc.engine.plans.plan import Plan

# An input's ψ weights are followed this far, and the last then holds.
PSI_WEIGHTS = 64


class _ParsedPlan(NamedTuple):
    key: tuple[bytes, int]  # the plan's text and version
    contribute: Contributor | None
    psi: Floats  # of the main expert


class InputProvider:
    def __init__(self, table: Table[ForecastRow, ForecastSettings], models: Models) -> None:
        self._table, self._models = table, models
        self.dependencies = Dependencies(table)
        self._plans: dict[int, _ParsedPlan] = {}

    def forget(self) -> None:
        """Rows have come or gone, or changed their rules."""
        self.dependencies.forget()
        self._plans.clear()

    @contextmanager
    def to(self, index: int, steps: float, plan: Plan | None = None) -> Iterator[None]:
        """Let kernels run a series over its last steps, under its own plan or this one."""
        table, rule = self._table, self._table.rule_of(index)
        if rule.linked_names:
            n = table.row(index).history.n
            contribute = (
                self._parsed(index).contribute if plan is None else contributor(plan.link, rule.horizon)
            )
            origins = int(min(steps, table.capacity(index), n)) + rule.horizon + 1
            input_buffer.put(table.arrays, n, contribute(self.reader(index), origins) if contribute else None)
        try:
            yield
        finally:
            input_buffer.clear(table.arrays)

    def reader(self, index: int) -> Reader:
        return partial(self._aligned, index)

    def helped_by(self, index: int, step: int) -> Iterator[int]:
        """Yield the series whose last forecast lacked this one's value at `step`, and can now do better."""
        table = self._table
        for row in self.dependencies.dependants(index):
            started = self._parsed(row).contribute and table.row(row).history.n
            if started and matching_steps(table, row, index, 0, 1)[0] >= step:
                group = table.rule_of(row).group
                members = map(table.index.get, group.series if group else ())
                if all(self.dependencies.has_reached(member, index, step) for member in members):
                    yield row

    def _parsed(self, index: int) -> _ParsedPlan:
        key = self._models.texts[index], self._table.row(index).forecast.version
        if index not in self._plans or self._plans[index].key != key:
            plan = self._models.plan_of(index)
            psi = psi_weights(plan.experts[plan.main].model, PSI_WEIGHTS) if plan.experts else np.ones(1)
            self._plans[index] = _ParsedPlan(
                key, contributor(plan.link, self._table.rule_of(index).horizon), psi
            )
        return self._plans[index]

    def _aligned(self, index: int, name: str, count: int, with_forecasts: bool) -> Aligned:
        table, nothing = self._table, np.zeros(0)
        other = table.index.get(name)
        if other is None or not (n := table.row(other).history.n):
            return Aligned(np.full(count, np.nan), nothing, nothing)
        steps = matching_steps(table, index, other, table.rule_of(index).horizon + 1 - count, count)
        values, leads = table.values_at(other, steps), steps[steps > n] - n
        if np.isnan(values).all():  # Long dead: its last value is better than none.
            values[0] = held(table.values(other))[-1]
        if not with_forecasts or not len(leads):
            return Aligned(values, nothing, nothing)
        with self.to(other, 0):
            forecast, sigma = self._models.forecast_and_error(other)
        psi = self._parsed(other).psi
        shocks = sigma * psi[np.minimum(np.arange(len(leads)), len(psi) - 1)]
        return Aligned(values, forecast[np.minimum(leads, len(forecast)) - 1], shocks)
