"""A model as two flat arrays, constants and state, that the filter's kernels can work on in place."""

import numpy as np

from streamfc._compiled import entry, kernel, routine, viewer
from streamfc._types import Floats
from streamfc.arima.filter import EXACT_UP_TO, SETTLED, UNKNOWNS, UNSETTLED, Filter
from streamfc.arima.model import Arima
from streamfc.arima.theory import arma_autocovariances

# The arrays are stored. Raise this when their layout changes, so that stored state is made again.
FORM = 1
# r, m, p+d, D, the constant, and `settled`. The last is negative for the conditional start, and the first for
# a filter that is `long` though r is not over EXACT_UP_TO.
HEADER = 6


def pack(
    model: Arima, horizon: int, settled: float = SETTLED, exact_up_to: int = EXACT_UP_TO
) -> tuple[Floats, Floats]:
    """Return the constants, and the state before the first observation."""
    model.require_stable()
    if model.is_stationary:
        ar, differences, mean = model.ar_polynomial, model.difference_polynomial, model.mean
    else:  # An AR operator with a unit root has no stationary start: its first values are unknown too.
        ar, differences, mean = np.ones(1), model.full_ar_polynomial, model.constant
    packed = pack_polynomials(
        ar, differences, model.ma_polynomial, mean, horizon, model.start == "exact", exact_up_to
    )
    packed[0][5] *= settled / SETTLED
    return packed


@viewer
def view(constants: Floats, state: Floats) -> Filter:
    r, m, p, d = abs(int(constants[0])), int(constants[1]), int(constants[2]), int(constants[3])
    psi, long = HEADER + p, not 0 <= constants[0] <= EXACT_UP_TO
    unknown = 2 + m + (m if long else r * r)
    return Filter(
        r,
        long,
        d,
        constants[4],
        abs(constants[5]),
        constants[5] > 0,
        constants[HEADER:psi],
        constants[psi : psi + m],
        constants[psi + m : psi + 2 * m],
        constants[psi + 2 * m : psi + 2 * m + (d if long else 0)],
        state[2 : 2 + m],
        state[:2],
        state[2 + m : unknown],
        state[unknown:],
    )


@entry
def pack_polynomials(
    ar: Floats, differences: Floats, ma: Floats, mean: float, horizon: int, exact: bool, exact_up_to: int
) -> tuple[Floats, Floats]:
    """Pack ar(B) [differences(B) Z - mean] = ma(B) a, where `ar` is stationary."""
    d = len(differences) - 1
    p = len(ar) - 1 + d
    r = max(p, len(ma))
    m, long = max(r, horizon), r > exact_up_to
    constants = np.zeros(HEADER + p + 2 * m + (d if long else 0))
    state = np.zeros(2 + m + (m + d + 1 if long else r * r + d * r))
    constants[0], constants[1], constants[2], constants[3], constants[5] = (
        -r if exact_up_to < r <= EXACT_UP_TO else r,
        m,
        p,
        d,
        SETTLED if exact else -SETTLED,
    )
    for i in range(len(ar)):
        constants[4] += mean * ar[i]
        for j in range(i == 0, d + 1):
            constants[HEADER + i + j - 1] -= ar[i] * differences[j]
    f = view(constants, state)
    shocks = np.zeros(m + 1)  # The ψ weights of the differenced series, and then of the series.
    for j in range(len(ma)):
        shocks[j] = ma[j]
    divide(shocks, ar)
    if exact and not long:
        _stationary_excess(f, ar, differences, ma, shocks)
    divide(shocks, differences)
    total = 0.0
    for lead in range(m):
        total += shocks[lead] ** 2
        f.psi[lead], f.spread[lead], f.forecast[lead] = shocks[lead + 1], np.sqrt(total), mean
    divide(f.forecast, differences)
    f.phase[UNSETTLED], f.phase[UNKNOWNS] = 1.0, d
    _unknown_paths(f, differences, mean)
    return constants, state


@kernel
def divide(series: Floats, polynomial: Floats) -> None:
    """Divide a power series in place by a polynomial that starts with 1."""
    for at in range(1, len(series)):
        for lag in range(1, min(at + 1, len(polynomial))):
            series[at] -= polynomial[lag] * series[at - lag]


@routine
def _stationary_excess(f: Filter, ar: Floats, differences: Floats, ma: Floats, psi: Floats) -> None:
    """Write the covariance of forecasts from an infinite past, which is what knowing no past adds."""
    r, recursion = f.r, np.empty(len(ar) - 1)
    for lag in range(len(recursion)):
        recursion[lag] = -ar[lag + 1]
    gamma = arma_autocovariances(recursion, ma, r)
    for shift in range(r):
        covariance = gamma[shift]
        for i in range(r - shift):
            covariance -= psi[i] * psi[i + shift]
            f.excess[i * r + i + shift] = f.excess[(i + shift) * r + i] = covariance
    for _ in range(2):  # Undo the differences along the rows, transpose, and again.
        for i in range(r):
            divide(f.excess[i * r : (i + 1) * r], differences)
        for i in range(r):
            for j in range(i):
                f.excess[i * r + j], f.excess[j * r + i] = f.excess[j * r + i], f.excess[i * r + j]


@kernel
def _unknown_paths(f: Filter, differences: Floats, mean: float) -> None:
    """Span the solutions of differences(B) Z = 0 by unit steps, so early forecasts repeat the last value."""
    r, d = f.r, len(differences) - 1
    if f.long:
        f.unknown[d] = mean
        for lag in range(d):
            f.differences[lag] = -differences[lag + 1]
        return
    for k in range(d):
        for lead in range(k, d):
            f.unknown[k * r + lead] = 1.0
        for lead in range(d, r):
            for lag in range(1, d + 1):
                f.unknown[k * r + lead] -= differences[lag] * f.unknown[k * r + lead - lag]
