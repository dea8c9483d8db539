"""What the history says of a departure: whether it is on a schedule, and how far a gap may go."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY, HOUR, WEEK
from streamfc.engine.alerts.state import AlertsRow, AlertsSettings, scoring_of
from streamfc.engine.clock import cycles
from streamfc.engine.clock.state import SECONDS
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.rollups.downsampling import hour_mean

# A departure is on a schedule if this share of it came in each of so many of the last hours, days or weeks,
ALIKE, REPEATS = 0.7, 3
# at the same time to within this share of the cycle, or within an hour if that is less.
PUNCTUAL = 1 / 48
# A sudden one is a change over this many steps. A lasting one is a mean of so many, each over so many steps.
SUDDEN_STEPS, AVERAGED, LASTING_STEPS = 2, 8, 24
# A cycle has at least this many steps. No more than so many are searched on each side of a time.
SHORTEST_CYCLE, WIDEST = 6, 1800
# The changes over the length of a gap are sampled at this many places, and a slope over this many steps.
SAMPLES, SLOPE_STEPS = 64, 128
# After a gap, a value scores 1 at this many times the largest change over as long.
OVER_GAP = 1.5


@kernel
def is_scheduled(t: Tables, rule: AlertsSettings, row: AlertsRow, departure: float, lasting: bool) -> bool:
    """Whether the series has moved like this at this time of each of the last cycles."""
    has_moved = lasting or abs(_change(t, row, row.history.n, SUDDEN_STEPS) / departure) > 1 - ALIKE
    return has_moved and (  # A job that fails to run is on no schedule, though it would have ended just then.
        _recurs(t, rule, row, departure, lasting, 0)
        or _recurs(t, rule, row, departure, lasting, 1)
        or _recurs(t, rule, row, departure, lasting, 7)
    )


@kernel
def is_unforeseen_job(t: Tables, rule: AlertsSettings, row: AlertsRow, error: float) -> bool:
    """Whether an error is most of a move that is on a schedule, and so no sign of the usual errors."""
    is_most = 2 * abs(error) > abs(_change(t, row, row.history.n, 1))
    return is_most and is_scheduled(t, rule, row, error, False)


@kernel
def _recurs(
    t: Tables, rule: AlertsSettings, row: AlertsRow, departure: float, lasting: bool, days: int
) -> bool:
    """No days stand for the hour."""
    n, seconds = row.history.n, days * DAY if days else HOUR
    if not seconds >= SHORTEST_CYCLE * row.clock.step > 0 or (not days and row.clock.unit != SECONDS):
        return False
    width = int(min(min(PUNCTUAL * seconds, HOUR) / row.clock.step, WIDEST))
    for cycle in range(1, REPEATS + 1):
        then = n - round(cycle * seconds / row.clock.step)
        if days:
            then = cycles.days_before(t, rule, row, n, cycle * days)
        if then <= 0 or not (
            _lasted(t, row, then, departure) if lasting else _jumped(t, row, then, width, departure)
        ):
            return False
    return True


@inlined
def _jumped(t: Tables, row: AlertsRow, then: int, width: int, departure: float) -> bool:
    """It must also have gone about as far in all, or a daily edge would excuse anything on top of it."""
    steps, found = width + SUDDEN_STEPS, False
    whole = _change(t, row, row.history.n, steps)
    for step in range(then - width, then + width + 1):
        short = whole - _change(t, row, step, step - then + steps)
        found |= (
            _change(t, row, step, SUDDEN_STEPS) / departure >= ALIKE and not short / departure > 1 - ALIKE
        )
    return found


@inlined
def _lasted(t: Tables, row: AlertsRow, then: int, departure: float) -> bool:
    short = 0.0
    for back in range(AVERAGED):
        short += _change(t, row, row.history.n - back, LASTING_STEPS) - _change(
            t, row, then - back, LASTING_STEPS
        )
    return short / AVERAGED / departure <= 1 - ALIKE


@kernel
def comes_each_week(t: Tables, rule: AlertsSettings, row: AlertsRow, departure: float, steps: float) -> bool:
    """Whether the series has been at least half as far out, over so many steps, in most of the last weeks."""
    alike = weeks = 0
    for week in range(1, REPEATS + 1 if 0 < row.clock.step < WEEK else 0):
        then, total, count = cycles.days_before(t, rule, row, row.history.n, 7 * week), 0.0, 0
        for sample in range(AVERAGED):
            back = sample * int(steps) // AVERAGED
            past = history.read(t, row, then - back) if then > back else math.nan
            if math.isnan(past) and then - back < history.oldest(row):
                past = hour_mean(
                    t, rule, row, row.clock.time - (row.history.n - then + back) * row.clock.step
                )
            now = history.read(t, row, row.history.n - back)
            total, count = (total, count) if math.isnan(now - past) else (total + now - past, count + 1)
        weeks, alike = weeks + (count > 0), alike + (count > 0 and total / count / departure < 0.5)
    return weeks > 0 and 2 * alike >= weeks


@kernel
def score_after_gap(t: Tables, row: AlertsRow, error: float) -> float:
    """The forecast has run on blind, so go by how far the series has ever moved in as long."""
    own, period = scoring_of(t, row), row.forecast.period
    steps, change = row.history.n - own.last_step, row.forecast.value - history.read(t, row, own.last_step)
    usual = _largest_change(t, row, steps, 0, own.last_step)
    usual = own.highest - own.lowest if math.isnan(usual) else usual
    score = (abs(change) if abs(change) < abs(error) else abs(error)) / (OVER_GAP * usual + 1e-300)
    seasonal = _largest_change(t, row, steps, period, own.last_step) if period else math.nan
    # The blend may not yet trust its season, so a value that the last cycle foretold is not held against it.
    before = history.read(t, row, row.history.n - period) - history.read(t, row, own.last_step - period)
    error = change - before if abs(change - before) < abs(error) else error
    return score if math.isnan(seasonal) else max(score, abs(error) / (OVER_GAP * seasonal + 1e-300))


@kernel
def _largest_change(t: Tables, row: AlertsRow, steps: int, period: int, end: int) -> float:
    """Return the largest change over so many steps up to `end`, or NaN if the history is too short.

    With a period, each is taken less that of a cycle earlier.
    """
    first, largest, count = history.oldest(row) + steps + period, 0.0, 0
    for k in range(SAMPLES if end - first >= steps // 2 else 0):
        step = first + (end - first) * k // (SAMPLES - 1)
        change = _change(t, row, step, steps) - (_change(t, row, step - period, steps) if period else 0.0)
        if not math.isnan(change):
            largest, count = max(largest, abs(change)), count + 1
    return largest if count >= SAMPLES // 8 else math.nan


@kernel
def steady_slope(t: Tables, row: AlertsRow, end: int, noise: float) -> float:
    """Return the rise in a step that the last two stretches before `end` agree on, by more than noise."""
    steps = min(SLOPE_STEPS, (end - history.oldest(row)) // 2)
    later, earlier = _change(t, row, end, steps), _change(t, row, end - steps, steps)
    least = min(abs(later), abs(earlier))
    return math.copysign(least, later) / steps if later * earlier > 0 and least > noise else 0.0


@inlined
def _change(t: Tables, row: AlertsRow, step: int, steps: int) -> float:
    return history.read(t, row, step) - history.read(t, row, step - steps)
