"""The expert that every series has: adaptive exponential smoothing, or ARIMA(0,1,1) with θ = 1 - α.

Several values of α run side by side, and the one with the smallest recent errors forecasts. Each
follows the updating equation with ψₗ = α. A state of zeros is one that has seen nothing.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.memory.structs import Struct, doubles

ALPHAS = (1.0, 0.5, 0.25, 0.1, 0.03)
# Errors are averaged over about this many steps.
MEMORY = 100.0
# The last value forecasts unless a smaller α has less than this share of its loss, which chance seldom gives.
CLEARLY_BETTER = 0.9
# With one value there are no errors yet, so σ starts as this share of it.
FIRST_SIGMA = 0.25


class Smoothing(Struct):
    count: float  # of the values seen
    gap: float  # steps missed since the last
    sigma: float
    best: float  # which α forecasts


class Fallback(NamedTuple):
    now: Smoothing
    levels: Annotated[Floats, doubles(len(ALPHAS))]  # each α's forecast
    losses: Annotated[Floats, doubles(len(ALPHAS))]  # each α's mean squared error, in units of σ²
    past: Annotated[Floats, doubles("leads")]  # the last forecasts, newest first


@inlined
def forecast(f: Fallback) -> float:
    """Return the forecast, which is the same at every lead."""
    return float(f.levels[int(f.now.best)])


@inlined
def alpha(f: Fallback) -> float:
    return ALPHAS[int(f.now.best)]


@inlined
def standard_errors(f: Fallback, out: Floats, relative: bool) -> None:
    """Write them by lead; if `relative`, as multiples of what they would be with no step missed."""
    count = f.now.count
    sigma = f.now.sigma if count else 1.0
    sigma *= 1.0 + 3.0 / max(count, 1.0)  # About what Student's t adds for an estimated σ.
    gain = alpha(f)
    for lead in range(len(out)):
        size = 1 / math.sqrt(1.0 + lead * gain * gain) if relative else sigma
        out[lead] = size * math.sqrt(1.0 + (lead + f.now.gap) * gain * gain)


@inlined
def shift(f: Fallback, amount: float) -> None:
    for k in range(len(ALPHAS)):
        f.levels[k] += amount


@inlined
def widening(f: Fallback) -> float:
    """Return by what factor the steps missed just now have raised the next error's size."""
    return math.sqrt(1.0 + f.now.gap * alpha(f) ** 2) if f.now.gap else 1.0


@inlined
def observe(f: Fallback, value: float) -> None:
    if math.isnan(value):
        f.now.gap += f.now.count > 0
        return
    count, best = f.now.count + 1, int(f.now.best)
    if count == 1:
        f.now.sigma = FIRST_SIGMA * abs(value) if value else 1.0
        for k in range(len(ALPHAS)):
            f.levels[k] = value
    else:
        weight = 1.0 / min(count - 1, MEMORY)
        error = (value - forecast(f)) / widening(f)
        before = f.now.sigma
        if error or count > 2:  # A first error of zero says little, and would close the limits.
            f.now.sigma = _root_mean_square(before, error, weight)
        unit = 1 / max(f.now.sigma, 1e-300)  # Losses are in units of σ², so that they cannot overflow.
        rescale = min(before * unit, 1e50) ** 2
        for k in range(len(ALPHAS)):
            shock = value - f.levels[k]
            f.losses[k] = (1 - weight) * f.losses[k] * rescale + weight * min(abs(shock) * unit, 1e100) ** 2
            gain = ALPHAS[k]
            if f.now.gap:  # The old level then counts for less.
                gain = 1 - (1 - gain) / (1 + f.now.gap * gain * gain)
            f.levels[k] += max(gain, 1.0 / count) * shock
        for k in range(len(ALPHAS)):
            if f.losses[k] < f.losses[best]:
                best = k
        best = best if f.losses[best] < CLEARLY_BETTER * f.losses[0] else 0
    f.now.count, f.now.gap, f.now.best = count, 0.0, best


@inlined
def _root_mean_square(old: float, new: float, weight: float) -> float:
    """As `hypot` would give it, which is slow, and needed only where a square would overflow."""
    if 1e-100 < old + abs(new) < 1e100:
        return math.sqrt((1 - weight) * old * old + weight * new * new)
    return math.hypot(math.sqrt(1 - weight) * old, math.sqrt(weight) * new)
