"""A stepwise search by AICc, after Hyndman and Khandakar (2008)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamfc.arima.diagnostics import SIGNIFICANCE, whiteness
from streamfc.arima.estimation import Fit, Sample
from streamfc.arima.filter import EXACT_UP_TO
from streamfc.arima.identify import choose_differences
from streamfc.arima.order import Order
from streamfc.arima.polynomials import has_roots_beyond
from streamfc.arima.starts import nested_start
from streamfc.errors import UserError

BUDGET = 40  # candidates fitted, at most
MAX_ORDINARY, MAX_SEASONAL, MAX_COEFFICIENTS = 5, 2, 6
# A smaller model is preferred if its AICc is within this of the best.
TIE = 2.0
SIGNIFICANT = 2.0  # standard errors
ROUGH = 5e-3  # in log-likelihood: enough to rank candidates
# Keeps MA roots far enough from the unit circle that the filter settles, and forgets, in time.
MA_BOUND = 0.99
LARGEST_AR_INVERSE_ROOT = 0.995


class Selection(NamedTuple):
    best: Fit
    candidates: list[Fit]  # every model tried, by AICc; gaps were filled by lines for these


def select(
    values: ArrayLike,
    period: int = 1,
    *,
    differences: tuple[int, int] | None = None,
    budget: int = BUDGET,
    held: Order | None = None,
    least_p: float = SIGNIFICANCE,
) -> Selection:
    """Identify and fit a model. `differences` gives d and D, which are otherwise found by tests.

    `held` orders that have the right differences are tried first. They are kept without a search if each
    factor's last coefficient is significant, and the Ljung-Box p-value is at least `least_p`.
    """
    series = np.array(values, dtype=float)
    known = np.count_nonzero(~np.isnan(series))
    if known < 5:
        raise UserError(f"choosing a model takes at least 5 values, not {known}")
    period = period if period <= known // 2 else 1
    d, seasonal_d = differences or choose_differences(series, period)
    base = Order(d=d, D=seasonal_d, period=period, mean=d + seasonal_d < 2)
    sample = Sample(series, base, MA_BOUND)
    first = None
    if held and held.lost == base.lost and held.period in (1, period) and _is_allowed(held, sample):
        held = held._replace(period=period)
        first = sample.fit(held, sample.conditional_start(held), 1e-4, exact=False)
        if _is_sound(first) and _is_lean(first) and not whiteness(first).p_value < least_p:
            return Selection(sample.fit(held, first.free, 1e-4) if sample.has_gaps else first, [first])
    tried = _search(sample, base, budget, first)
    chosen = _smallest_adequate([fit for fit in tried if _is_sound(fit)] or tried)
    return Selection(sample.fit(chosen.order, chosen.free, 1e-4), tried)


def _search(sample: Sample, base: Order, budget: int, held: Fit | None) -> list[Fit]:
    seasonal = int(base.period > 1)
    first = [
        base,
        base._replace(p=1, P=seasonal),
        base._replace(q=1, Q=seasonal),
        base._replace(p=2, q=1, Q=seasonal),
    ]
    tried = (
        {held.order: held}
        if held and _is_sound(held)
        else {
            order: sample.fit(order, sample.conditional_start(order), ROUGH, exact=False)
            for order in first[:budget]
            if order == base or _is_allowed(order, sample)
        }
    )
    best = min(tried.values(), key=lambda fit: fit.aicc if _is_sound(fit) else math.inf)
    while len(tried) < budget:
        order = next((o for o in _neighbours(best.order) if o not in tried and _is_allowed(o, sample)), None)
        if order is None:
            break
        tried[order] = fit = sample.fit(order, nested_start(best.free, best.order, order), ROUGH, exact=False)
        if fit.aicc < best.aicc and _is_sound(fit):
            best = fit
    return sorted(tried.values(), key=lambda fit: fit.aicc)


def _neighbours(order: Order) -> Iterator[Order]:
    """Smaller models come first."""
    moves = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
    if order.d + order.D < 2:
        yield order._replace(mean=not order.mean or not order.lost)
    for group in (moves[:4], moves[4:]):
        for ar, ma in group if order.period > 1 else ():
            yield order._replace(P=order.P + ar, Q=order.Q + ma)
        for ar, ma in group:
            yield order._replace(p=order.p + ar, q=order.q + ma)


def _is_allowed(order: Order, sample: Sample) -> bool:
    return (
        min(order.sizes) >= 0
        and max(order.p, order.q) <= MAX_ORDINARY
        and min(MAX_SEASONAL, sample.count // order.period) >= order.P + order.Q
        and sum(order.sizes) <= min(MAX_COEFFICIENTS, sample.count // 5)
        and order.state_size <= max(EXACT_UP_TO, order.period + 8)
    )


def _is_sound(fit: Fit) -> bool:
    return math.isfinite(fit.log_likelihood) and all(
        has_roots_beyond(1 / LARGEST_AR_INVERSE_ROOT, factor, -1) for factor in fit.autoregressions
    )


def _is_lean(fit: Fit) -> bool:
    lasts = np.unique(np.cumsum(fit.order.sizes)) - 1
    lasts = [*lasts[lasts >= 0], *[-1] * (fit.order.mean and fit.order.lost > 0)]
    return not np.any(np.abs(fit.coefficients[lasts]) < SIGNIFICANT * fit.standard_errors[lasts])


def _smallest_adequate(ranked: list[Fit]) -> Fit:
    best = ranked[0]
    smaller = [
        f for f in ranked if f.aicc <= best.aicc + TIE and f.order.coefficients < best.order.coefficients
    ]
    for fit in sorted(smaller, key=lambda fit: fit.order.coefficients):
        if whiteness(fit).p_value >= SIGNIFICANCE or whiteness(best).p_value < SIGNIFICANCE:
            return fit
    return best
