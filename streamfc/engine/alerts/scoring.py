"""A value's score: how unusual it is for its series, where 1 is the default threshold of an anomaly.

To score 1, a departure must be far outside the limits, and also a multiple of the series' usual peak: see
`peaks`. The limits know the season and the recent noise, and the peaks know how heavy the tails are.
"""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc.engine.alerts import peaks, precedents
from streamfc.engine.alerts.peaks import LASTING, LOCAL, SUDDEN
from streamfc.engine.alerts.state import AlertsRow, AlertsSettings, Scoring
from streamfc.engine.forecast import block, effects
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.forecast.state import distant_lead
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip

HIGHEST_SCORE = 1e6
# A departure scores 1 at this many times the usual peak, by each of the three measures.
OVER_SUDDEN, OVER_LOCAL, OVER_LASTING = 2.2, 3.3, 1.9
# A lasting departure is a mean over about this many steps. It need be only this share as far out, and one
# error counts in it as at most so many times its limit.
LASTING_STEPS, LASTING_SHARE, LARGEST_SHARE = 10.0, 0.3, 5.0
# A value beyond the series' range scores this much more for each half range, up to so many times as much.
NOVELTY, MOST_NOVELTY = 4.0, 2.0
# The range shrinks by half its width over about this many steps. A value widens it by at most so many halves.
RANGE_MEMORY, WIDEST_STEP = 10_000.0, 4.0
# Young peaks are low, so they count as larger by this over the count of values. The first have no score.
YOUTH, LEAST_VALUES = 50.0, 20
# Until its seasons are known, a series departs and returns by nature. So lasting peaks count as larger by the
# square of this over that count.
LASTING_YOUTH = 600.0
# After this many missing steps, a value scores 1 at so many times the largest change over as long,
GAP, OVER_GAP = 3, 1.5
# and for so many steps the experts may still be catching up.
CATCHING_UP = 12
# A series that moves in grains, such as whole per cent, scores 1 at no less than this many.
LEAST_GRAINS = 1.5
# With no peak to go by, a departure scores 1 for each of this share of its value, and at least so much.
FLAT_SHARE, FLAT_SCORE = 0.1, 3.0
NO_PEAK = 0.1  # in widths of the limits
# What comes on a schedule scores no more than this share of the threshold.
SCHEDULED = 0.5


class Verdict(NamedTuple):
    score: float  # NaN if there is nothing to judge by
    departure: float  # from what was expected; a mean, if it is a lasting one
    expected: float
    lead: int  # at which it was seen: 1, or the distant lead for a lasting one


@inlined
def judge(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> Verdict:
    """`error` is the origin's value less its forecast, and `reach` how far the limit on that side lay."""
    if rule.given and not rule.calibrated:  # The model states how rare each error is.
        score = min(abs(error) / (rule.far * reach), HIGHEST_SCORE)
        return Verdict(score, error, row.forecast.expected.forecast, 1)
    return _judge_by_peaks(t, rule, row, error, reach, new_step)


@kernel
def _judge_by_peaks(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> Verdict:
    own, value, expected, n = row.alerts.scoring, row.forecast.value, row.forecast.expected, row.history.n
    caution, skipped = 1 + YOUTH / (own.peaks.count + 1), n - own.last_step - 1 if own.peaks.count else 0
    if new_step and skipped >= GAP:
        own.since_gap = 0
    elif new_step:
        own.since_gap = min(own.since_gap + 1, 100)
    change = value - history.read(t, row, n - 1)
    if own.since_gap <= CATCHING_UP and abs(change) < abs(error):
        error = change if change * error > 0 else 0.0

    # An error counts for less when the limits are wide, but only a little: a burst widens them itself.
    _note_grain(own, value, change)
    width = max((expected.upper - expected.lower) / 2, own.grain) + rounding(value)
    sudden, local = error / math.sqrt(math.sqrt(width)), error / width
    rarity = max(_ratio(own, SUDDEN, sudden) / OVER_SUDDEN, _ratio(own, LOCAL, local) / OVER_LOCAL)
    found = Verdict(min(rarity / caution, abs(error) / (rule.far * reach)), error, value - error, 1)
    # What is on a schedule does not count among the peaks, where it would hide the same at another time.
    is_scheduled = abs(error) > rule.far * reach and precedents.is_scheduled(t, rule, row, error, False)
    if new_step and not own.since_gap:
        found = Verdict(min(found.score, _score_after_gap(t, row, error)), error, value - error, 1)
    elif new_step and not is_scheduled:
        peaks.note(own.peaks, SUDDEN, sudden)
        peaks.note(own.peaks, LOCAL, local)
        lasting = _judge_lasting(t, rule, row)
        if lasting.score > found.score:
            found = lasting
    score = found.score * (1.0 if rule.circular else _novelty(own, value, found.departure, caution))
    if own.furthest > LEAST_GRAINS * own.grain > 0:  # Two levels alone are no sign of a grain.
        score = min(score, abs(value - found.expected) / (LEAST_GRAINS * own.grain))
    if score > FLAT_SCORE and peaks.usual(own.peaks, LOCAL, error) < NO_PEAK:
        score = min(score, max(abs(error) / (FLAT_SHARE * max(abs(value), abs(found.expected))), FLAT_SCORE))
    quiet = SCHEDULED * min(rule.threshold, 1.0)
    if score > quiet and (
        is_scheduled or precedents.is_scheduled(t, rule, row, found.departure, found.lead > 1)
    ):
        score = quiet
    if new_step:
        _follow_range(own, value, reach)
        peaks.move_on(own.peaks)
        own.last_step = n
    score = min(score, HIGHEST_SCORE) if own.peaks.count > LEAST_VALUES else math.nan
    return Verdict(score, found.departure, found.expected, found.lead)


@inlined
def _note_grain(own: Scoring, value: float, change: float) -> None:
    if not own.peaks.count:
        own.first = value
    own.furthest = max(own.furthest, abs(value - own.first))
    if abs(change) > 1e3 * rounding(value) and not 0 < own.grain <= abs(change):
        own.grain = abs(change)


@inlined
def _ratio(own: Scoring, measure: int, size: float) -> float:
    return abs(size) / (peaks.usual(own.peaks, measure, size) + 1e-300)


@inlined
def _judge_lasting(t: Tables, rule: AlertsSettings, row: AlertsRow) -> Verdict:
    """Lead 1 soon follows a small departure, so this goes by the errors at a distant lead."""
    own, value = row.alerts.scoring, row.forecast.value
    noted, lead = block.learned(t, rule, row, block.whole(t, row).live).distant, distant_lead(rule)
    error = effects.restored_error(t, row, noted.error) if row.forecast.effects.size else noted.error
    expected, share, root = value - error, 0.0, 0.0
    incident, caution = row.alerts.anomaly, 1 + (LASTING_YOUTH / (own.peaks.count + 1)) ** 2
    if own.since_gap <= 2 * CATCHING_UP or row.history.n == incident.settled:
        own.lasting = own.lasting_share = 0.0
        return Verdict(0.0, 0.0, value, lead)
    if noted.share > rule.far and precedents.is_scheduled(t, rule, row, error, False):
        return Verdict(0.0, 0.0, value, lead)
    if rounding(value) < abs(error) < math.inf and 0 < noted.share < math.inf:
        share = math.copysign(min(noted.share, LARGEST_SHARE), error)
        root = math.sqrt(math.sqrt(abs(error) / min(noted.share, LARGEST_SHARE)))
    own.lasting += ((error / root if root else 0.0) - own.lasting) / LASTING_STEPS
    own.lasting_share += (share - own.lasting_share) / LASTING_STEPS
    rarity = _ratio(own, LASTING, own.lasting) / (OVER_LASTING * caution)
    score = min(rarity, abs(own.lasting_share) / (LASTING_SHARE * rule.far))
    peaks.note(own.peaks, LASTING, own.lasting)
    agrees = share * own.lasting > 0 and share * own.lasting_share > 0
    agrees &= not incident.age and row.history.n > incident.settled
    return Verdict(score if agrees else 0.0, own.lasting * root, expected, lead)


@kernel
def _score_after_gap(t: Tables, row: AlertsRow, error: float) -> float:
    """The forecast has run on blind, so go by how far the series has ever moved in as long."""
    own, period = row.alerts.scoring, row.forecast.period
    steps, change = row.history.n - own.last_step, row.forecast.value - history.read(t, row, own.last_step)
    usual = precedents.largest_change(t, row, steps, 0, own.last_step)
    usual = own.highest - own.lowest if math.isnan(usual) else usual
    score = (abs(change) if abs(change) < abs(error) else abs(error)) / (OVER_GAP * usual + 1e-300)
    seasonal = precedents.largest_change(t, row, steps, period, own.last_step) if period else math.nan
    # The blend may not yet trust its season, so a value that the last cycle foretold is not held against it.
    before = history.read(t, row, row.history.n - period) - history.read(t, row, own.last_step - period)
    error = change - before if abs(change - before) < abs(error) else error
    return score if math.isnan(seasonal) else max(score, abs(error) / (OVER_GAP * seasonal + 1e-300))


@inlined
def _novelty(own: Scoring, value: float, departure: float, caution: float) -> float:
    beyond = value - own.highest if departure > 0 else own.lowest - value
    half = (own.highest - own.lowest) / 2 + rounding(value)
    return clip(1 + NOVELTY * beyond / (half * caution), 1.0, MOST_NOVELTY)


@inlined
def _follow_range(own: Scoring, value: float, reach: float) -> None:
    if not own.peaks.count:
        own.lowest = own.highest = value
    half = (own.highest - own.lowest) / 2
    most, fading = WIDEST_STEP * (half + reach), half / RANGE_MEMORY
    own.lowest = clip(value, own.lowest - most, own.lowest + fading)
    own.highest = clip(value, own.highest - fading, own.highest + most)
