"""A value's score: how unusual it is for its series, where 1 is the default threshold of an anomaly.

There is one rule, for each of the `windows`: its mean departure, over a multiple of its usual peak. The score
is the highest of those.
"""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel, quick_exp, quick_log, span
from streamfc.engine.alerts import baseline, peaks, precedents, windows
from streamfc.engine.alerts.state import SHARES, AlertsRow, AlertsSettings, Scoring, scoring_of
from streamfc.engine.alerts.windows import COUNT, LEAST, MULTIPLES, NOISE, POWERS, RECENT, SHORT, SUDDEN
from streamfc.engine.clock.zones import offset
from streamfc.engine.forecast import block, effects
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, fill

HIGHEST_SCORE, LEAST_VALUES = 1e6, 20
# In the recent window, one error counts as at most this many times its limit.
LARGEST_SHARE = 5.0
# `Scoring.shares` are in these many parts of a limit.
SHARE_PARTS = 16
# A value beyond the series' range scores this much more for each half range, up to so much more in all.
NOVELTY, MOST_NOVELTY = 4.0, 0.8
# That holds once it has not left its range for about this many steps.
SETTLING = 100.0
# The range shrinks by half its width over about this many steps. A value widens it by at most so many halves.
RANGE_MEMORY, WIDEST_STEP = 10_000.0, 4.0
# After this many missing steps, the experts may take so many to catch up.
GAP, CATCHING_UP = 3, 12
# A series that moves in grains, such as whole per cent, scores 1 at no less than this many.
LEAST_GRAINS = 1.5
# With no peak to go by, a departure scores 1 for each of this share of its value, and at least so much.
FLAT_SHARE, FLAT_SCORE = 0.1, 3.0
NO_PEAK = 0.1  # in widths of the limits
# What comes on a schedule scores no more than this share of the threshold.
SCHEDULED = 0.5
# A series whose errors have grown by this many times their usual size is a new one.
TRANSFORMED = 3.0


class Verdict(NamedTuple):
    score: float  # NaN if there is nothing to judge by
    departure: float  # from what was expected; a mean, for any window but the first
    expected: float
    window: int


@inlined
def judge(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> Verdict:
    """`error` is the origin's value less its forecast, and `reach` how far the limit on that side lay."""
    if not rule.has_windows:
        score = min(abs(error) / (rule.far * reach), HIGHEST_SCORE)
        return Verdict(score, error, row.forecast.expected.forecast, SUDDEN)
    return _judge_windows(t, rule, row, error, reach, new_step)


@kernel
def _judge_windows(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> Verdict:
    own, value, n = scoring_of(t, row), row.forecast.value, row.history.n
    change = value - history.read(t, row, n - 1)
    _note_step(own, n, value, change, new_step)
    if own.since_gap <= CATCHING_UP and abs(change) < abs(error):
        error = change if change * error > 0 else 0.0
    found = _judge_sudden(t, rule, row, error, reach, new_step)
    if new_step:
        recent, slow = _judge_recent(t, rule, row), _judge_slow(t, rule, row, error)
        is_free = not row.alerts.anomaly.age and n > row.alerts.anomaly.settled
        found = recent if is_free and recent.score > found.score else found
    score = found.score * (1.0 if rule.circular else _novelty(own, value, found.departure))
    if own.furthest > LEAST_GRAINS * own.grain > 0:  # Two levels alone are no sign of a grain.
        score = min(score, abs(value - found.expected) / (LEAST_GRAINS * own.grain))
    if score > FLAT_SCORE and peaks.usual(own.peaks, SUDDEN, error) < NO_PEAK * _size(
        own, _width(row, own), _width(row, own)
    ):
        score = min(score, max(abs(error) / (FLAT_SHARE * max(abs(value), abs(found.expected))), FLAT_SCORE))
    found = _unless_scheduled(t, rule, row, Verdict(score, found.departure, found.expected, found.window))
    if new_step:
        if is_free and slow.score > found.score:
            slow = _unless_scheduled(t, rule, row, slow)
            found = slow if slow.score > found.score else found
        _follow_range(own, value, reach)
        peaks.move_on(own.peaks, row.clock.step)
        own.last_step = n
    score = min(found.score, HIGHEST_SCORE) if own.peaks.count > LEAST_VALUES else math.nan
    return Verdict(score, found.departure, found.expected, found.window)


@inlined
def _note_step(own: Scoring, n: int, value: float, change: float, new_step: bool) -> None:
    if not own.peaks.count:
        own.first, own.last_step = value, n - 1
    if new_step:
        own.since_gap = 0 if n - own.last_step > GAP else min(own.since_gap + 1, 100)
        for step in range(max(own.last_step + 1, n - SHARES), n + 1):
            own.shares[step % SHARES] = 0
    own.furthest = max(own.furthest, abs(value - own.first))
    if abs(change) > 1e3 * rounding(value) and not 0 < own.grain <= abs(change):
        own.grain = abs(change)


@inlined
def _note_share(own: Scoring, n: int, share: float) -> None:
    parts = clip(SHARE_PARTS * share, -127.0, 127.0)
    if abs(parts) > abs(own.shares[n % SHARES]):
        own.shares[n % SHARES] = int(parts)


@inlined
def _width(row: AlertsRow, own: Scoring) -> float:
    """Return half that of the limits of the origin."""
    half = (row.forecast.expected.upper - row.forecast.expected.lower) / 2
    return min(max(half, own.grain) + rounding(row.forecast.value), 1e300)


@inlined
def _size(own: Scoring, error: float, width: float) -> float:
    """An error counts for less when the limits are wide, but only a little: a burst widens them itself."""
    return clip(error / own.unit / math.sqrt(math.sqrt(width / own.unit) + 1e-150), -1e30, 1e30)


@inlined
def window_score(row: AlertsRow, own: Scoring, window: int, size: float, share: float) -> float:
    """`size` is the window's mean as its peaks are measured, and `share` as its `least` is."""
    caution = windows.caution(window, row.clock.step, own.peaks.count)
    peak, power = peaks.usual(own.peaks, window, size), span(POWERS)[window]
    peak = quick_exp(power * quick_log(peak)) if power != 1 and peak > 1e-30 else peak
    by_peak = abs(size) / (span(MULTIPLES)[window] * peak + 1e-300)
    by_least = abs(share) / span(LEAST)[window]
    return float(min(by_peak / caution, by_least / (1.0 if window == SUDDEN else caution)))


@inlined
def _judge_sudden(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> Verdict:
    own, value = scoring_of(t, row), row.forecast.value
    width = _width(row, own)
    if not 1e-12 * width < own.unit < 1e12 * width:  # Sizes are singles.
        _change_unit(own, width)
    size = _size(own, error, width)
    score = window_score(row, own, SUDDEN, size, error / reach)
    _note_share(own, row.history.n, error / reach)
    if new_step and not own.since_gap:
        score = min(score, precedents.score_after_gap(t, row, error))
    # What is on a schedule does not count among the peaks, where it would hide the same at another time.
    elif new_step and not (
        abs(error) > rule.far * reach and precedents.is_unforeseen_job(t, rule, row, error)
    ):
        peaks.note(own.peaks, SUDDEN, size)
    return Verdict(score, error, value - error, SUDDEN)


@kernel
def _change_unit(own: Scoring, unit: float) -> None:
    ratio = clip((own.unit / unit) ** 0.75, 1e-30, 1e30) if own.unit else 1.0
    peaks.rescale(own.peaks, ratio)
    own.unit, own.means[RECENT] = unit, 0.0


@inlined
def _judge_recent(t: Tables, rule: AlertsSettings, row: AlertsRow) -> Verdict:
    """Lead 1 soon follows a small departure, so this goes by the errors at a distant lead."""
    own, value = scoring_of(t, row), row.forecast.value
    noted = block.learned(t, rule, row, block.whole(t, row).live).distant
    error = effects.restored_error(t, row, noted.error) if row.forecast.effects.size else noted.error
    share, size, steps = 0.0, 0.0, windows.steps_of(RECENT, row.clock.step)
    if own.since_gap <= 2 * CATCHING_UP or row.history.n == row.alerts.anomaly.settled:
        own.means[RECENT] = own.recent_share = own.recent_error = 0.0
        return Verdict(0.0, 0.0, value, RECENT)
    if noted.share > rule.far and precedents.is_unforeseen_job(t, rule, row, error):
        return Verdict(0.0, 0.0, value, RECENT)
    if rounding(value) < abs(error) < math.inf and 0 < noted.share < math.inf:
        share = math.copysign(min(noted.share, LARGEST_SHARE), error)
        size = _size(own, error, error / share)
        own.recent_error += (error - own.recent_error) / steps
    _note_share(own, row.history.n, share)
    own.means[RECENT] += (size - own.means[RECENT]) / steps
    own.recent_share += (share - own.recent_share) / steps
    score = window_score(row, own, RECENT, own.means[RECENT], own.recent_share)
    peaks.note(own.peaks, RECENT, own.means[RECENT])
    agrees = share * own.means[RECENT] > 0 and share * own.recent_share > 0 and share * own.recent_error > 0
    return Verdict(score if agrees else 0.0, own.recent_error, value - error, RECENT)


@inlined
def hour_at(t: Tables, rule: AlertsSettings, row: AlertsRow, time: float) -> float:
    return (
        math.nan
        if math.isnan(time)
        else baseline.hour_of(time + offset(t.calendars, rule, time), row.clock.step)
    )


@inlined
def _judge_slow(t: Tables, rule: AlertsSettings, row: AlertsRow, error: float) -> Verdict:
    """These windows go by the `baseline`, of the series less what its inputs add."""
    own, incident, step, n = scoring_of(t, row), row.alerts.anomaly, row.clock.step, row.history.n
    b, value, best, highest = own.baseline, effects.read(t, row, n), SHORT, 0.0
    if math.isnan(value) or rule.circular:
        return Verdict(0.0, 0.0, row.forecast.value, SHORT)
    hour = hour_at(t, rule, row, row.clock.time)
    level, share = baseline.usual_at(b, hour, step)
    size, noise = baseline.departure(b, value, level, share), 0.0
    if b.spread > 0:
        b.lately += (value - level - b.lately) / windows.steps_of(SHORT, step)
        error = min(abs(error) / (b.unit * share), 1e30)
        noise = min(error / b.noise, baseline.LARGEST) - 1 if b.noise > 0 else 0.0
        if not (incident.age and incident.window == NOISE):
            rate = 1 / min(b.count, baseline.LEAST_MEMORY)
            b.noise += rate * (noise * b.noise if b.noise > 0 else error)
    if not (incident.age and incident.window >= SHORT):
        baseline.learn(b, value, hour, step, share, size)
    for window in range(SHORT, COUNT):
        latest, mean = noise if window == NOISE else size, own.means[window] * (n != incident.settled)
        own.means[window] = mean = mean + (latest - mean) / windows.steps_of(window, step)
        peaks.note(own.peaks, window, mean)
        if abs(mean) > highest * span(LEAST)[window] and (mean > 0 if window == NOISE else mean * size > 0):
            score = window_score(row, own, window, mean, mean)
            best, highest = (window, score) if score > highest else (best, highest)
    departure = b.lately if best == SHORT else own.means[best] * b.spread * share * (best != NOISE)
    return Verdict(highest, departure, row.forecast.value - (value - level), best)


@inlined
def _unless_scheduled(t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict) -> Verdict:
    quiet = SCHEDULED * min(rule.threshold, 1.0)
    if not found.score > quiet or not found.departure:
        return found
    if found.window >= SHORT:
        steps = windows.steps_of(found.window, row.clock.step)
        is_scheduled = precedents.comes_each_week(t, rule, row, found.departure, steps)
    else:
        is_scheduled = precedents.is_scheduled(t, rule, row, found.departure, found.window == RECENT)
    return Verdict(quiet if is_scheduled else found.score, found.departure, found.expected, found.window)


@inlined
def _novelty(own: Scoring, value: float, departure: float) -> float:
    beyond = value - own.highest if departure > 0 else own.lowest - value
    half = (own.highest - own.lowest) / 2 + rounding(value)
    unsettled = SETTLING * (own.beyond_share / 2 + 1 / (own.peaks.count + 1))
    return 1 + clip(NOVELTY * beyond / half, 0.0, MOST_NOVELTY) / (1 + unsettled)


@inlined
def _follow_range(own: Scoring, value: float, reach: float) -> None:
    if not own.peaks.count:
        own.lowest = own.highest = value
    own.beyond_share += ((not own.lowest <= value <= own.highest) - own.beyond_share) / (2 * SETTLING)
    half = (own.highest - own.lowest) / 2
    most, fading = WIDEST_STEP * (half + reach), half / RANGE_MEMORY
    own.lowest = clip(value, own.lowest - most, own.lowest + fading)
    own.highest = clip(value, own.highest - fading, own.highest + most)


@inlined
def adopt(own: Scoring, is_noisier: bool) -> None:
    """Take the present level, and perhaps the present noise, for the usual ones."""
    b, noise = own.baseline, own.means[NOISE]
    b.level, b.lately = b.level + b.lately, 0.0
    b.noise *= 1 + noise if is_noisier or noise > 1 else 1.0
    fill(own.means, 0.0)
    if noise > TRANSFORMED and not is_noisier:
        b.count, b.spread, b.noise, own.peaks.count = 0, 0.0, 0.0, 0
        fill(own.peaks.present, 0.0)
        for kind in range(2):
            own.peaks.stretches[kind] = own.peaks.taken[kind] = 0
