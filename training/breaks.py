"""Made-up series in which something changes for good: a slope, a timing, a shape or a unit.

They teach the network when to turn to the experts with short memories. Some changes last only a day, since
that must not be mistaken for one.
"""

import numpy as np
from numpy.random import Generator

from streamfc._times import DAY
from streamfc._types import Floats, Ints
from training.generators import autoregression, daily_shape, gauge, prices
from training.sources import MONDAY, Series


def _between(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _regimes(rng: Generator, count: int, shortest: float, longest: float) -> Ints:
    """Number each step by the stretch that it lies in."""
    ends = np.cumsum(rng.uniform(shortest, longest, int(count / shortest) + 1))
    return np.searchsorted(ends, np.arange(count))


def _use(rng: Generator, count: int, day: int) -> Floats:
    """What is used or gained in each step, with a mean of 1."""
    shape = np.exp(rng.choice([0, 0.5]) * daily_shape(rng, count, day))
    evenness = _between(rng, 1, 100)
    return np.asarray(rng.gamma(evenness, 1 / evenness, count) * shape / shape.mean())


def bends(rng: Generator, count: int, day: int) -> Floats:
    """It grows, and now and then speeds up, slows down or turns."""
    slopes = rng.lognormal(0, 1, count) * rng.choice([1, 1, 1, 1, 0, -1], count)
    gains = slopes[_regimes(rng, count, 300, 1500)] * _use(rng, count, day)
    return np.asarray(1e4 + np.cumsum(gains) + _between(rng, 0.05, 5) * rng.normal(size=count))


def refills(rng: Generator, count: int, day: int) -> Floats:
    """It runs down and is refilled, or fills and is cleared, at roughly even intervals."""
    length = _between(rng, 100, 900)
    regimes = _regimes(rng, count, 0.7 * length, 1.3 * length)
    used = np.cumsum(_use(rng, count, day) * rng.lognormal(0, rng.choice([0, 0.3]), count)[regimes])
    used = 60 / length * (used - used[np.searchsorted(regimes, regimes)])
    noise = 60 / length * _between(rng, 0.05, 3) * rng.normal(size=count)
    return np.asarray((150 - used if rng.random() < 0.5 else 10 + used) + noise)


def moves(rng: Generator, count: int, day: int) -> Floats:
    """Its daily shape moves by some hours, or changes its size, or is another."""
    regimes, steps = _regimes(rng, count, 6 * day, 25 * day), np.arange(count)
    is_job, height, values = rng.random() < 0.5, _between(rng, 4, 60), np.zeros(count)
    shape = (steps % day < rng.uniform(0.05, 0.4) * day) * 1.0 if is_job else daily_shape(rng, count, day)
    odd_days = np.repeat(rng.random(count // day + 1) < rng.choice([0, 0.04]), day)[:count]
    for inside in (*(regimes == regime for regime in np.unique(regimes)), odd_days):
        size = rng.choice([1, 1, 1, 0, 0.5, 2])
        values[inside] = size * np.roll(shape, int(rng.uniform(-0.15, 0.15) * day))[inside]
    return np.asarray(
        rng.uniform(2, 5) * height
        + height * values
        + autoregression(rng.normal(size=count), rng.uniform(0, 0.8))
    )


def rescaled(rng: Generator, count: int, day: int) -> Floats:
    """It comes in another unit from some step on."""
    factor = _between(rng, 5, 2000) ** rng.choice([-1, 1])
    values = (prices if rng.random() < 0.5 else gauge)(rng, count, day)
    return np.asarray(values * np.where(np.arange(count) >= count - rng.integers(300, 900), factor, 1))


BREAKS = (bends, refills, moves, moves, rescaled)


def broken(seed: int, count: int) -> Series:
    rng, kind = np.random.default_rng([6, seed]), BREAKS[seed % len(BREAKS)]
    step = int(rng.choice([900, 1800, 3600, 3600]))
    return Series(kind.__name__, MONDAY, step, kind(rng, count, int(DAY // step)))
