"""One series' forecasts: its block in the heap, and the two things done with it."""

import math

import numpy as np

from streamfc._jit import kernel
from streamfc._types import Floats, Record
from streamfc.arima import filter as arima
from streamfc.arima.model import Arima
from streamfc.arima.packing import pack, view
from streamfc.engine import smoother
from streamfc.engine.layout import Tables
from streamfc.engine.rules import Rule

LARGEST = 1e308


def first_block(rule: Rule) -> tuple[Floats, Floats]:
    """Return the constants and state with which a series starts."""
    if isinstance(rule.model, Arima):
        constants, state = pack(rule.model, rule.horizon)
        return np.append(math.sqrt(rule.model.variance), constants), state
    return np.zeros(0), np.zeros(smoother.SIZE)


@kernel
def advance(t: Tables, row: Record, value: float) -> float:
    """Take the next step's value, and return its one-step error (zero where nothing was forecast)."""
    at = row.block + row.constants_size
    state = t.heap[at : at + row.state_size]
    if row.members:
        f = view(t.heap[row.block + 1 : at], state)
        blind = f.phase[arima.UNKNOWNS] > 0 and f.phase[arima.UNKNOWNS] == t.heap[row.block + 4]
        residual = value - (value if blind else f.forecast[0])
        arima.observe(f, value, t.work)
    else:
        residual = value - (smoother.forecast(state) if state[smoother.COUNT] else value)
        smoother.observe(state, value)
    return float(residual)


@kernel
def publish(t: Tables, row: Record, out: Floats) -> None:
    """Write the forecasts, then each level's lower and upper limits."""
    rule, at = t.rules[row.rule], row.block + row.constants_size
    state, horizon = t.heap[at : at + row.state_size], rule.horizon
    errors = t.work[:horizon]
    if row.members:
        f = view(t.heap[row.block + 1 : at], state)
        arima.standard_errors(f, errors, t.work[horizon:])
        for lead in range(horizon):
            out[lead] = f.forecast[lead]
            errors[lead] *= t.heap[row.block]
    else:
        smoother.standard_errors(state, errors)
        for lead in range(horizon):
            out[lead] = smoother.forecast(state)
    for level in range(rule.levels):
        for lead in range(horizon):
            half_width = rule.quantiles[level] * errors[lead]
            out[(2 * level + 1) * horizon + lead] = max(out[lead] - half_width, -LARGEST)
            out[(2 * level + 2) * horizon + lead] = min(out[lead] + half_width, LARGEST)
