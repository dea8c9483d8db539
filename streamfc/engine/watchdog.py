"""When a series needs fitting: on a schedule, and when its residuals stop looking white or grow."""

import math

from streamfc._jit import inlined, kernel
from streamfc._types import Record
from streamfc.engine import block
from streamfc.engine.layout import DEGRADED, WHITENESS_LAGS, Tables

FIRST_FIT = 48
# Residuals are tested this many at a time.
WINDOW = 100
# The 0.01% point of chi-squared with WHITENESS_LAGS degrees of freedom.
NOT_WHITE = 23.5
GROWN = 1.6


@inlined
def start(row: Record) -> None:
    row.until_fit, row.since_fit, row.patience, row.fit_asked = FIRST_FIT, 0, WINDOW, False


@kernel
def observe(t: Tables, row: Record) -> None:
    """Take note of a new step's value, and set `fit_asked` if a fit is due."""
    if math.isnan(row.value) or row.fit_asked:
        return
    row.until_fit -= 1
    row.since_fit += 1
    suspect = block.members(t, row) > 0 and _is_suspect(t, row) and row.since_fit >= row.patience
    row.fit_asked = row.until_fit <= 0 or suspect


@inlined
def _is_suspect(t: Tables, row: Record) -> bool:
    state = block.live(row)
    error, scale = t.heap[state + block.ERROR], t.heap[state + block.SLOW_SCALE]
    row.products[0] += error * error
    for lag in range(WHITENESS_LAGS - 1, -1, -1):
        row.products[lag + 1] += error * row.lagged[lag]
        row.lagged[lag] = row.lagged[lag - 1] if lag else error
    row.watched += 1
    if row.watched < WINDOW:
        return False
    statistic = 0.0
    for lag in range(WHITENESS_LAGS, -1, -1):
        statistic += WINDOW * (row.products[lag] / (row.products[0] + 1.0)) ** 2 if lag else 0.0
        row.products[lag] = 0.0
    row.watched = 0
    return bool(statistic > NOT_WHITE or scale > GROWN * row.fit_scale + 1e-300 or row.status == DEGRADED)
