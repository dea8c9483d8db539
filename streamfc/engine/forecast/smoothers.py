"""The experts that every series has, from its first value, because they need no fit.

Four are exponential smoothing, which is ARIMA(0,1,1) with ψₗ = α. One is a damped trend, which is
ARIMA(1,1,2). The last takes only small steps, and so follows the median: it stays where the series has mostly
been, when the others follow a burst or a dip.
"""

import math
from typing import Annotated

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.forecast import jumps
from streamfc.engine.forecast.jumps import Jumps
from streamfc.engine.forecast.kinds import MEDIAN, SMOOTHERS, TREND
from streamfc.engine.forecast.summary import Summary
from streamfc.engine.memory.structs import Int32, Struct, doubles
from streamfc.engine.memory.vectors import clip, fill, row_of

# The share of a shock that moves each one's level, by kind, and that which moves the trend's slope.
ALPHAS, BETA, DAMPING = (1.0, 0.5, 0.2, 0.05, 0.9, 0.03), 0.3, 0.85
# The median's shocks are at most this share of its mean error. It leaps after so many outliers in a row.
MEDIAN_SHOCK, PATIENCE = 0.5, 100
NAMES = (
    "last value",
    *(f"smoothing, α = {alpha}" for alpha in ALPHAS[1:TREND]),
    "damped trend",
    "running median",
)


class Smoothers(Struct):
    slope: float
    outliers: Int32  # the median's, in a row
    levels: Annotated[Floats, doubles(SMOOTHERS)]  # each one's forecast for the next step


@inlined
def advance(own: Smoothers, j: Jumps, s: Summary, value: float, scales: Floats, limits: Floats) -> None:
    """Take a value that `s` has yet to. Each column has the size of its errors, and the least of a jump."""
    own.slope *= DAMPING
    for kind in range(0 if math.isnan(value) else SMOOTHERS):
        error, alpha, shift = value - own.levels[kind], ALPHAS[kind], 0.0
        if kind != MEDIAN:
            shock, shift = jumps.screen(j, kind, error, limits[kind])
        else:
            most = MEDIAN_SHOCK * scales[kind] if s.count >= jumps.LEAST_ERRORS else math.inf
            shock, own.outliers = clip(error, -most, most), (own.outliers + 1) * (abs(error) > limits[kind])
            shift = error - shock if own.outliers >= PATIENCE else 0.0
        if s.gap:  # The old level then counts for less.
            alpha = 1 - (1 - alpha) / (1 + s.gap * alpha * alpha)
        alpha = max(alpha, 1 / (s.count + 1))
        is_whole = alpha == 1 and shock == error
        own.levels[kind] = value if is_whole else own.levels[kind] + alpha * shock + shift
        if kind == TREND and s.count:
            own.slope += DAMPING * BETA * shock / (1 + s.gap)
    own.levels[TREND] += own.slope


@inlined
def write_forecasts(own: Smoothers, leads: int, out: Floats) -> None:
    """Write a row for each."""
    for kind in range(SMOOTHERS):
        fill(row_of(out, kind, leads), own.levels[kind])
    trend, slope = row_of(out, TREND, leads), own.slope
    for lead in range(1, leads):
        slope *= DAMPING
        trend[lead] = trend[lead - 1] + slope
