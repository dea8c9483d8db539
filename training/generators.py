"""Made-up series, each kind with one thing that real feeds do and that a plain ARIMA model does not expect.

A generator takes a source of randomness, the count of steps, and the steps in a day. It gives values
whose noise is about 1, and `generated` then chooses their scale.
"""

from collections.abc import Callable
from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from streamfc._times import DAY
from streamfc._types import Floats
from training.sources import MONDAY, Series

STEPS = (300, 900, 1800, 3600)


def autoregression(shocks: Floats, persistence: complex) -> Floats:
    return np.asarray(lfilter([1.0], [1.0, -persistence], shocks))


def _events(rng: Generator, count: int, usual_gap: float) -> Floats:
    """Return 1 at the steps where something happens, and 0 elsewhere."""
    return (rng.random(count) < rng.uniform(0.5, 2) / usual_gap).astype(float)


def _spells(rng: Generator, count: int, usual_gap: float, longest: int) -> Floats:
    """Return 1 throughout spells of up to `longest` steps, and 0 elsewhere."""
    inside = np.zeros(count)
    for start in np.flatnonzero(_events(rng, count, usual_gap)):
        inside[start : start + rng.integers(2, longest + 1)] = 1
    return inside


def daily_shape(rng: Generator, count: int, day: int) -> Floats:
    angles = 2 * np.pi * np.arange(count) / day
    waves = [np.sin(k * angles + rng.uniform(0, 2 * np.pi)) * rng.uniform(0.3, 1) / k for k in (1, 2, 3)]
    return np.asarray(np.sum(waves, axis=0))


def gauge(rng: Generator, count: int, day: int) -> Floats:
    """A level, noise that persists, and in half of them a daily season. Most other kinds add to one."""
    season = rng.choice([0, rng.uniform(2, 15)]) * daily_shape(rng, count, day)
    return np.asarray(
        rng.uniform(40, 200) + season + autoregression(rng.normal(size=count), rng.uniform(0, 0.95))
    )


def spikes(rng: Generator, count: int, day: int) -> Floats:
    return gauge(rng, count, day) + _events(rng, count, 100) * rng.lognormal(3, 1, count)


def sentinels(rng: Generator, count: int, day: int) -> Floats:
    """A sensor that has no reading sends a fixed number."""
    is_missing = _events(rng, count, 200) + _spells(rng, count, 1000, 8)
    return np.where(is_missing, rng.choice([-9999.0, -1.0, 0.0, 65535.0]), gauge(rng, count, day))


def shifts(rng: Generator, count: int, day: int) -> Floats:
    return gauge(rng, count, day) + np.cumsum(_events(rng, count, 250) * rng.normal(0, 20, count))


def dips(rng: Generator, count: int, day: int) -> Floats:
    return gauge(rng, count, day) * (1 - rng.uniform(0.4, 1) * _spells(rng, count, 250, 30))


def bursts(rng: Generator, count: int, day: int) -> Floats:
    """Each dies away, as in a rate that is a moving average."""
    return autoregression(_events(rng, count, 60) * rng.lognormal(2, 1.5, count), rng.uniform(0.5, 0.95))


def counts(rng: Generator, count: int, day: int) -> Floats:
    drift = autoregression(rng.normal(0, 0.05, count), 0.95)
    return rng.poisson(rng.lognormal(1, 1.5) * np.exp(daily_shape(rng, count, day) + drift)).astype(float)


def zeros(rng: Generator, count: int, day: int) -> Floats:
    """Zero all night, as solar power is."""
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(count) / day), 0)
    return np.asarray(50 * sun / (1 + np.exp(autoregression(rng.normal(0, 0.4, count), 0.9) - 1)))


def prices(rng: Generator, count: int, day: int) -> Floats:
    """A random walk with heavy tails, whose calm and wild times each last."""
    volatility = 0.002 * np.exp(autoregression(rng.normal(0, 0.1, count), 0.98))
    return np.asarray(500 * np.exp(np.cumsum(volatility * rng.standard_t(4, count))))


def openings(rng: Generator, count: int, day: int) -> Floats:
    """A random walk that leaps at the same time each day, and then calms down."""
    since = (np.arange(count) - rng.integers(day)) % day
    return np.asarray(500 + np.cumsum(rng.normal(size=count) * (1 + rng.uniform(4, 12) * 0.5**since)))


def ramps(rng: Generator, count: int, day: int) -> Floats:
    """It fills and is emptied, as a disk is."""
    filled = np.cumsum(rng.uniform(0.2, 5) + rng.normal(size=count))
    emptied = np.maximum.accumulate(np.arange(count) * _events(rng, count, 300)).astype(int)
    return np.asarray(100 + filled - filled[emptied])


def gaps(rng: Generator, count: int, day: int) -> Floats:
    is_missing = _events(rng, count, 30) + _spells(rng, count, 300, 60)
    is_missing[:16] = 0  # so that its step is plain
    return np.where(is_missing, np.nan, gauge(rng, count, day))


GENERATORS: dict[str, Callable[[Generator, int, int], Floats]] = {
    each.__name__: each
    for each in (gauge, spikes, sentinels, shifts, dips, bursts, counts, zeros, prices, openings, ramps, gaps)
}


def generated(kind: str, seed: int, count: int) -> Series:
    """Its unit is anything from a millionth to a thousand million, unless it is of counts."""
    rng = np.random.default_rng([crc32(kind.encode()), seed])
    step, unit = int(rng.choice(STEPS)), 1.0 if kind == "counts" else 10 ** rng.uniform(-6, 9)
    return Series(kind, MONDAY, step, unit * GENERATORS[kind](rng, count, int(DAY // step)))
