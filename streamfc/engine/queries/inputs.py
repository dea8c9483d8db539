"""What each of a series' inputs does to it, in the series' own units."""

from typing import Any

import numpy as np

from streamfc._types import Floats
from streamfc.engine.forecast import regression_block as layout
from streamfc.engine.forecast.effects import moved_all
from streamfc.engine.memory.layouts import view
from streamfc.engine.plans.links import HOLIDAYS
from streamfc.engine.series.registry import Registry
from streamfc.method import FIRST_HISTORY, NEAR_LEADS


def describe_inputs(registry: Registry, index: int) -> list[dict[str, Any]]:
    """docs/linked-series.md has the fields."""
    table, plan, rule = registry.table, registry.models.plan_of(index), registry.table.rule_of(index)
    link, power = plan.inputs, plan.effect_power
    found = [
        {"series": x.series, "used": x.scales, "announced": registry.inputs.steps_announced(index, x.series)}
        for x in rule.inputs
    ] + [{"series": HOLIDAYS, "used": False, "announced": None}] * rule.learns_holidays
    if not table.row(index).forecast.effects.size:
        return found
    with registry.inputs.to(index, 0):
        forecast = registry.models.unwound(index)[: min(rule.horizon, NEAR_LEADS)]
    numbers = table.numbers_of(table.row(index).forecast.regression)
    r = view(layout.Regression, numbers, view(layout.Sizes, numbers))
    rows = r.window.reshape(r.sizes.rows, -1)[
        (table.row(index).history.n + 1 + np.arange(len(forecast))) % r.sizes.rows
    ]
    history = table.values(index, FIRST_HISTORY)
    level = float(np.nanmean(history)) if not np.isnan(history).all() else 0.0
    for number, own in enumerate(found):
        values = rows[:, layout.STEP_COLUMNS + number * layout.INPUT_COLUMNS + layout.VALUE]
        if own["used"]:
            own["scales"] = np.nan_to_num(values, nan=1.0).tolist()
        elif link and own["series"] in link.names:
            place, adds = (
                link.names.index(str(own["series"])),
                forecast - moved_all(power, forecast, -_effect(r, rows, number)),
            )
            own |= {"used": True, "delay": link.transfers[place].delay, "adds": adds.tolist()}
            if link.regression:
                points, effects = link.regression.response(place)
                own["errors_removed"] = round(link.regression.gains[place], 3)
            else:
                points, effects = np.array([0.0, 1.0]), np.array([0.0, link.transfers[place].gain])
            effects = moved_all(power, np.full(len(points), level), effects) - level
            own["response"] = {"input": points.tolist(), "adds": effects.tolist()}
    return found


def _effect(r: layout.Regression, rows: Floats, number: int) -> Floats:
    """Return an input's part in the effect at these rows of the window, against that of its mean."""
    total, first = np.zeros(len(rows)), layout.STEP_COLUMNS + r.sizes.inputs * layout.INPUT_COLUMNS
    for k, own in enumerate(np.hsplit(rows[:, first:], r.sizes.terms)):
        if (x := view(layout.Term, r.terms[k * layout.TERM_SIZE :])).input == number:
            standard = np.nan_to_num(((own[:, layout.FILTERED] - x.mean) * x.per_spread).clip(x.low, x.high))
            bends = np.maximum(standard[:, None] - x.knots, 0) - np.maximum(-x.knots, 0)
            total += np.sum(np.column_stack([standard, bends]) * own[:, layout.SLOPES :], axis=1)
    return np.asarray(total * rows[:, layout.ACTIVE])
