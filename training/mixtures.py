"""Made-up series to train on: a plain process, and on top of it things that happen, at any size and rate.

`generators` has a few fixed kinds, by which the gate judges. These cover the ground between and beyond them.
To teach the network a new case, add a function to `PROCESSES` or to `EVENTS`.
"""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from streamfc import _times
from streamfc._types import Floats, Ints
from training import generators
from training.generators import autoregression, daily_shape
from training.sources import MONDAY, Series

DAY = int(_times.DAY)
STEPS = (60, 300, 900, 1800, 3600, 3600, DAY)
T = TypeVar("T")


def _between(rng: Generator, low: float, high: float) -> float:
    """Every order of magnitude is as likely."""
    return float(low * (high / low) ** rng.random())


def _level(rng: Generator) -> float:
    return float(rng.choice([0, _between(rng, 5, 1e3), _between(rng, 20, 1e4), _between(rng, 20, 1e4)]))


def _shocks(rng: Generator, count: int) -> Floats:
    plain = rng.normal(size=count)
    volatile = np.exp(autoregression(rng.normal(0, 0.1, count), 0.98)) * rng.standard_t(5, count)
    skewed = np.exp(rng.uniform(0.3, 1.2) * rng.normal(size=count))
    return (plain, plain, plain, volatile, skewed - skewed.mean())[rng.integers(5)]


def stationary(rng: Generator, count: int, day: int) -> Floats:
    persistence = rng.choice([0, 0, rng.uniform(-0.7, 0.9), 1 - _between(rng, 0.01, 0.3)])
    return _level(rng) + autoregression(_shocks(rng, count), persistence)


def arima(rng: Generator, count: int, day: int) -> Floats:
    shocks = np.convolve(_shocks(rng, count), [1, rng.choice([0, rng.uniform(-0.95, 0.6)])])[:count]
    root = rng.uniform(0, 0.95) * np.exp(1j * rng.choice([0, rng.uniform(0, 2)]))
    values = autoregression(
        autoregression(shocks, root), rng.choice([0, np.conj(root)]) if not root.imag else np.conj(root)
    )
    return _level(rng) + (np.cumsum(values.real) if rng.random() < 0.6 else values.real)


def walk(rng: Generator, count: int, day: int) -> Floats:
    noise: Floats = rng.choice([0, 0, _between(rng, 0.3, 10)]) * rng.normal(size=count)
    return _level(rng) + np.cumsum(_shocks(rng, count)) + noise


def line(rng: Generator, count: int, day: int) -> Floats:
    """From one that is all but hidden by its noise, to one that is all but exact."""
    slope, noise = rng.choice([-1, 1, 1]) * _between(rng, 0.005, 1000), _shocks(rng, count)
    noise = autoregression(noise, rng.choice([0, 0, 0.8, 1]))
    first = _level(rng) + abs(slope) * count * rng.choice([0.2, 1.2])
    return np.asarray(first + slope * np.arange(count) + noise)


def wave(rng: Generator, count: int, day: int) -> Floats:
    """A smooth cycle, which may be too slow to be seen whole."""
    period = int(rng.choice([day, day, _between(rng, 6, 2000)]))
    return stationary(rng, count, day) + _between(rng, 1, 100) * daily_shape(rng, count, period)


def office(rng: Generator, count: int, day: int) -> Floats:
    """Busy for some hours of the day, or only for a moment, and perhaps not at the weekend."""
    steps = np.arange(count) + rng.integers(day)
    is_busy = (steps % day < max(1, day * rng.choice([0, rng.uniform(0.2, 0.6)]))) * 1.0
    is_busy *= np.where(steps // day % 7 >= 5, rng.choice([0, 0, 0.5, 1]), 1)
    noise = _shocks(rng, count) * (1 + rng.choice([0, 0, 4]) * is_busy)
    return np.asarray(_level(rng) + rng.choice([0, 1, 1, 1]) * _between(rng, 5, 300) * is_busy + noise)


def sales(rng: Generator, count: int, day: int) -> Floats:
    """Mostly zero."""
    sizes = rng.exponential(_between(rng, 1, 100), count) if rng.random() < 0.5 else rng.poisson(1, count) + 1
    return np.asarray((rng.random(count) < _between(rng, 0.005, 0.5)) * sizes * 1.0)


def sawtooth(rng: Generator, count: int, day: int) -> Floats:
    period, steps = int(_between(rng, 10, 400)), np.arange(count)
    teeth: Floats = steps % period / period + rng.choice([0, 0.1]) * steps / period
    return stationary(rng, count, day) + _between(rng, 10, 300) * teeth


def thermostat(rng: Generator, count: int, day: int) -> Floats:
    """It holds one of a few values for a long time."""
    changes = np.cumsum(rng.random(count) < 1 / _between(rng, 50, 1000))
    return np.asarray(_level(rng) + rng.integers(8, size=count + 1)[changes])


def traffic(rng: Generator, count: int, day: int) -> Floats:
    """Counts, whose rate now and then moves to another order of magnitude, and their noise with it."""
    changes = np.cumsum(rng.random(count) < 1 / _between(rng, 50, 300))
    return rng.poisson(np.exp(rng.uniform(0, 8, count + 1))[changes]).astype(float)


def busy_hours(rng: Generator, count: int, day: int) -> Floats:
    """Its shocks are larger for some hours of each day, or for one step, as at a market's opening."""
    is_busy = (np.arange(count) + rng.integers(day)) % day < max(
        1, day * rng.choice([0, rng.uniform(0.2, 0.6)])
    )
    shocks = rng.normal(size=count) * np.where(is_busy, _between(rng, 2, 10), 1)
    return _level(rng) + autoregression(shocks, rng.choice([0, 0, 0.8, 1, 1]))


def _starts(rng: Generator, count: int, least_gap: float) -> Ints:
    """Half the series have only an event or two, so that nothing can be known of them from their own past."""
    number = rng.integers(1, 3) if rng.random() < 0.5 else count / _between(rng, least_gap, 500)
    return rng.integers(count, size=int(number))


def _sizes(rng: Generator, count: int) -> Floats:
    signs = rng.choice([-1, 1], count, p=[(low := rng.choice([0, 0, 0.5, 1])), 1 - low])
    largest = rng.choice([100, 1e5])
    return np.asarray(signs * _between(rng, 8, largest) * rng.lognormal(0, rng.choice([0.02, 0.2, 1]), count))


def _roughness(rng: Generator, count: int) -> Floats:
    """Return what a jump is multiplied by at each step. In half the series, it varies while it lasts."""
    return rng.lognormal(0, rng.choice([0, _between(rng, 0.03, 0.3)]), count)


def nothing(rng: Generator, values: Floats) -> Floats:
    return values


def wild_readings(rng: Generator, values: Floats) -> Floats:
    starts, values = _starts(rng, len(values), 30), values.copy()
    sentinel = rng.choice([0, 0.01, -1, -9999, 32767, 1e9]) if rng.random() < 0.4 else None
    for start, size in zip(starts, _sizes(rng, len(starts)), strict=True):
        spell = slice(start, start + rng.choice([1, 2, 3], p=[0.8, 0.16, 0.04]))
        values[spell] = values[start] + size if sentinel is None else sentinel
    return values


def spells(rng: Generator, values: Floats) -> Floats:
    """Bursts or dips, which end. In some series all are as long."""
    starts, values, usual = _starts(rng, len(values), 100), values.copy(), _between(rng, 2, 14)
    is_regular, roughness = len(starts) > 3 and rng.random() < 0.6, _roughness(rng, len(values))
    for start, size in zip(starts, _sizes(rng, len(starts)), strict=True):
        spell = slice(start, start + int(usual if is_regular else _between(rng, 2, 150)))
        values[spell] += size * roughness[spell]
    return values


def shifts(rng: Generator, values: Floats) -> Floats:
    jumps, starts = np.zeros(len(values)), _starts(rng, len(values), 150)
    jumps[starts] = _sizes(rng, len(starts))
    return values + np.cumsum(jumps)


def bursts(rng: Generator, values: Floats) -> Floats:
    """Each dies away."""
    jumps, starts = np.zeros(len(values)), rng.integers(len(values), size=rng.integers(4, 50))
    jumps[starts] = np.abs(_sizes(rng, len(starts)))
    return values + autoregression(jumps, rng.uniform(0.3, 0.95))


def rounding(rng: Generator, values: Floats) -> Floats:
    return np.round(values / _between(rng, 1, 30))


def sticking(rng: Generator, values: Floats) -> Floats:
    start, values = rng.choice([0, int(rng.integers(len(values)))]), values.copy()
    values[start : start + int(_between(rng, 20, len(values) * 0.7))] = values[start]
    return values


def gaps(rng: Generator, values: Floats) -> Floats:
    if rng.random() < 0.25:  # It reports less often than its step.
        return np.where(np.arange(len(values)) % int(_between(rng, 2, 29)), np.nan, values)
    values = np.where(rng.random(len(values)) < rng.choice([0, 0.02, 0.2, 0.2, 0.8]), np.nan, values)
    for start in rng.integers(16, len(values), size=rng.integers(1, 8)):
        values[start : start + int(_between(rng, 2, 200))] = np.nan
    return values


def other_noise(rng: Generator, values: Floats) -> Floats:
    """Its size changes for a while."""
    is_noisy = np.cumsum(rng.random(len(values)) < 1 / 300) % 2
    return np.asarray(values + is_noisy * _between(rng, 2, 50) * rng.normal(size=len(values)))


def plain_price(rng: Generator, count: int, day: int) -> Floats:
    return np.asarray(100 * (generators.prices(rng, count, day) / 500) ** _between(rng, 0.3, 8))


# How often each is drawn.
PROCESSES: dict[Callable[[Generator, int, int], Floats], int] = {stationary: 2, line: 2, wave: 2, office: 2}
PROCESSES |= dict.fromkeys((arima, walk, sales, sawtooth, plain_price, thermostat), 1)
EVENTS: dict[Callable[[Generator, Floats], Floats], int] = {
    nothing: 4,
    wild_readings: 4,
    spells: 2,
    shifts: 2,
    gaps: 2,
}
EVENTS |= dict.fromkeys((bursts, rounding, sticking, other_noise), 1)


def _drawn(rng: Generator, counts: dict[T, int]) -> T:
    listed = list(Counter(counts).elements())
    return listed[rng.integers(len(listed))]


def mixed(seed: int, count: int) -> Series:
    rng = np.random.default_rng([1, seed])
    step, process = int(rng.choice(STEPS)), _drawn(rng, PROCESSES)
    values = process(rng, count, DAY // step if step < DAY else 7)
    for _ in range(0 if process in (plain_price, sales) else rng.choice([1, 1, 1, 2])):
        values = _drawn(rng, EVENTS)(rng, values)
    return Series(process.__name__, MONDAY, step, values)


def lasting(seed: int, count: int) -> Series:
    """Return one with enough days to learn each hour of them."""
    rng = np.random.default_rng([3, seed])
    step, process = (
        int(rng.choice([900, 1800, 3600, 3600, 7200])),
        (busy_hours, busy_hours, busy_hours, office, traffic, line)[seed % 6],
    )
    values = process(rng, count, DAY // step)
    if seed % 7 == 0:  # It is stuck for most of its life, or zero, and then wakes.
        values, first = stationary(rng, count, 0), rng.choice([0, int(rng.integers(500))])
        values[first : count - 700] = values[first] if first else 0
    elif seed % 7 == 1:  # It is all but exact, and has a few dips.
        values = 1e4 + np.arange(count) + rng.choice([0, _between(rng, 1e-3, 0.3)]) * rng.normal(size=count)
        for start in rng.integers(count, size=6):
            values[start : start + int(_between(rng, 4, 80))] -= _between(rng, 30, 3000)
    elif seed % 7 == 2:  # It is a count, which in its quiet hours hardly ever moves.
        is_busy = (np.arange(count) + rng.integers(DAY // step)) * step % DAY < DAY * rng.uniform(0.3, 0.8)
        moves = rng.normal(size=count) * np.where(is_busy, _between(rng, 0.2, 3), _between(rng, 0.003, 0.1))
        values = np.abs(autoregression(moves, rng.uniform(0.97, 1))).round().astype(float)
    return Series("lasting", MONDAY, step, values)


def scheduled(seed: int) -> Series:
    """Return one with a job that runs once in each of a few cycles, or one that changes seldom."""
    rng = np.random.default_rng([5, seed])
    if seed % 3 == 0:
        return Series("thermostat", MONDAY, 60, thermostat(rng, 2500, 0))
    step = int(rng.choice([300, 900, 1800, 3600, 3600]))
    day = DAY // step
    first = day * rng.integers(10, 40) if day <= 48 and seed % 3 == 1 else 0  # The job may be a new one.
    steps = np.arange(count := int(first + day * rng.uniform(4, 9) * (1 + 2 * bool(first))))
    is_running = ((steps + rng.integers(day)) % day < rng.choice([1, 1, 2, 3])) & (steps >= first)
    sizes = _between(rng, 15, 1e4) * rng.lognormal(0, rng.choice([0, 0.02, 0.2]), count)
    usual = stationary(rng, count, day) + rng.choice([0, _between(rng, 2, 20)]) * daily_shape(rng, count, day)
    return Series("scheduled", MONDAY, step, usual + is_running * sizes)


def surprised(seed: int) -> Series:
    """Return one that ends soon after a jump. Unless it has shown otherwise, most jumps are wild readings."""
    rng = np.random.default_rng([4, seed])
    at, step = int(_between(rng, 100, 1100)), int(rng.choice(STEPS))
    process = (stationary, stationary, arima, walk, line, line, wave, wave, plain_price, plain_price)[
        seed % 10
    ]
    values = process(rng, at + 150, DAY // step if step < DAY else 7)
    # Its habit is the length of its earlier jumps, if it has had any. The last one is mostly true to that.
    habit, starts = rng.choice([0, 0, 0, 1, 1, 1, int(_between(rng, 2, 10))]), [at]
    starts += list(rng.integers(at - 20, size=rng.integers(1, 2 + at // 40) if habit else 0))
    is_price, roughness = process is plain_price, _roughness(rng, len(values))
    for start, size in zip(starts, _sizes(rng, len(starts)), strict=True):
        lengths = [1, 2, int(_between(rng, 3, 100)), len(values)]
        length = rng.choice(lengths, p=[0.66, 0.03, 0.11, 0.2])
        if habit and (start < at or rng.random() < 0.95):
            length = habit + (rng.random() < 0.2)
        if process is walk and 0.02 < 1 + size / values[start] < 10 and start == at:  # as in a price
            length = len(values)
        if not is_price:
            values[start : start + length] += size * (
                roughness[start : start + length] if length < 100 else 1
            )
        elif start == at and rng.random() < 0.5:  # a split
            values[start:] *= rng.choice([1 / _between(rng, 1.05, 40), _between(rng, 1.05, 10)])
        else:
            values[start] *= rng.choice([0, -0.01, -100, 1 / _between(rng, 200, 1e5), _between(rng, 50, 1e4)])
    return Series("surprised", MONDAY, step, values)


def business(seed: int) -> tuple[Floats, int, int]:
    """Return a short series of years, quarters or months, its period, and how many values are known."""
    rng = np.random.default_rng([2, seed])
    period = int(rng.choice([1, 4, 12, 12]))
    known = int(_between(rng, *{1: (12, 50), 4: (16, 110), 12: (40, 330)}[period]))
    count, years = known + {1: 8, 4: 12, 12: 24}[period], 1 / period
    if seed % 12 == 0:  # It follows a plan, to the letter or nearly.
        known, noise = int(_between(rng, 8, 60)), rng.choice([0, _between(rng, 1e-3, 0.3)])
        steps = rng.choice([0, rng.uniform(0, 200)]) + np.arange(known + 24)
        return (
            (steps + noise * rng.normal(size=len(steps)))[:: rng.choice([1, 1, -1])].copy(),
            period if known > 2 * period else 1,
            known,
        )
    # The yearly growth has a part that lasts, and a part that comes and goes.
    passing = autoregression(rng.normal(size=count + 100), persistence := rng.uniform(0.3, 0.9) ** years)[
        100:
    ]
    growth = rng.choice([0, 1, 1]) * rng.normal(0.035, 0.04) + _between(rng, 0.01, 0.07) * passing * np.sqrt(
        1 - persistence**2
    )
    turn = np.arange(count) >= rng.uniform(0, 2) * count
    growth = np.where(turn, growth - growth.mean() * rng.uniform(0.3, 1.5), growth)
    level = np.cumsum(years * growth + _between(rng, 0.01, 0.1) * np.sqrt(years) * rng.standard_t(4, count))
    noise = _between(rng, 0.002, 0.25 if period > 1 else 0.1) * autoregression(
        rng.standard_t(6, count), rng.uniform(0, 0.5)
    )
    shape = (
        rng.choice([0, 1, 1, 1])
        * _between(rng, 0.01, 0.4)
        * (rng.normal(size=period) / 2 + daily_shape(rng, period, period))
    )
    season = np.resize(shape - shape.mean(), count) * np.exp(
        np.cumsum(rng.normal(0, 0.05 * np.sqrt(years), count))
    )
    # Growth is exponential in some, and nearer a line in others.
    trend = np.exp(level) if rng.random() < 0.5 else 1 + level - level.min()
    return 1000 * trend * np.exp(season + noise), period, known
