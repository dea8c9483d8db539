"""What a regression on inputs is fitted to, and what the calendar says of each of its steps."""

from typing import NamedTuple

import numpy as np

from streamfc._times import DAY, WEEK
from streamfc._types import Floats, Ints
from streamfc.arima.transform import BoxCox
from streamfc.engine import HOLIDAYS, Grid, into_week

# It has the steps of so many days, but no fewer or more than these.
DAYS, LEAST_STEPS, MOST_STEPS = 84, 2048, 8192
# A day has at most this many cells for its seasonal means, and a season needs so many cycles to have any.
MOST_CELLS, LEAST_CYCLES = 96, 3
# A time of day is idle if the series was zero then on the last so many days. There are at most so many spans,
IDLE_DAYS, MOST_IDLE_SPANS = 7, 32
# and if they take more than this share of the week, it is rather the inputs that say when the series wakes.
MOSTLY_IDLE = 0.8
# A reading is wild beyond the common ones by this many times their range, if they have so many values.
RARE, WILD, VARIED = 0.01, 5.0, 10


def steps_for(grid: Grid) -> int:
    return min(max(grid.steps_in(DAYS * DAY), LEAST_STEPS), MOST_STEPS)


class Sample(NamedTuple):
    values: Floats
    transforms: list[BoxCox]  # to choose from
    inputs: dict[str, Floats]
    delays: dict[str, int | None]  # those that are stated
    local_times: Floats
    grid: Grid
    periods: list[int]  # of any seasons that are stated
    has_helped: bool  # the present plan uses some input


def without_wild_readings(x: Floats) -> Floats:
    """A flag or a count may be zero but for rare steps, so it keeps all its values."""
    if np.isnan(x).all():
        return x
    low, high = np.nanquantile(x, [RARE, 1 - RARE])
    if len(np.unique(x[(low <= x) & (x <= high)])) < VARIED:
        return x
    return np.where(np.abs(x - np.clip(x, low, high)) > WILD * (high - low), np.nan, x)


def cells_of(sample: Sample, rows: Ints) -> list[Ints]:
    """Return each way of sorting the rows by their season."""
    grid, span = sample.grid, rows[-1] - rows[0] + 1
    cells = [
        rows % period * min(MOST_CELLS, period) // period
        for period in sample.periods
        if LEAST_CYCLES * period <= span
    ]
    if np.isnan(sample.local_times[-1]) or grid.step > DAY:
        return [np.zeros(len(rows), np.int64), *cells]
    seconds, day, week = into_week(sample.local_times[rows]), grid.steps_in(DAY), grid.steps_in(WEEK)
    parts = min(max(day, 1), MOST_CELLS) if LEAST_CYCLES * day <= span else 1
    of_day, weekday = (seconds % DAY * parts // DAY).astype(np.int64), (seconds // DAY).astype(np.int64)
    if (
        HOLIDAYS in sample.inputs
    ):  # Profiles read a holiday from Sundays, so its effect is what it adds to one.
        weekday[sample.inputs[HOLIDAYS][rows] > 0] = 6
    if LEAST_CYCLES * week > 2 * span:
        return [of_day, *cells]
    return [of_day + parts * (weekday >= 5), *[weekday] * bool(LEAST_CYCLES * week <= span), *cells]


def idle_spans(sample: Sample) -> tuple[tuple[float, float], ...]:
    """Return the spans of the week in which the series has been zero, lately each day or else each week."""
    grid, known = sample.grid, ~np.isnan(sample.values)
    if np.isnan(sample.local_times[-1]) or grid.step > DAY or not (sample.values == 0).any():
        return ()
    parts, age = min(round(DAY / grid.step), MOST_CELLS), sample.local_times[-1] - sample.local_times
    places, is_idle = (into_week(sample.local_times) * parts // DAY).astype(int), np.zeros(7 * parts, bool)
    for length, cycles in ((parts, IDLE_DAYS), (7 * parts, LEAST_CYCLES + 1)):
        used = known & (age < cycles * DAY * length / parts)
        counts, zeros = (
            np.bincount(places[used] % length, own, length) for own in (None, sample.values[used] == 0)
        )
        is_idle |= np.resize((counts >= cycles) & (zeros == counts), len(is_idle))
    edges = np.flatnonzero(np.diff(is_idle, prepend=False, append=False)) * DAY / parts
    spans = tuple((start, end) for start, end in edges.reshape(-1, 2).tolist())
    return spans if len(spans) <= MOST_IDLE_SPANS and is_idle.mean() < MOSTLY_IDLE else ()
