"""The streaming filter. Its state is the vector of forecasts, and `update` is the updating equation.

Just after the start or a missing step the forecasts rest on less than the whole past. `excess` holds
what that adds to the covariance of their errors, and gives the exact Kalman gain, which stands in
for ψ until the two agree to rounding. All covariances here are in units of the shock variance.
"""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel, lanes, shared
from streamfc._types import Floats

# The largest r for which start-up and gaps are exact, at O(r²) a step while they last.
EXACT_UP_TO = 64
# An excess variance below this no longer changes a forecast beyond rounding.
SETTLED = 1e-14
# Indices into `Filter.phase`: whether `excess` is in use, and how many starting values are unknown.
UNSETTLED, UNKNOWNS = 0, 1


class Filter(NamedTuple):
    """Views of one filter's constants and state; m = max(r, horizon) leads are kept."""

    r: int
    long: bool  # the start and gaps are approximated, in O(r): see `_observe_long`
    lost: int  # D, the starting values that the differences use up
    constant: float
    settled: float  # an excess variance below this is dropped
    exact: bool  # False for the conditional start
    ar: Floats  # (p+d,) with the differences multiplied in
    psi: Floats  # (m,) ψ₁ … ψₘ
    spread: Floats  # (m,) √(ψ₀² + … + ψₗ₋₁²)
    differences: Floats  # (D,) the recursion of the differences alone; only if `long`
    forecast: Floats  # (m,) Ẑₙ(1) … Ẑₙ(m)
    phase: Floats  # (2,)
    excess: Floats  # (r·r,), or its diagonal (m,) if `long`
    unknown: Floats  # (D·r,) paths that unknown starting values would add, or the first D values


@inlined
def update(forecast: Floats, gain: Floats, shock: float, ar: Floats, constant: float) -> None:
    """Ẑₙ₊₁(l) = Ẑₙ(l+1) + ψₗ·aₙ₊₁, with the lead past the far end from the AR recursion."""
    last = len(forecast) - 1
    beyond = constant + _recur(forecast, last + 1, ar)
    for lead in lanes(last):
        forecast[lead] = forecast[lead + 1] + gain[lead] * shock
    forecast[last] = beyond + gain[last] * shock


@inlined
def observe(f: Filter, value: float, work: Floats) -> float:
    """Move the origin one step on, and return the one-step error.

    A NaN value is a missing step. The error is NaN then, and also where the value only fixes an
    unknown starting value of a differenced model. `work` holds at least 2m numbers.
    """
    if f.phase[UNSETTLED] or math.isnan(value):
        return _observe_unsettled(f, value, work)
    shock: float = value - f.forecast[0]
    update(f.forecast, f.psi, shock, f.ar, f.constant)
    return shock


@inlined
def shock_variance(f: Filter) -> float:
    """Return the variance of the next one-step error."""
    return 1.0 + max(f.excess[0], 0.0) if f.phase[UNSETTLED] else 1.0


@inlined
def standard_errors(f: Filter, out: Floats, work: Floats) -> None:
    """Write the standard errors of the first `len(out)` leads, in units of σ."""
    for lead in range(len(out)):
        out[lead] = f.spread[lead]
    if f.phase[UNSETTLED]:
        _add_excess(f, out, work)


@inlined
def _recur(path: Floats, at: int, ar: Floats) -> float:
    """Return what the recursion `ar` makes of the entries of `path` before `at`."""
    total = 0.0
    for lag in range(len(ar)):
        total += ar[lag] * path[at - 1 - lag]
    return total


@inlined
def _shift(path: Floats, ar: Floats) -> None:
    beyond = _recur(path, len(path), ar)
    for lead in range(len(path) - 1):
        path[lead] = path[lead + 1]
    path[len(path) - 1] = beyond


@shared
def _observe_unsettled(f: Filter, value: float, work: Floats) -> float:
    if f.long:
        return _observe_long(f, value)
    r, m = f.r, len(f.forecast)
    if not f.phase[UNSETTLED]:
        for i in range(r * r):
            f.excess[i] = 0.0
    gain, cross = work[:m], work[m : m + r]
    extra = f.excess[0]
    _shift_excess(f, cross)
    missing = math.isnan(value)
    starting = _fix_unknown(f, gain, missing)
    if missing:
        for i in range(r):
            gain[i] = 0.0
    elif not starting:
        for i in range(r):
            gain[i] = (cross[i] + f.psi[i]) / (1.0 + extra)
    shock_size = 0.0 if starting and not f.exact else 1.0
    largest = _correct_excess(f, gain, cross, extra, shock_size)
    f.phase[UNSETTLED] = largest > f.settled or f.phase[UNKNOWNS] > 0
    for i in range(r, m):
        gain[i] = _recur(gain, i, f.ar)
    shock = value - f.forecast[0]
    update(f.forecast, gain, 0.0 if missing else shock, f.ar, f.constant)
    return math.nan if starting else shock


@kernel
def _shift_excess(f: Filter, cross: Floats) -> None:
    """Replace C by T C Tᵀ, where T moves the origin on; `cross` receives the first column of T C."""
    r, c = f.r, f.excess
    for i in range(r):
        _shift(c[i * r : (i + 1) * r], f.ar)
        cross[i] = c[i * r + r - 1]
    corner = _recur(cross, r, f.ar)
    for i in range(r):
        cross[i] = c[i]
    for i in range((r - 1) * r):
        c[i] = c[i + r]
    for i in range(r - 1):
        c[(r - 1) * r + i] = c[i * r + r - 1]
    c[r * r - 1] = corner


@kernel
def _correct_excess(f: Filter, gain: Floats, cross: Floats, extra: float, shock_size: float) -> float:
    """Account for an update with any gain K, and return the largest excess variance left.

    The error moves as e' = T e - K e₁ + (ψ - K) a. Written so, each term vanishes with the excess,
    and no rounding floor keeps the filter from settling.
    """
    r, c, largest = f.r, f.excess, 0.0
    for i in range(r):
        for j in range(i + 1):
            c[i * r + j] += (
                extra * gain[i] * gain[j]
                - gain[i] * cross[j]
                - cross[i] * gain[j]
                + shock_size * (f.psi[i] - gain[i]) * (f.psi[j] - gain[j])
            )
            c[j * r + i] = c[i * r + j]
        largest = max(largest, c[i * r + i])
    return largest


@kernel
def _fix_unknown(f: Filter, gain: Floats, missing: bool) -> bool:
    """Move the unknown paths on. If this step's value fixes one, write it as the gain and drop it.

    This is the exact diffuse start, by elimination. The first path is a constant, so the first
    observation sets the level of all leads whatever else is still unknown.
    """
    r, count, paths = f.r, int(f.phase[UNKNOWNS]), f.unknown
    pivot = 0
    while pivot < count and (missing or abs(paths[pivot * r]) < 1e-8):
        pivot += 1
    found = pivot < count
    if found:
        for i in range(r):
            gain[i] = paths[pivot * r + i] / paths[pivot * r]
        _shift(gain[:r], f.ar)
        count -= 1
        f.phase[UNKNOWNS] = count
        for i in range(pivot * r, count * r):
            paths[i] = paths[i + r]
    for k in range(count):
        path = paths[k * r : (k + 1) * r]
        share = path[0]
        _shift(path, f.ar)
        if found:
            for i in range(r):
                path[i] -= share * gain[i]
    return found


@shared
def _add_excess(f: Filter, out: Floats, work: Floats) -> None:
    r, p = f.r, len(f.ar)
    loading = work[:r]  # Writes the error at a lead beyond r in terms of the first r.
    for i in range(r):
        loading[i] = i == r - 1
    for lead in range(len(out)):
        if f.long:
            extra = f.excess[lead]
        elif lead < r:
            extra = f.excess[lead * r + lead]
        else:
            last, extra = loading[r - 1], 0.0
            for i in range(r - 1, -1, -1):
                loading[i] = (loading[i - 1] if i else 0.0) + (last * f.ar[r - 1 - i] if r - i <= p else 0.0)
            for i in range(r):
                for j in range(r):
                    extra += loading[i] * f.excess[i * r + j] * loading[j]
        out[lead] = math.sqrt(out[lead] ** 2 + max(extra, 0.0))


@kernel
def _observe_long(f: Filter, value: float) -> float:
    """The O(r) approximation: a conditional start, and ψ as the gain after a gap."""
    m, missing = len(f.forecast), math.isnan(value)
    for lead in range(m):
        f.excess[lead] = f.excess[min(lead + 1, m - 1)] + f.psi[lead] ** 2 if missing else 0.0
    shock = math.nan
    if f.phase[UNKNOWNS]:
        _collect_start(f, value)
    else:
        shock = value - f.forecast[0]
        update(f.forecast, f.psi, 0.0 if missing else shock, f.ar, f.constant)
    f.phase[UNSETTLED] = missing or f.phase[UNKNOWNS] > 0
    return shock


@kernel
def _collect_start(f: Filter, value: float) -> None:
    """Repeat the last value until D are known, then continue those by the differences alone."""
    count, values = len(f.differences), f.unknown  # The mean of the differences follows the values.
    seen = count - int(f.phase[UNKNOWNS])
    if math.isnan(value) and not seen:
        return
    values[seen] = values[seen - 1] if math.isnan(value) else value
    f.phase[UNKNOWNS] -= 1
    for lead in range(len(f.forecast)):
        total = values[seen]
        if not f.phase[UNKNOWNS]:
            total = values[count]
            for lag in range(count):
                at = lead - 1 - lag
                total += f.differences[lag] * (f.forecast[at] if at >= 0 else values[count + at])
        f.forecast[lead] = total
