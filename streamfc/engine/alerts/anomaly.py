"""`anomaly`: one incident is one alert.

An incident begins with a value whose score reaches the threshold. The experts then start to follow it, so
later values are held against what was expected before it began: the baseline, which moves with the season.
An incident that `direction` or `least_change` rules out is followed too, so that its end is no anomaly.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc.arima.transform import forward, inverse
from streamfc.engine.alerts import onsets, precedents, scoring
from streamfc.engine.alerts.scoring import HIGHEST_SCORE, Verdict
from streamfc.engine.alerts.state import (
    ANOMALY,
    CALM,
    AlertsRow,
    AlertsSettings,
    follow,
    is_firing,
    scoring_of,
)
from streamfc.engine.alerts.windows import NOISE, SHORT, SUDDEN
from streamfc.engine.clock.angles import nearest
from streamfc.engine.forecast import block
from streamfc.engine.forecast.knots import JUDGED_KNOT
from streamfc.engine.forecast.state import distant_lead
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip

# A value is back within this many times its limit's distance. After a large departure it need only have come
# to this share of that, up to so many times as far.
UNSETTLED, BACK, FURTHEST_BACK = 1.5, 0.3, 4.0
# A lasting departure is over when a mean of about so many steps is back to this share of it.
SMOOTHED, LASTING_BACK = 4.0, 0.5
# By default a new level is adopted after this many seconds, but no sooner than so many steps.
ADOPT_AFTER, LEAST_STEPS, UNTIMED_STEPS = 21_600.0, 24, 360
# For this many times as long, a departure that undoes it to within this share is the incident's end.
REMEMBERED, UNDOES = 4, 0.3
# After LEAST_STEPS, a sudden departure that is this many times as large is an incident of its own.
OVERTAKES = 3.0
# A series has moved, though it need not fire, at this score.
MOVED = 0.7


@inlined
def judge(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> None:
    found = scoring.judge(t, rule, row, error, reach, new_step)
    row.alerts.score = found.score
    if found.score >= MOVED * min(rule.threshold, 1.0):
        _note_move(t, rule, row, found)
    if found.score >= rule.threshold or row.alerts.anomaly.age or is_firing(row.alerts, ANOMALY):
        _follow_incident(t, rule, row, found, reach, new_step)


@kernel
def _note_move(t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict) -> None:
    move, n = row.alerts.move, row.history.n
    if not move.step or not 0 <= n - move.step <= CALM:
        move.onset, move.score = onsets.time_of(t, rule, row, onsets.find(t, rule, row, found)), 0.0
    move.step, move.score = n, max(move.score, found.score)


@kernel
def _follow_incident(
    t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict, reach: float, new_step: bool
) -> None:
    own, value, firing = row.alerts.anomaly, row.forecast.value, is_firing(row.alerts, ANOMALY)
    if own.age and own.window >= SHORT:
        _hold_slow(t, rule, row, found, reach, new_step)
    elif own.age:
        _hold(t, rule, row, found, reach, new_step)
    elif firing:  # It was fired by a release that kept no incidents, or before a history was loaded.
        _begin(t, rule, row, Verdict(1.0, own.value - own.expected, own.expected, SUDDEN), reach)
    else:
        _begin(t, rule, row, found, reach)
    departure = own.mean if own.lead > 1 or own.window else value - own.baseline
    is_large = abs(departure) >= max(rule.least_change, rule.least_share * abs(own.baseline))
    is_wanted = (
        row.alerts.score >= max(rule.threshold, row.alerts.least_score)
        and (not rule.direction if own.window == NOISE else departure * rule.direction >= 0)
        and is_large
        and not (own.calm or own.is_return)
    )
    if own.overtaken:  # One alert ends at this value, and the other fires at the next.
        if firing:
            own.value, own.expected = value, own.baseline
        own.overtaken, own.worst = firing, own.worst if firing else abs(own.departure) / own.unit
        follow(row.alerts, ANOMALY, rule.alerts_anomalies and not firing, 1, new_step)
        return
    if not firing:
        own.value, own.expected, own.worst = value, own.baseline, 0.0
    own.worst = max(own.worst, row.alerts.score if row.alerts.score > 0 else 0.0)
    follow(row.alerts, ANOMALY, rule.alerts_anomalies and own.age > 0 and (firing or is_wanted), 1, new_step)


@inlined
def _begin(t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict, reach: float) -> None:
    own, n = row.alerts.anomaly, row.history.n
    own.is_return = n <= own.remembered and abs(found.departure + own.mean) <= UNDOES * abs(own.mean)
    own.is_return &= found.window < SHORT
    own.age, own.step, own.calm, own.remembered, own.verdict = 1, n, 0, 0, 0
    own.window, own.lead = found.window, 1 if found.window == SUDDEN else distant_lead(rule)
    own.baseline, own.departure, own.mean = found.expected, found.departure, found.departure
    onset = onsets.find(t, rule, row, found)
    own.onset, own.steps = onsets.time_of(t, rule, row, onset), onset.steps
    own.level, own.usual = onset.level, onset.usual
    if found.window >= SHORT:
        own.mean = own.departure = onset.level - onset.usual
        own.tolerance = LASTING_BACK * scoring_of(t, row).means[found.window]
        own.unit = abs(scoring_of(t, row).means[found.window]) / found.score
        return
    own.unit = abs(found.departure) / found.score + 1e-300
    own.tolerance = UNSETTLED * reach if found.window == SUDDEN else LASTING_BACK * abs(found.departure)
    own.power, own.profile, own.version = _growth(t, rule, row), _profile(t, rule, row), row.forecast.version
    own.slope = 0.0 if row.forecast.period else precedents.steady_slope(t, row, n - own.lead, 2 * reach)


@inlined
def _hold(
    t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict, reach: float, new_step: bool
) -> None:
    own, value = row.alerts.anomaly, row.forecast.value
    if new_step:
        _move_baseline(t, rule, row, max(row.history.n - own.step, 1))
    if rule.circular:
        own.baseline = nearest(own.baseline, value, rule.circular)
    is_larger = abs(value - own.baseline) > OVERTAKES * max(abs(own.mean), abs(own.departure))
    is_sudden = (
        found.window == SUDDEN and found.score >= rule.threshold and found.departure * rule.direction >= 0
    )
    if is_larger and is_sudden and own.age > LEAST_STEPS and is_firing(row.alerts, ANOMALY):
        departure, own.overtaken = value - own.baseline, True
        _begin(
            t,
            rule,
            row,
            Verdict(max(abs(departure) / own.unit, found.score), departure, own.baseline, SUDDEN),
            reach,
        )
        return
    own.mean += (value - own.baseline - own.mean) / SMOOTHED if new_step else 0.0
    departure = own.mean if own.lead > 1 else value - own.baseline
    growth, size = (1 + (own.age - 1) / own.lead) ** own.power, abs(own.departure)
    row.alerts.score = min(abs(departure) / (own.unit * growth), HIGHEST_SCORE)
    allowed = clip(BACK * size, own.tolerance * growth, FURTHEST_BACK * own.tolerance * growth)
    is_away = abs(departure) > allowed and (
        departure * own.departure > 0 or row.alerts.score >= rule.threshold
    )
    _end_if_over(t, rule, row, is_away, abs(own.mean) > reach, new_step)


@inlined
def _hold_slow(
    t: Tables, rule: AlertsSettings, row: AlertsRow, found: Verdict, reach: float, new_step: bool
) -> None:
    """The usual level does not learn meanwhile. The next shorter window sees the end sooner than its own."""
    own, means, n = row.alerts.anomaly, scoring_of(t, row).means, row.history.n
    firing, own.age, own.step = is_firing(row.alerts, ANOMALY), own.age + n - own.step, n
    is_sudden = found.score >= rule.threshold * (OVERTAKES if firing else 1.0)
    if is_sudden and found.departure * rule.direction >= 0 and (own.age > LEAST_STEPS or not firing):
        own.overtaken = firing
        _begin(t, rule, row, found, reach)
        return
    shorter = own.window if own.window == NOISE else max(own.window - 1, SHORT)
    own.mean = own.mean if own.window == NOISE else scoring_of(t, row).baseline.lately
    row.alerts.score = min(abs(means[own.window]) / own.unit, HIGHEST_SCORE)
    is_away = min(means[own.window] / own.tolerance, means[shorter] / own.tolerance) > 1
    _end_if_over(t, rule, row, is_away, True, new_step)


@inlined
def _end_if_over(
    t: Tables, rule: AlertsSettings, row: AlertsRow, is_away: bool, is_large: bool, new_step: bool
) -> None:
    own = row.alerts.anomaly
    own.calm = 0 if is_away else own.calm + new_step
    if is_away and own.age > steps_to_adopt(rule, row):
        adopt(t, row, is_large and is_firing(row.alerts, ANOMALY))
    elif own.calm >= CALM or (own.is_return and own.age > CALM):
        if own.is_return and is_away and rule.has_windows:
            scoring.adopt(scoring_of(t, row), False)
        own.age, own.settled = 0, row.history.n + own.age + CALM


@inlined
def adopt(t: Tables, row: AlertsRow, is_remembered: bool) -> None:
    """End the incident, and take its level for the usual one."""
    own, n = row.alerts.anomaly, row.history.n
    if row.alerts.windows.size:
        scoring.adopt(scoring_of(t, row), own.window == NOISE)
    own.remembered = n + REMEMBERED * own.age if is_remembered else 0
    own.age, own.settled = 0, max(n + own.age + CALM, own.remembered)


@inlined
def _move_baseline(t: Tables, rule: AlertsSettings, row: AlertsRow, steps: int) -> None:
    own, profile, transform = row.alerts.anomaly, _profile(t, rule, row), block.transform(t, row)
    if own.version == row.forecast.version and abs(profile - own.profile) > 0:
        own.baseline = inverse(transform, forward(transform, own.baseline) + profile - own.profile)
    own.baseline = clip(own.baseline + own.slope * steps, -1e307, 1e307)
    own.profile, own.version = profile, row.forecast.version
    own.age, own.step = own.age + steps, row.history.n


@inlined
def _profile(t: Tables, rule: AlertsSettings, row: AlertsRow) -> float:
    return block.learned(t, rule, row, block.whole(t, row).live).now.profile if rule.learns else 0.0


@inlined
def _growth(t: Tables, rule: AlertsSettings, row: AlertsRow) -> float:
    """Return the power of the lead as which the limits widen: 0 for noise, and 0.5 for a random walk."""
    state, last = block.whole(t, row).live, distant_lead(rule) - 1
    if rule.learns:
        sizes = block.learned(t, rule, row, state).errors.sizes
        ratio = sizes[JUDGED_KNOT] / (sizes[0] + 1e-30)
    else:
        ratio = block.sole_expert(t, rule, row, state).filter.spread[last]
    return clip(math.log(ratio) / math.log(last + 1), 0.0, 0.5) if last and ratio > 0 else 0.5


@inlined
def steps_to_adopt(rule: AlertsSettings, row: AlertsRow) -> float:
    if not row.clock.step > 0:
        return UNTIMED_STEPS
    return (
        rule.adopt_after / row.clock.step
        if rule.adopt_after
        else max(ADOPT_AFTER / row.clock.step, LEAST_STEPS)
    )
