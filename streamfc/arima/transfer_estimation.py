"""Identifying transfer functions, and estimating them jointly with their ARIMA noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamfc._types import Floats
from streamfc.arima.estimation import Fit, Sample, fit_order
from streamfc.arima.filtering import run_filter
from streamfc.arima.model import Arima
from streamfc.arima.order import Order
from streamfc.arima.sample import standardise
from streamfc.arima.selection import select
from streamfc.arima.transfer import Transfer, held

LONGEST_DELAY = 24
# The degrees of ω(B) and δ(B) that are tried.
DEGREES = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (0, 2))
LARGEST_DECAY = 0.99
# This noise serves while shapes are compared: it is near enough whether or not the true one is stationary.
PROVISIONAL = Order(1, 1, 1, mean=True)
MOST_ROUNDS = 40


class Shape(NamedTuple):
    """b, and the degrees of ω(B) and δ(B); None is to be identified."""

    delay: int | None = None
    numerator: int | None = None
    denominator: int | None = None


class TransferFit(NamedTuple):
    transfers: tuple[Transfer, ...]
    standard_errors: tuple[Floats, ...]  # of each input's ω, then δ
    noise: Fit

    @property
    def bic(self) -> float:
        return self.noise.bic + math.log(self.noise.count) * sum(map(len, self.standard_errors))


def cross_correlations(output: ArrayLike, source: ArrayLike, lags: int) -> Floats:
    """Return the correlations of the output with the input 0 … `lags` steps before, both prewhitened.

    They are proportional to the impulse response.
    """
    y, x = np.array(output, float), held(np.array(source, float))
    if not np.ptp(x) or np.isnan(y).all():
        return np.zeros(lags + 1)
    model = select(x, budget=12).best.model.with_variance(1.0)
    alpha, beta = (
        np.nan_to_num(standardise(run_filter(model, z - np.nanmean(z) + x.mean()).residuals)[0])
        for z in (x, y)
    )
    return np.correlate(np.append(beta, np.zeros(lags)), alpha, "valid") / len(x)


def estimate_transfer(
    output: ArrayLike,
    inputs: Sequence[ArrayLike],
    shapes: Sequence[Shape] | None = None,
    noise: Order | None = None,
    period: int = 1,
) -> TransferFit:
    """Fit output = Σ ω(B)/δ(B) Bᵇ input + ARIMA noise, by exact maximum likelihood.

    What `shapes` leaves open is chosen by BIC among the delays that the cross-correlations suggest. The
    noise's orders, if not given, are then selected on what the inputs leave.
    """
    y, xs = np.array(output, float), [held(np.array(x, float)) for x in inputs]
    shapes = shapes or [Shape()] * len(xs)
    options = [_options(y, x, shape) for x, shape in zip(xs, shapes, strict=True)]
    chosen = [first for first, *_ in options]
    if any(len(among) > 1 for among in options) or noise is None:
        common = _without_start(y, [option for among in options for option in among])
        best = _fit(common, xs, chosen, noise or PROVISIONAL, 0.05)
        for k, among in enumerate(options):
            trials = ([*best.transfers[:k], option, *best.transfers[k + 1 :]] for option in among[1:])
            best = min(
                [best, *(_fit(common, xs, t, noise or PROVISIONAL, 0.05) for t in trials)],
                key=lambda f: f.bic,
            )
        chosen = [
            _trimmed(transfer, errors) if shape.delay is shape.numerator is None else transfer
            for transfer, errors, shape in zip(best.transfers, best.standard_errors, shapes, strict=True)
        ]
    y = _without_start(y, chosen)
    return _fit(y, xs, chosen, noise or select(y - _effect(xs, chosen), period).best.order, 1e-6)


def _options(y: Floats, x: Floats, shape: Shape) -> list[Transfer]:
    delays = [shape.delay or 0]
    if shape.delay is None:
        strength = np.abs(cross_correlations(y, x, min(LONGEST_DELAY, len(y) // 5)))
        clear = np.flatnonzero(strength > max(2.5 / math.sqrt(len(y)), strength.max() / 4))
        delays = (
            list(dict.fromkeys([int(strength.argmax()), int(clear[0]), max(int(clear[0]) - 1, 0)]))
            if len(clear)
            else [0]
        )
    degrees = dict.fromkeys(
        (
            s if shape.numerator is None else shape.numerator,
            r if shape.denominator is None else shape.denominator,
        )
        for s, r in DEGREES
    )
    return [
        Transfer(delay, (0.0,) * (s + 1), ((0.3,) + (0.0,) * r)[:r]) for delay in delays for s, r in degrees
    ]


def _trimmed(transfer: Transfer, errors: Floats) -> Transfer:
    """A first weight that is not significant is one more step of delay."""
    if len(transfer.omega) > 1 and abs(transfer.omega[0]) < 2 * errors[0]:
        return _trimmed(Transfer(transfer.delay + 1, transfer.omega[1:], transfer.delta), errors[1:])
    return transfer


def _without_start(y: Floats, transfers: Sequence[Transfer]) -> Floats:
    """The first outputs answer to inputs from before the series."""
    return np.where(np.arange(len(y)) < max(t.delay + len(t.omega) - 1 for t in transfers), np.nan, y)


def _effect(xs: Sequence[Floats], transfers: Sequence[Transfer]) -> Floats:
    return np.asarray(np.sum([t.respond(x) for t, x in zip(transfers, xs, strict=True)], axis=0))


def _fit(
    y: Floats, xs: list[Floats], transfers: list[Transfer], order: Order, precision: float
) -> TransferFit:
    """Take turns: a Gauss-Newton step in ω and δ, then the noise's own maximum, until neither gains."""
    whitener, noise = Arima(d=order.d, seasonal={"period": order.period, "d": order.D}), None
    for _ in range(MOST_ROUNDS):
        step, errors = _gauss_newton(y, xs, transfers, whitener, order.mean)
        before = -math.inf if noise is None else noise.log_likelihood
        for share in (1.0, 0.3, 0.1):
            trial = _moved(transfers, share * step)
            sample = Sample(y - _effect(xs, trial), order)
            fit = sample.fit(
                order, sample.conditional_start(order) if noise is None else noise.free, precision / 10
            )
            if fit.log_likelihood > before:
                transfers, noise = trial, fit
                break
        assert noise
        whitener = Arima(**{**noise.model.to_dict(), "mean": 0.0, "variance": 1.0})
        if noise.log_likelihood - before < precision:
            break
    assert noise
    if precision < 0.01:
        noise = max(noise, fit_order(noise.values, order), key=lambda fit: fit.log_likelihood)
    cuts = np.cumsum([len(t.omega) + len(t.delta) for t in transfers])
    return TransferFit(tuple(transfers), tuple(np.split(noise.sigma * errors, cuts)[:-1]), noise)


def _gauss_newton(
    y: Floats, xs: list[Floats], transfers: list[Transfer], whitener: Arima, mean: bool
) -> tuple[Floats, Floats]:
    """Regress what is unexplained on the effects' derivatives, by generalised least squares.

    Returns the step, and standard errors for unit shocks. A constant input gets zero for both.
    """
    columns = []
    for t, x in zip(transfers, xs, strict=True):
        sources = [(x, t.delay + k) for k in range(len(t.omega))] + [
            (t.respond(x), k + 1) for k in range(len(t.delta))
        ]
        columns += [
            Transfer(lag, (1.0,), t.delta).respond(source) * bool(np.ptp(x)) for source, lag in sources
        ]
    count = len(columns)
    columns += [np.arange(len(y), dtype=float) ** (whitener.d + whitener.seasonal.d)] * mean
    filtered = [
        run_filter(whitener, np.where(np.isnan(y), np.nan, z)) for z in [y - _effect(xs, transfers), *columns]
    ]
    white = np.array([f.residuals / np.sqrt(f.variances) for f in filtered])
    target, design = np.split(white[:, ~np.isnan(white[0])], [1])
    sizes = np.abs(design).max(axis=1, keepdims=True)
    inverse = np.linalg.pinv((design / np.where(sizes > 0, sizes, 1)).T, rcond=1e-9) / np.where(
        sizes > 0, sizes, np.inf
    )
    return (inverse @ target[0])[:count], np.linalg.norm(inverse, axis=1)[:count]


def _moved(transfers: list[Transfer], step: Floats) -> list[Transfer]:
    moved = []
    for t in transfers:
        omega, delta, step = np.split(step, [len(t.omega), len(t.omega) + len(t.delta)])
        trial = Transfer(t.delay, tuple((t.omega + omega).tolist()), tuple((t.delta + delta).tolist()))
        if trial.decay > LARGEST_DECAY:
            shrink = (LARGEST_DECAY / trial.decay) ** np.arange(1, len(delta) + 1)
            trial = trial._replace(delta=tuple((shrink * trial.delta).tolist()))
        moved.append(trial)
    return moved
