"""Exact maximum likelihood for given orders."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from streamfc._compiled import direct
from streamfc._types import Floats
from streamfc.arima.filtering import filter_packed
from streamfc.arima.likelihood import LEAST_VARIANCE, Problem, constrain, sums
from streamfc.arima.model import Arima, Seasonal
from streamfc.arima.optimise import hessian, minimise
from streamfc.arima.order import Order
from streamfc.arima.packing import pack
from streamfc.arima.polynomials import differences, has_roots_beyond
from streamfc.arima.sample import fill_gaps, standardise
from streamfc.arima.starts import moment_start
from streamfc.errors import UserError

# The optimiser stops when the log-likelihood would gain less than about this.
PRECISE = 1e-6
MA_BOUND = 1 - 1e-5
SCATTERED_STARTS = 12
_NO_DIFFERENCE = np.ones(1)
_minimise, _constrain = direct(minimise), direct(constrain)


class Sample:
    """A series differenced and standardised once, for every model with those differences."""

    def __init__(self, values: Floats, order: Order, ma_bound: float = MA_BOUND) -> None:
        known = np.flatnonzero(~np.isnan(values))
        self.count = len(known) - order.lost
        if self.count < 1:
            raise UserError(f"{order} needs more than {len(known)} values")
        self.values, self._ma_bound = values, ma_bound
        trimmed = values[known[0] : known[-1] + 1]
        self._differences = np.array(differences(order.d, order.period, order.D))
        differenced = np.convolve(fill_gaps(trimmed), self._differences, "valid")
        self.differenced, self.centre, self.scale = standardise(differenced)
        self._levels = None
        if len(known) < len(trimmed):
            self._levels = (trimmed - (trimmed[0] if order.lost else self.centre)) / self.scale

    @property
    def has_gaps(self) -> bool:
        return self._levels is not None

    def problem(self, order: Order, exact: bool = True, conditional: bool = False) -> tuple[Problem, float]:
        """Return the problem, and what to add to its mean. Unless `exact`, gaps are filled by lines."""
        origin, left = self.centre if order.mean else 0.0, _NO_DIFFERENCE
        if self._levels is None or not exact:
            series = self.differenced if order.mean else self.differenced + self.centre / self.scale
        elif order.lost:
            series, left, origin = self._levels, self._differences, 0.0
        else:
            series = self._levels + (self.centre - origin) / self.scale
        gaps, sizes = self.has_gaps and exact, np.array(order.sizes, np.int64)
        return Problem(series, left, gaps, sizes, order.period, conditional, self._ma_bound), origin

    def fit(self, order: Order, start: Floats, precision: float = PRECISE, exact: bool = True) -> "Fit":
        """Maximise the likelihood from `start`, whose mean is relative to that of the differenced series."""
        problem, origin = self.problem(order, exact)
        shift = np.zeros(len(start))
        shift[sum(order.sizes) :] = (self.centre - origin) / self.scale
        free, value = _minimise(problem, start + shift, 2 * precision / self.count)
        count = self.count if problem.gaps else len(problem.series)
        log_likelihood = -count * ((value + 1 + math.log(2 * math.pi)) / 2 + math.log(self.scale))
        return Fit(
            order, log_likelihood, count, free - shift, self, problem, _constrain(problem, free), origin
        )

    def conditional_start(self, order: Order) -> Floats:
        """Return moment estimates, improved by the conditional sum of squares."""
        if not sum(order.sizes):
            return np.zeros(order.coefficients)
        problem, _ = self.problem(order, exact=False, conditional=True)
        free, _ = _minimise(problem._replace(ma_bound=0.99), moment_start(self.differenced, order), 1e-4)
        return free.clip(-2.5, 2.5)


@dataclass(frozen=True, eq=False)
class Fit:
    order: Order
    log_likelihood: float
    count: int  # the terms of the likelihood: values less gaps and differences
    free: Floats
    _sample: Sample
    _problem: Problem
    _standardised: Floats
    _origin: float

    @property
    def values(self) -> Floats:
        """The series that was fitted."""
        return self._sample.values

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * (self.order.coefficients + 1)

    @property
    def aicc(self) -> float:
        k = self.order.coefficients + 1
        return self.aic + 2 * k * (k + 1) / (self.count - k - 1) if self.count > k + 1 else math.inf

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + math.log(self.count) * (self.order.coefficients + 1)

    @cached_property
    def coefficients(self) -> Floats:
        """In the order of `order.names`."""
        values = self._standardised * self._units
        values[sum(self.order.sizes) :] += self._origin
        return values

    @property
    def autoregressions(self) -> tuple[list[float], list[float]]:
        """The coefficients of the ordinary and of the seasonal AR factor."""
        (p, q, seasonal_p, _), numbers = self.order.sizes, self._standardised.tolist()
        return numbers[:p], numbers[p + q : p + q + seasonal_p]

    @cached_property
    def sigma(self) -> float:
        """The maximum-likelihood standard deviation of the shocks."""
        squares, _, count = sums(self._problem, self._standardised)
        return math.sqrt(squares / count) * self._sample.scale if squares > LEAST_VARIANCE else 0.0

    @cached_property
    def model(self) -> Arima:
        order = self.order
        numbers = iter(self.coefficients.tolist())
        ar, ma, seasonal_ar, seasonal_ma = ([*islice(numbers, size)] for size in order.sizes)
        seasonal = Seasonal(order.period, ar=seasonal_ar, d=order.D, ma=seasonal_ma)
        variance = min(self.sigma * self.sigma, 1e308)
        return Arima(ar=ar, d=order.d, ma=ma, mean=sum(numbers), variance=variance, seasonal=seasonal)

    @cached_property
    def standard_errors(self) -> Floats:
        """From the observed information; NaN where the likelihood is flat, or on the boundary."""
        is_clear = not self.order.P and has_roots_beyond(1.002, self.autoregressions[0], -1)
        room = 1.0 if is_clear else np.abs(self.model.ar_roots).min(initial=2) - 1
        information = self.count / 2 * hessian(self._problem, self._standardised, min(1e-4, room / 20))
        if not np.isfinite(information).all():
            return np.full(len(information), np.nan)
        sizes, axes = np.linalg.eigh(
            information
        )  # The pseudo-inverse's diagonal, far quicker than by `pinv`.
        variances = axes**2 @ (
            1 / np.where(np.abs(sizes) > 1e-15 * np.abs(sizes).max(initial=0), sizes, np.inf)
        )
        return np.asarray(np.sqrt(np.where(variances > 0, variances, np.nan)) * self._units)

    @cached_property
    def residuals(self) -> Floats:
        """One-step errors, scaled to the shocks' variance; NaN at gaps and where differences start."""
        residuals, variances, _, _ = filter_packed(*pack(self.model, 1), np.array(self.values, float), 1)
        return np.asarray(residuals / np.sqrt(variances))

    @property
    def _units(self) -> Floats:
        return np.array([1.0] * sum(self.order.sizes) + [self._sample.scale] * self.order.mean)


def estimate(
    values: ArrayLike,
    order: Sequence[int],
    seasonal_order: Sequence[int] = (0, 0, 0, 1),
    mean: bool | None = None,
) -> Fit:
    """Fit ARIMA(p,d,q)(P,D,Q,s) to values in which NaN is missing.

    A mean is estimated where there is no difference, unless `mean` says otherwise. An `Order` states all
    three by itself.
    """
    if not isinstance(order, Order):
        order = Order.of(order, seasonal_order, mean)
    elif any(seasonal_order[:3]) or mean is not None:
        raise UserError("an Order states its seasonal order and its mean, so give neither beside it")
    return fit_order(np.array(values, float), order)


def fit_order(values: Floats, order: Order) -> Fit:
    """Keep the best fit from several starts: a likelihood with AR and MA terms often has several peaks."""
    sample = Sample(values, order)
    if sample.count < order.coefficients + 2:
        raise UserError(f"{order} needs at least {order.lost + order.coefficients + 2} values")
    rough = [sample.fit(order, start, 1e-3, exact=False) for start in _starts(sample, order)]
    rough.sort(key=lambda fit: -fit.log_likelihood)
    peaks = {round(fit.log_likelihood, 1): fit.free for fit in reversed(rough)}
    best = [peaks[height] for height in sorted(peaks)[-3:]]
    if sample.has_gaps:  # Lines drawn across the gaps may have moved the peaks.
        best.append(np.zeros(order.coefficients))
    top = max((sample.fit(order, start) for start in best), key=lambda fit: fit.log_likelihood)
    # The unit circle is always a turning point in an MA coefficient, and a higher peak may lie just inside.
    again = [sample.fit(order, share * top.free) for share in ((0.8, 0.6) if order.q or order.Q else ())]
    return max([top, *again], key=lambda fit: fit.log_likelihood)


def _starts(sample: Sample, order: Order) -> Iterator[Floats]:
    yield sample.conditional_start(order)
    if order.q or order.Q:
        yield np.zeros(order.coefficients)
        rng = np.random.default_rng(0)
        for _ in range(min(SCATTERED_STARTS, 2 * sum(order.sizes)) // 2):
            start = rng.uniform(-1.4, 1.4, order.coefficients)
            start[sum(order.sizes) :] = 0
            yield from (start, -start)
