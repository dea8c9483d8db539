"""A series at each of its scales: by its own step, by the hour, and by the day."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._times import DAY, HOUR
from streamfc._types import Floats, Ints
from streamfc.engine import FitJob, OutlookJob, Plan, Rollup, TimeIndex
from streamfc.fitting.cleaning import without_wild_readings
from streamfc.method import NEAR_LEADS
from streamfc.rules import Rule

# A coarser scale is forecast once it has this many values. It must have at least this many steps to one.
LEAST_VALUES, LEAST_RATIO = 14, 2


class Scale(NamedTuple):
    job: FitJob  # its values end with the last hour or day that is complete
    time_index: TimeIndex
    lows: Floats  # the least and the greatest value in each step
    highs: Floats
    newest: int = 0  # the origin's hour or local day, counted from 1970

    @property
    def step(self) -> float:
        return self.time_index.grid.step

    def leads_of(self, times: Floats) -> Ints:
        """Return the lead of the hour or the day in which each of these times falls."""
        return _numbers(self.time_index, self.step, times) - self.newest


def scales_of(past: OutlookJob) -> list[Scale]:
    """Return those that have enough values, finest first."""
    rule, time_index = past.rule, TimeIndex(past.rule, past.grid, past.n)
    is_own = rule.model == "auto" and not rule.group
    keys = rule.to_dict() if is_own else _shared_keys(rule, "hours", "holidays", "silence")
    own = Rule.parse(keys | {"limits": "calibrated", "circular": None}).with_horizon(NEAR_LEADS)
    job = FitJob(past.series, 0, own, past.values, past.n, past.grid, past.plan if is_own else Plan(), {})
    job = without_wild_readings(job)
    found = [Scale(job, time_index, job.values, job.values)]
    for step, copy in ((HOUR, past.rollups.hours), (DAY, past.rollups.days)):
        if LEAST_RATIO * time_index.grid.step <= step:
            found.append(_coarser(past, found[0], step, copy))
    return [found[0], *(s for s in found[1:] if np.count_nonzero(~np.isnan(s.job.values)) >= LEAST_VALUES)]


def _shared_keys(rule: Rule, *more: str) -> dict[str, object]:
    wanted = ("levels", "timezone", "outliers", "minimum", "maximum", "breach_above", "breach_below", *more)
    return {key: value for key, value in rule.to_dict().items() if key in wanted}


def _numbers(time_index: TimeIndex, step: float, times: Floats) -> Ints:
    return np.floor(((times if step == HOUR else time_index.local(times)) + 1e-3) / step).astype(np.int64)


def _coarser(past: OutlookJob, fine: Scale, step: float, copy: Rollup) -> Scale:
    """Join a rollup to what has not yet been folded into it."""
    time_index, rule, values = fine.time_index, past.rule, fine.job.values
    times = time_index.times(1 - len(values), len(values) + 1)
    numbers = _numbers(time_index, step, times)
    newest, numbers = int(numbers[-1]) - 1, numbers[:-1]
    count = min(copy.capacity + math.ceil(len(values) * fine.step / step), 4 * copy.capacity)
    means, lows, highs = np.full((3, count), np.nan)
    weights, unit = np.zeros(count), fine.step if rule.same_step == "sum" and not rule.counter else 1.0

    places = np.arange(1 - len(copy.means), 1) + copy.newest - newest + count - 1
    inside = (places >= 0) & (places < count)
    for own, rollups in zip((means, lows, highs), copy[:3], strict=True):
        own[places[inside]] = unit * rollups[inside]
    weights[places[inside]] = np.where(places == places[-1:], copy.held, step / fine.step)[inside]
    weights[np.isnan(means)] = 0

    places = numbers - newest + count - 1
    new = (
        (places >= 0)
        & (places < count)
        & ~np.isnan(values)
        & (times[:-1] > past.rollups.time + fine.step / 2)
    )
    places, values = places[new], values[new]
    counts = weights + np.bincount(places, minlength=count)
    means = np.nan_to_num(means) * (weights / counts) + np.bincount(places, values / counts[places], count)
    np.fmin.at(lows, places, values)
    np.fmax.at(highs, places, values)

    # The first may have begun before the series did.
    first = int(np.argmax(counts > 0))
    first += bool(first + 1 < count and counts[first] < 0.9 * counts[first + 1])
    keys = _shared_keys(rule, *["holidays"] * (not rule.hours))
    coarse, grid = Rule.parse(keys).with_horizon(NEAR_LEADS), time_index.coarser(step, newest)
    job = FitJob(past.series, 0, coarse, means[first:], count - first, grid, Plan(), {})
    return Scale(job, TimeIndex(coarse, grid), lows[first:], highs[first:], newest)
