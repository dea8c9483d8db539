"""What the network sees of a series. Nothing here has the series' unit, or depends on the network."""

import math

from streamfc._compiled import inlined, lanes, quick_log
from streamfc._types import Floats
from streamfc.engine.forecast import jumps, seasonal_variance
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.errors import FURTHEST, LEAST, slot_for
from streamfc.engine.forecast.kinds import DESCRIBED_KINDS, LAST_VALUE, MEDIAN, UNUSED
from streamfc.engine.forecast.knots import JUDGED_KNOT, KNOTS, NEAR_KNOTS
from streamfc.engine.forecast.network import AMOUNTS, EACH_KIND, LAGS, RATIOS, Amounts, Ratios
from streamfc.engine.forecast.state import ForecastSettings
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.vectors import clip, fill, row_of

# The network sees no amount or ratio beyond this.
LARGEST = 1e4
# Nor a gap beyond this. Few that it was trained on were longer, and after two days it forgot every season.
LONGEST_GAP = 48
# A knot that has yet to be scored is taken to have this many times the errors of the one before.
UNSCORED_GROWTH = 2.0


@inlined
def compressed(amount: float) -> float:
    return math.copysign(quick_log(1 + min(abs(amount), LARGEST)), amount)


@inlined
def logged(ratio: float) -> float:
    return quick_log(clip(ratio, 1 / LARGEST, LARGEST))


@inlined
def write(rule: ForecastSettings, b: Blend, origin: int, floor: float, is_sole: bool) -> int:
    """Write the inputs, from the traits. Return how many are in use."""
    numbers, inputs = b.work.features, b.work.network.inputs
    amounts = view(Amounts, numbers)
    amounts.is_never_negative, amounts.is_transformed, amounts.is_sole = (
        floor >= 0,
        b.plan.power != 1,
        is_sole,
    )
    _write_amounts(rule, b, origin, amounts)
    _write_jump(rule, b, amounts)
    _write_ratios(rule, b, view(Ratios, numbers[AMOUNTS:]))
    for i in lanes(AMOUNTS):
        inputs[i] = compressed(numbers[i])
    for i in lanes(RATIOS):
        inputs[AMOUNTS + i] = logged(numbers[AMOUNTS + i])
    return AMOUNTS + RATIOS + EACH_KIND * _describe_kinds(b)


@inlined
def jumping_expert(leader: int) -> int:
    """Return the column whose jumps the network sees. The median has none."""
    return LAST_VALUE if leader == MEDIAN else leader


@inlined
def _knot_for(steps: float) -> int:
    """Return the near knot that is nearest to so many steps after the last value, which a gap adds to."""
    return (steps * steps > KNOTS[0] * KNOTS[1]) + (steps * steps > KNOTS[1] * KNOTS[2])


@inlined
def _record_at(records: Floats, knot: int, out: Floats) -> Floats:
    """Write each expert's errors at a knot, or one step ahead if those are larger.

    A knot also stands for the leads near it, at which the last value is poor even if it is exact a whole
    cycle ahead.
    """
    own = row_of(records, knot, len(out))
    for column in lanes(len(out)):
        out[column] = max(own[column], records[column])
    return out


@inlined
def write_traits(rule: ForecastSettings, b: Blend) -> None:
    """Compare the experts' records and forecasts at each knot."""
    e, s, traits, columns = b.learned.errors, b.learned.summary, b.work.traits, b.columns
    scored, growth, size, per_unit, excesses = 0, 1.0, 1.0, 1 / s.unit, b.learned.jumps.excesses
    for knot in range(rule.knots):
        own = max(knot, _knot_for(KNOTS[knot] + s.gap))
        scored, growth = (own, 1.0) if e.counts[own] or not own else (scored, growth * UNSCORED_GROWTH)
        recent = _record_at(e.recent, scored, row_of(traits.recent, knot, columns))
        usual = _record_at(e.usual, scored, row_of(traits.usual, knot, columns))
        forecasts, leader, least, least_recent = (
            row_of(traits.forecasts, knot, columns),
            0,
            math.inf,
            math.inf,
        )
        fill(forecasts, 0.0)
        for column in range(b.experts):
            ahead = b.work.forecasts[column * rule.leads + KNOTS[knot] - 1]
            forecasts[column] = clip((ahead + excesses[column] - s.last) * per_unit, -FURTHEST, FURTHEST)
            if b.work.kinds[column] != UNUSED:
                leader, least = (column, float(usual[column])) if usual[column] < least else (leader, least)
                least_recent = min(least_recent, recent[column])
        least, least_recent = least + LEAST, least_recent + LEAST
        before, size = size, growth * (least if e.counts[0] else 1.0)
        traits.leaders[knot], traits.sizes[knot] = leader, size
        traits.recent_sizes[knot], traits.growths[knot] = least_recent / least, size / before
        centre, first = forecasts[leader], knot * columns
        by_recent, by_usual, by_size = 1 / least_recent, 1 / least, 1 / size
        for column in lanes(columns):
            recent[column] = logged((recent[column] + LEAST) * by_recent)
            usual[column] = logged((usual[column] + LEAST) * by_usual)
            traits.distances[first + column] = compressed((forecasts[column] - centre) * by_size)
    by_leader = 1 / (e.last_cycle[traits.leaders[JUDGED_KNOT]] + LEAST)
    for column in lanes(columns):
        traits.last_cycle[column] = logged((e.last_cycle[column] + LEAST) * by_leader)


@inlined
def _write_amounts(rule: ForecastSettings, b: Blend, origin: int, a: Amounts) -> None:
    s, e = b.learned.summary, b.learned.errors
    per_error = 1 / (s.unit * b.work.traits.sizes[0])
    a.count, a.since_outage, a.missing_share = s.count, s.since_outage, s.missing_share
    a.gap = min(s.gap, LONGEST_GAP)
    a.repeats, a.repeat_share, a.recent_repeat_share = s.repeats, s.repeat_share, s.recent_repeat_share
    a.zero_share, a.is_zero, a.value = s.zero_share, s.last == 0, s.last * per_error
    if rule.circular:  # An angle has no zero, so it is seen as if it lay half a turn from one.
        a.zero_share, a.is_zero, a.is_never_negative, a.value = (
            0.0,
            False,
            True,
            rule.circular / 2 * per_error,
        )
    a.above_lowest, a.below_highest = (s.last - s.lowest) * per_error, (s.highest - s.last) * per_error
    a.last_error, a.error_before, a.recent_bias = s.last_error, s.error_before, s.recent_bias
    a.positive_share, a.skew = s.positive_share, s.skew
    a.keeps_outliers = not rule.damped
    a.variance_seen = seasonal_variance.errors_seen(rule, b.rhythms)
    for k in range(len(LAGS)):
        slot = slot_for(JUDGED_KNOT, origin - LAGS[k])
        a.lags[k] = (e.values[slot] - s.last) * per_error if e.units[slot] else 0.0


@inlined
def _write_jump(rule: ForecastSettings, b: Blend, a: Amounts) -> None:
    s, j, record = b.learned.summary, b.learned.jumps, b.learned.lessons.jumps
    column, per_error = jumping_expert(b.work.traits.leaders[0]), 1 / (s.unit * b.work.traits.sizes[0])
    excess, age = j.excesses[column], j.ages[column]
    a.excess, a.last_shift, a.jump_rate = excess * per_error, j.shifts[column] * per_error, 100 * s.jump_rate
    a.jump_age, a.is_first_of_jump, a.is_second_of_jump = age, age == 1, age == 2
    a.jump_ratio = (
        logged(s.last / (s.last - excess)) if age and s.last != excess and not rule.circular else 0.0
    )
    a.kept_now = estimate = 0.0
    for stage in range(jumps.STAGES):
        a.jumps_seen[stage] = record.seen[stage]
        a.kept[stage] = 2 * record.kept[stage] - 1 if record.seen[stage] else 0.0
        estimate += (a.kept[stage] - estimate) * record.seen[stage] / (record.seen[stage] + 2)
        a.kept_now = 4 * estimate if stage < age else a.kept_now
    a.usual_jump, a.adopted_share = record.size, 2 * record.adopted_share - 1 if record.ended else 0.0


@inlined
def _write_ratios(rule: ForecastSettings, b: Blend, r: Ratios) -> None:
    s, traits = b.learned.summary, b.work.traits
    r.tails, r.variance_now = math.sqrt(s.square) + 0.1, seasonal_variance.factor(rule, b.rhythms, 0, 0)
    for knot in range(NEAR_KNOTS):
        r.sizes[knot], r.recent_sizes[knot] = traits.sizes[knot], traits.recent_sizes[knot]
    for k in range(len(r.scales)):
        r.scales[k] = (s.scales[k] + LEAST) / traits.sizes[0]


@inlined
def _describe_kinds(b: Blend) -> int:
    """Describe the first expert of each kind, and return how many kinds that takes."""
    traits, inputs, count = b.work.traits, b.work.network.inputs[AMOUNTS + RATIOS :], 0
    fill(inputs, 0.0)
    for column in range(b.experts - 1, -1, -1):
        kind, far = b.work.kinds[column], JUDGED_KNOT * b.columns + column
        if 0 <= kind < DESCRIBED_KINDS:
            own, count = row_of(inputs, kind, EACH_KIND), max(count, kind + 1)
            own[0], own[1], own[2] = 1 + traits.usual[column], traits.recent[column], traits.usual[far]
            own[3], own[4] = traits.distances[column], traits.distances[far]
    return count
