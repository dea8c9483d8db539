"""Refills, clean-ups and restarts: shifts of level that dwarf all else in a series, and hide its slope.

With them taken out, the series shows where it is going until the next. If they recur, one is expected by
the time that it gets to where they have come before.
"""

from typing import NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, quantiles
from streamfc.fitting.cleaning import SHIFT
from streamfc.method import NEW_LEVEL
from streamfc.outlook.scales import Scale

# A shift is at least this many times any other change over so many steps, beyond the usual one.
DWARFS, STEPS = 3.0, 8
# There are at least this many steps to a shift.
LEAST_APART = 40
# Shifts recur if there have been so many in one direction. The next is overdue, and no longer expected,
# after this many times the longest wait.
LEAST_RECURRING, OVERDUE = 2, 1.25
# It is due at the furthest level of the last so many.
REMEMBERED = 6
# Shifts keep time if so many waits between them differ by less than this share.
LEAST_WAITS, PUNCTUAL = 3, 0.02


class Shift(NamedTuple):
    time: float
    size: float
    level: float  # that the series had got to


def without_shifts(scales: list[Scale]) -> tuple[list[Scale], list[Shift]]:
    """Return the scales with all earlier levels moved to the last, and the shifts, oldest first."""
    moved, shifts, times, offsets = list[Scale](), list[Shift](), np.zeros(0), np.zeros(0)
    for scale in scales:
        values = scale.job.values
        own, count = scale.time_index.times(1 - len(values), len(values)), len(values)
        added = np.zeros(count)
        if len(times):  # The finer scale has the say as far back as it goes.
            places = scale.leads_of(times) + count - 1
            inside = (places >= 0) & (places < count)
            sums, counts = (np.bincount(places[inside], x, count) for x in (offsets[inside], None))
            added, count = (
                np.where(counts > 0, sums / np.maximum(counts, 1), offsets[0]),
                max(int(places[0]) + 1, 0),
            )
        jumps = _jumps(values + added, count, is_finest=not len(times))
        edges = np.flatnonzero(np.diff(jumps != 0, prepend=False, append=False)).reshape(-1, 2)
        shifts += (Shift(own[a], jumps[a:b].sum(), fill_gaps(values)[a - 1]) for a, b in edges)
        times, offsets = own, added + jumps.sum() - np.cumsum(jumps)
        moved.append(moved_by(scale, offsets))
    shifts.sort()
    return (scales, []) if _is_staircase(shifts) or _is_shape(shifts) else (moved, shifts)


def moved_by(scale: Scale, offsets: Floats) -> Scale:
    job = scale.job._replace(values=scale.job.values + offsets)
    return scale._replace(job=job, lows=scale.lows + offsets, highs=scale.highs + offsets)


def _is_shape(shifts: list[Shift]) -> bool:
    """Whether they go on and off, as a batch does, or keep such time that a profile knows them."""
    rises, waits = sum(shift.size > 0 for shift in shifts), np.diff([shift.time for shift in shifts])
    is_punctual = len(waits) >= LEAST_WAITS and np.ptp(waits) < PUNCTUAL * waits.mean()
    return bool(min(rises, len(shifts) - rises) >= LEAST_RECURRING or is_punctual)


def _is_staircase(shifts: list[Shift]) -> bool:
    """Whether the shifts are the slope itself, as for a disk in whole per cent: nothing undoes them."""
    sizes = [shift.size for shift in shifts]
    is_one_way = len(shifts) > 1 and len({size > 0 for size in sizes}) == 1
    return is_one_way and (shifts[-1].level - shifts[0].level) / sum(sizes[:-1]) > 0.5


def _jumps(values: Floats, count: int, is_finest: bool) -> Floats:
    """Return each step's share in a shift, among the first `count`."""
    if count < 2 or np.count_nonzero(~np.isnan(values)) < LEAST_APART:
        return np.zeros(len(values))
    padded = np.pad(fill_gaps(values), 2, "edge")
    z = np.sort([padded[k : k + len(values)] for k in range(5)], axis=0)[2]
    changes = np.diff(z, prepend=z[0])
    changes -= quantiles(changes, 0.5)[0]
    sizes = np.abs(changes)
    is_large = sizes > SHIFT * np.minimum(sizes, quantiles(sizes, 0.95)[0]).mean() + 1e-9 * np.abs(z)
    if not is_finest:  # A shift within an hour or a day shows in two of them.
        is_large |= (np.roll(is_large, 1) | np.roll(is_large, -1)) & (sizes > quantiles(sizes, 0.9)[0])
    jumps, last = np.zeros(len(values)), len(values) - NEW_LEVEL * is_finest + 1
    runs = np.flatnonzero(np.diff(is_large, prepend=False, append=False)).reshape(-1, 2).tolist()
    if not 0 < len(runs) <= len(values) / LEAST_APART:
        return jumps
    largest = max(abs(changes[a:b].sum()) for a, b in runs)
    runs = [[a, b] for a, b in runs if abs(changes[a:b].sum()) > largest / DWARFS**2]
    for a, b in runs:
        jumps[a:b] = changes[a:b]
    rest = np.abs(np.convolve(changes - jumps, np.ones(STEPS), "valid")).max()
    for a, b in runs:
        if abs(jumps[a:b].sum()) < DWARFS * rest:
            return np.zeros(len(values))
        # The newest must have lasted, unless it is one more of a kind.
        is_alike = np.count_nonzero(jumps[:a] * jumps[a] > 0) >= LEAST_RECURRING and b < len(values)
        jumps[a:b] *= b <= count and (b <= last or is_alike)
    return jumps


def leads_until_next(shifts: list[Shift], now: float, forecast: Floats) -> int:
    """Return for how many leads of a forecast without shifts none is expected."""
    sign = np.sign(shifts[-1].size)
    alike = [shift for shift in shifts if shift.size * sign > 0]
    if (
        len(alike) < LEAST_RECURRING
        or now - alike[-1].time > OVERDUE * np.diff([x.time for x in alike]).max()
    ):
        return len(forecast)
    is_due = sign * forecast <= min(sign * shift.level for shift in alike[-REMEMBERED:])
    return int(is_due.argmax()) if is_due.any() else len(forecast)
