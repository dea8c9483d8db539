"""Giving a series the blocks that its inputs need, and the one that it needs to be an input."""

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.arima.weights import psi_weights
from streamfc.engine.forecast import effects, input_errors, offers, regression_block, restoring
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.table import Table
from streamfc.engine.plans.plan import Plan
from streamfc.rules import Rule

ForecastTable = Table[ForecastRow, ForecastSettings]
_NOTHING: Floats = np.zeros(0)


def has_effects(plan: Plan, rule: Rule) -> bool:
    return bool(plan.inputs or rule.scaling_inputs)


def size_of_effects(rule: Rule, capacity: int) -> int:
    return effects.HEAD_SIZE + _slots(rule, capacity) * (1 + bool(rule.scaling_inputs))


def head_of(table: ForecastTable, index: int) -> effects.Head | None:
    numbers = table.numbers_of(table.row(index).forecast.effects)
    return view(effects.Head, numbers) if len(numbers) else None


def lay_out(table: ForecastTable, index: int, plan: Plan) -> None:
    """The effects of its past steps stay as they were, until they are worked out again."""
    f, rule = table.row(index).forecast, table.rule_of(index)
    if not has_effects(plan, rule):
        drop(table, index)
        return
    head, old = effects.Head.new(scales=bool(rule.scaling_inputs)), head_of(table, index)
    if old and (old.power, old.scales) == (plan.effect_power, head.scales):
        head.assign(old)
    head.power, head.stays_transformed, f.saved = plan.effect_power, plan.stays_transformed, -1
    _set_effects(table, index, head)
    table.set_block(
        f.regression, regression_block.build(plan.inputs, rule, table.settings_of(index), f.state_size)
    )
    table.reserve_work(restoring.work_size(rule.horizon))


def drop(table: ForecastTable, index: int, with_offer: bool = False) -> None:
    f = table.row(index).forecast
    for block in (f.effects, f.regression, *[f.offer] * with_offer):
        if block.size:
            table.set_block(block, _NOTHING)


def follow_capacity(table: ForecastTable, index: int) -> None:
    """The history may have another length."""
    old = head_of(table, index)
    if old and old.slots != _slots(table.rule_of(index), table.capacity(index)):
        (head := effects.Head.new()).assign(old)
        _set_effects(table, index, head)


def effects_at(table: ForecastTable, index: int, steps: Ints) -> Floats:
    """Return a row for each of these steps: its effect, and its scale if it has one."""
    head, numbers = head_of(table, index), table.numbers_of(table.row(index).forecast.effects)
    assert head
    return np.asarray(numbers[effects.HEAD_SIZE :].reshape(head.slots, -1)[steps % head.slots])


def revision_error(table: ForecastTable, index: int) -> float:
    """Return the standard error that revisions of its inputs add at its furthest knot."""
    head = head_of(table, index)
    return input_errors.SIGMA * float(head.revisions.max()) if head else 0.0


def _slots(rule: Rule, capacity: int) -> int:
    return capacity + rule.horizon + 1


def _set_effects(table: ForecastTable, index: int, head: effects.Head) -> None:
    old, rule, n = head_of(table, index), table.rule_of(index), table.row(index).history.n
    head.slots = _slots(rule, table.capacity(index))
    ring = np.tile([0.0, 1.0][: 1 + head.scales], (head.slots, 1))
    if old and old.scales == head.scales:
        steps = np.arange(n - table.steps_held(index) + 1, min(old.valid, n + rule.horizon) + 1)[-old.slots :]
        ring[steps % head.slots] = effects_at(table, index, steps)
    table.set_block(table.row(index).forecast.effects, np.append(np.frombuffer(head.record), ring))


def set_offer(table: ForecastTable, index: int, plan: Plan, forecasts: Floats, sigma: float) -> None:
    psi = psi_weights(plan.experts[plan.main].model, offers.PSI_WEIGHTS) if plan.experts else 1.0
    head, block = offers.Head.new(sigma=sigma, psi=psi), table.row(index).forecast.offer
    head.dependants = view(offers.Head, table.numbers_of(block)).dependants if block.size else 0
    table.set_block(block, np.append(np.frombuffer(head.record), forecasts))


def forget_coming_effects(table: ForecastTable, index: int) -> None:
    if head := head_of(table, index):
        head.valid, table.row(index).changed = min(head.valid, table.row(index).history.n), True
