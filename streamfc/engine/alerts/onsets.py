"""When a departure began, which may be long before it fired, and what the series has read since."""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc.engine.alerts import baseline, scoring, windows
from streamfc.engine.alerts.scoring import SHARE_PARTS, Verdict
from streamfc.engine.alerts.state import SHARES, AlertsRow, AlertsSettings, scoring_of
from streamfc.engine.alerts.windows import NOISE, RECENT, SUDDEN
from streamfc.engine.clock import cycles
from streamfc.engine.forecast import effects
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip

# A step counts as part of a departure if it has half of its size, but within these distances of a limit.
LEAST_PART, MOST_PART = 0.3, 1.5
# The search goes back so many times a window's length, and no more than so many steps.
REACH, FURTHEST = 4, 4096


class Onset(NamedTuple):
    steps: int  # that it has lasted, with the origin
    level: float  # the mean value since,
    usual: float  # and what that would usually be


@kernel
def find(t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict) -> Onset:
    """It is the start of the last stretch whose departures most outweigh half their mean: Page's CUSUM."""
    if not rule.has_windows:
        return Onset(1, row.forecast.value, found.expected)
    if found.window == NOISE:
        return _of_noise(t, row)
    if found.window > RECENT:
        return _from_baseline(t, rule, row, found)
    own, n, sign = scoring_of(t, row), row.history.n, math.copysign(1.0, found.departure)
    share = own.shares[n % SHARES] / SHARE_PARTS if found.window == SUDDEN else own.recent_share
    part, total, best, steps = clip(abs(share) / 2, LEAST_PART, MOST_PART), 0.0, 0.0, 1
    for back in range(1, min(SHARES, own.peaks.count, n)):
        total += min(sign * own.shares[(n - back) % SHARES] / SHARE_PARTS, 2 * part) - part
        best, steps = (total, back + 1) if total > best else (best, steps)
    level, count = 0.0, 0
    for step in range(n - steps + 1, n + 1):
        value = history.read(t, row, step)
        level, count = (
            (level, count) if math.isnan(value) else (level + (value - level) / (count + 1), count + 1)
        )
    return Onset(steps, level, found.expected if found.window == SUDDEN else level - found.departure)


@inlined
def _reach(row: AlertsRow, window: int) -> int:
    steps = min(REACH * windows.steps_of(max(window, windows.MEDIUM), row.clock.step), FURTHEST)
    return min(int(steps), row.history.n - history.oldest(row) + 1)


@inlined
def _from_baseline(t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict) -> Onset:
    b, mean, n = scoring_of(t, row).baseline, scoring_of(t, row).means[found.window], row.history.n
    total, best, level, usual, count = 0.0, -math.inf, 0.0, 0.0, 0
    onset, zeros = Onset(1, row.forecast.value, found.expected), Onset(0, 0.0, 0.0)
    for back in range(_reach(row, found.window)):
        value, seen = effects.read(t, row, n - back), history.read(t, row, n - back)
        if not math.isnan(value):
            hour = scoring.hour_at(t, rule, row, row.clock.time - back * row.clock.step)
            expected, share = baseline.usual_at(b, hour, row.clock.step)
            total, count = total + baseline.departure(b, value, expected, share) / mean - 0.5, count + 1
            level, usual = level + (seen - level) / count, usual + (seen - value + expected - usual) / count
            best, onset = (total, Onset(back + 1, level, usual)) if total > best else (best, onset)
            zeros = Onset(back + 1, level, usual) if not level else zeros
    return zeros if 2 * zeros.steps > onset.steps > zeros.steps else onset  # That is plainer, and as true.


@inlined
def _of_noise(t: Tables, row: AlertsRow) -> Onset:
    """Its `level` is the mean size of a change since, and its `usual` that before."""
    n, reach, whole = row.history.n, _reach(row, NOISE) - 1, 0.0
    for back in range(reach):
        whole += _change(t, row, n - back) / reach
    total, best, onset = 0.0, 0.0, Onset(1, whole, whole)
    for steps in range(1, reach):
        total += _change(t, row, n - steps + 1) / reach
        if total - whole * steps / reach > best:
            best = total - whole * steps / reach
            onset = Onset(steps, total * reach / steps, (whole - total) * reach / (reach - steps))
    return onset


@inlined
def _change(t: Tables, row: AlertsRow, step: int) -> float:
    change = abs(history.read(t, row, step) - history.read(t, row, step - 1))
    return change if change < math.inf else 0.0


@inlined
def time_of(t: Tables, rule: AlertsSettings, row: AlertsRow, onset: Onset) -> float:
    return cycles.time_of(t, rule, row, row.history.n - onset.steps + 1)
