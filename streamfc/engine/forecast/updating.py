"""Moving one copy of a series' state on a step."""

import math

from streamfc._compiled import inlined, shared
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.arima.transform import forward, inverse
from streamfc.engine.forecast import (
    block,
    calibration,
    errors,
    experts,
    forecasting,
    jumps,
    profiles,
    seasonal_variance,
    smoothers,
    summary,
)
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.features import jumping_expert
from streamfc.engine.forecast.kinds import SMOOTHERS, TREND
from streamfc.engine.forecast.knots import JUDGED_KNOT
from streamfc.engine.forecast.state import LOWER, UPPER, ForecastRow, ForecastSettings, maximum_of, minimum_of
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, row_of

# A plan gives way to the smoothers when its best expert has this many times their errors, and returns at
# the second. So many usual changes are added to both, since small errors at every step beat none at most.
GIVE_WAY, RETURN, LENIENCE = 1.25, 1.05, 0.25


@inlined
def advance(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int, value: float
) -> float:
    """Take the value of `step`, and return it less its published forecast (zero where there was none)."""
    if rule.learns:
        expected = _advance_blend(t, rule, row, state, step, value)
    else:
        x, transform = block.sole_expert(t, rule, row, state), block.transform(t, row)
        expected = math.nan if experts.is_blind(x) else inverse(transform, x.filter.forecast[0])
        arima.observe(x.filter, forward(transform, value), t.work)
    return value - (
        value if math.isnan(expected) else clip(expected, minimum_of(rule, row), maximum_of(rule, row))
    )


@shared
def _advance_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int, value: float
) -> float:
    """Return what had been forecast for the step."""
    b = block.open_blend(t, rule, row, state)
    learned, now = b.learned, b.learned.now
    if not now.is_kept:  # Nothing was published from the origin, but it is scored all the same.
        forecasting.forecast(t, rule, row, state, step - 1, True)
    expected = (
        clip(now.expected, block.floor(rule, b.learned.lessons.sign), math.inf)
        if learned.summary.count
        else math.nan
    )
    now.is_kept = False
    learned.lessons.sign.was_negative |= value < 0
    _write_limits_of_jumps(rule, b, value)
    if not math.isnan(value):
        _score(rule, b, step, value)
    else:
        learned.distant.error = learned.distant.share = 0.0
    now.counted -= now.counted > 0
    _advance_experts(t, rule, row, b, step, value)
    summary.take_value(learned.summary, value, b.plan.memory)
    if row.forecast.rhythms:
        seasonal_variance.move_on(t, rule, row, b.rhythms, step)
    return expected


@inlined
def _write_limits_of_jumps(rule: ForecastSettings, b: Blend, value: float) -> None:
    """In a series that mostly repeats its last value, a change of the usual size is no jump."""
    e, s = b.learned.errors, b.learned.summary
    multiple = (
        jumps.OUTLIER * math.sqrt(1 + s.gap) * max(seasonal_variance.factor(rule, b.rhythms, 0, 1), 1.0)
    )
    unit = summary.scoring_unit(s)
    is_damped = (
        rule.damped and e.counts[0] >= jumps.LEAST_ERRORS and (s.changes > 0 or s.last != 0 or value != 0)
    )
    for column in range(b.experts):
        b.work.scales[column] = unit * (max(e.recent[column], e.usual[column]) + errors.LEAST)
        limit = multiple * max(b.work.scales[column], unit * s.repeat_share)
        b.work.limits[column] = limit if is_damped else math.inf


@inlined
def _score(rule: ForecastSettings, b: Blend, step: int, value: float) -> None:
    """Score what was forecast for this step, at each knot."""
    learned, e, s, p = b.learned, b.learned.errors, b.learned.summary, b.learned.published
    for knot in range(rule.knots):
        slot = errors.slot_for(knot, step)
        unit = e.units[slot]
        if not unit > 0:
            continue
        actual = errors.in_units(value - e.values[slot], unit)
        if s.repeats >= calibration.STUCK and value != s.last:  # Its record so far says little.
            e.counts[knot] = min(e.counts[knot], jumps.LEAST_ERRORS)
        season = seasonal_variance.factor(rule, b.rhythms, knot, 1)
        error = errors.score(e, knot, slot, value, summary.scoring_unit(s), b.experts, b.plan.memory, season)
        if not knot:
            summary.take_error(s, error / max(season, errors.QUIETEST), e.sizes[0], e.counts[0])
        if len(b.rhythms.heads):
            seasonal_variance.learn(rule, b.rhythms, knot, abs(error) / e.sizes[knot])
        if s.repeats < calibration.STUCK and not learned.now.counted:
            calibration.learn(rule, learned.lessons.multiples, p, knot, slot, actual)
        if knot == JUDGED_KNOT and rule.levels:
            error = actual - p.forecasts[slot]
            line = 2 * rule.widest + (UPPER if error > 0 else LOWER)
            learned.distant.error = error * unit
            learned.distant.share = abs(error) / (p.distances[line * len(p.forecasts) + slot] + 1e-30)
    if b.experts > SMOOTHERS and not rule.given:
        ratio = min(_against_smoothers(b, 0), _against_smoothers(b, JUDGED_KNOT))
        learned.now.gave_way = ratio > (RETURN if learned.now.gave_way else GIVE_WAY)


@inlined
def _against_smoothers(b: Blend, knot: int) -> float:
    """Return the usual error of the plan's best expert, over that of the best plain smoothing."""
    usual, own, plain = row_of(b.learned.errors.usual, knot, b.columns), math.inf, math.inf
    for column in range(TREND):
        plain = min(plain, usual[column])
    for column in range(SMOOTHERS, b.experts):
        own = min(own, usual[column])
    return (own + LENIENCE) / (plain + LENIENCE)


@inlined
def _advance_experts(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, value: float
) -> None:
    learned, j, s, work = b.learned, b.learned.jumps, b.learned.summary, b.work
    watched = jumping_expert(learned.errors.leaders[0])
    excess, age, shift = j.excesses[watched], j.ages[watched], j.shifts[watched]
    smoothers.advance(learned.smoothers, j, s, value, work.scales, work.limits)
    for number in range(b.experts - SMOOTHERS):
        experts.advance(t, b, block.expert(rule, b, number), SMOOTHERS + number, step, value)
    for number in range(b.experts - SMOOTHERS - 1, -1 if row.forecast.period else b.experts, -1):
        x = block.expert(rule, b, number)
        if len(x.smoothed):  # It holds its profile, which later experts may share.
            learned.now.profile = learned.now.profile if math.isnan(x.profile[0]) else x.profile[0]
            profiles.move_on(t, row, x, step, step + 1)
    if not math.isnan(value):
        s.jump_rate += ((j.ages[watched] == 1) - s.jump_rate) / summary.LONG
        if age:
            left = j.shifts[watched] if j.shifts[watched] != shift else j.excesses[watched]
            size = errors.in_units(abs(excess), summary.scoring_unit(s) * learned.errors.sizes[0])
            jumps.note(learned.lessons.jumps, age, size, left / excess, not j.ages[watched])
