"""The fallback: adaptive exponential smoothing, which is ARIMA(0,1,1) with θ = 1 - α.

Several values of α run side by side, and the one with the smallest recent errors forecasts. Each
follows the updating equation with ψₗ = α. A state of zeros is a smoother that has seen nothing.
"""

import math

from streamfc._jit import inlined
from streamfc._types import Floats

ALPHAS = (1.0, 0.5, 0.25, 0.1, 0.03)
# Errors are averaged over about this many steps.
MEMORY = 100.0
# With one value there are no errors yet, so σ starts as this share of it.
FIRST_SIGMA = 0.25

COUNT, GAP, SIGMA, BEST, LEVELS = range(5)
LOSSES = LEVELS + len(ALPHAS)
SIZE = LOSSES + len(ALPHAS)


@inlined
def forecast(state: Floats) -> float:
    """Return the forecast, which is the same at every lead."""
    return float(state[LEVELS + int(state[BEST])])


@inlined
def standard_errors(state: Floats, out: Floats, relative: bool) -> None:
    """Write them by lead; if `relative`, as multiples of what they would be with no step missed."""
    count = state[COUNT]
    sigma = state[SIGMA] if count else 1.0
    sigma *= 1.0 + 3.0 / max(count, 1.0)  # About what Student's t adds for an estimated σ.
    alpha = ALPHAS[int(state[BEST])]
    for lead in range(len(out)):
        size = 1 / math.sqrt(1.0 + lead * alpha * alpha) if relative else sigma
        out[lead] = size * math.sqrt(1.0 + (lead + state[GAP]) * alpha * alpha)


@inlined
def shift(state: Floats, amount: float) -> None:
    for k in range(len(ALPHAS)):
        state[LEVELS + k] += amount


@inlined
def widening(state: Floats) -> float:
    """Return by what factor the steps missed just now have raised the next error's size."""
    return math.sqrt(1.0 + state[GAP] * ALPHAS[int(state[BEST])] ** 2) if state[GAP] else 1.0


@inlined
def observe(state: Floats, value: float) -> None:
    if math.isnan(value):
        state[GAP] += state[COUNT] > 0
        return
    count, best = state[COUNT] + 1, int(state[BEST])
    if count == 1:
        state[SIGMA] = FIRST_SIGMA * abs(value) if value else 1.0
        for k in range(len(ALPHAS)):
            state[LEVELS + k] = value
    else:
        weight = 1.0 / min(count - 1, MEMORY)
        error = (value - forecast(state)) / widening(state)
        before = state[SIGMA]
        if error or count > 2:  # A first error of zero says little, and would close the limits.
            state[SIGMA] = _root_mean_square(before, error, weight)
        unit = 1 / max(state[SIGMA], 1e-300)  # Losses are in units of σ², so that they cannot overflow.
        rescale = min(before * unit, 1e50) ** 2
        for k in range(len(ALPHAS)):
            shock = value - state[LEVELS + k]
            state[LOSSES + k] = (1 - weight) * state[LOSSES + k] * rescale + weight * min(
                abs(shock) * unit, 1e100
            ) ** 2
            gain = ALPHAS[k]
            if state[GAP]:  # The old level then counts for less.
                gain = 1 - (1 - gain) / (1 + state[GAP] * gain * gain)
            state[LEVELS + k] += max(gain, 1.0 / count) * shock
        for k in range(len(ALPHAS)):
            if state[LOSSES + k] < state[LOSSES + best]:
                best = k
    state[COUNT], state[GAP], state[BEST] = count, 0.0, best


@inlined
def _root_mean_square(old: float, new: float, weight: float) -> float:
    """As `hypot` would give it, which is slow, and needed only where a square would overflow."""
    if 1e-100 < old + abs(new) < 1e100:
        return math.sqrt((1 - weight) * old * old + weight * new * new)
    return math.hypot(math.sqrt(1 - weight) * old, math.sqrt(weight) * new)
