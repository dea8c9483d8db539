"""The published forecast: the experts' mean, by the weights that the network gives them."""

import math

import numpy as np

from streamfc._compiled import inlined, lanes, quick_exp
from streamfc._types import Floats
from streamfc.engine.clock.state import UNCHANGED
from streamfc.engine.forecast import block, experts, jumps, knots, network, smoothers
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.features import compressed
from streamfc.engine.forecast.kinds import LAST_VALUE, MEDIAN, SMOOTHERS, UNUSED
from streamfc.engine.forecast.network import Amounts
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings, maximum_of, minimum_of
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, copy, fill, row_of

# This share of the largest weight is taken from each, so that a poor expert has none at all.
CUT = 0.02
# Likewise none of a jump is followed up to this chance, and all of it from as near to 1.
SURE = 0.1
# The log of the size, in usual errors, from which that choice grows sharper.
SHARP_FROM = 2.5
# From this size, the series' record of jumps decides in the network's place. Left to the network, two wild
# readings in a row moved a room's forecast by 138°, and a shift of 100,000 σ was not followed for 9 steps.
GIANT = 50.0
# A feed that reports on change, has no season, and repeats this share of its values, is forecast to hold the
# last. Left to the network, a thermostat that went from 16° to 23° was forecast at 19°.
MOSTLY = 0.9
# A season has an edge ahead if, at the judged lead, the last value lies far from the leader: this is the log
# of that, in its own usual errors. The leader then has the near knots. Else a rise of 60 was missed by 49.
EDGE = math.log(12)
# The limits of a step that has always been zero are this share as wide as they would be.
IDLE_WIDTH = 0.05
# No expert of a blend leaves the series' range by more than this share of it, and so many times as much as a
# steady climb through that range would add. Otherwise one with a small weight could still put it far out.
BEYOND, STEEPEST = 0.5, 4.0
# No expert's forecast is further from zero, so that sums of them are finite.
FURTHEST = 1e305


@inlined
def gather(t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, origin: int) -> bool:
    """Write each expert's forecasts and its kind. Return whether the plan's one expert forecasts alone."""
    h, work, s = rule.leads, b.work, b.learned.summary
    smoothers.write_forecasts(b.learned.smoothers, h, work.forecasts)
    is_sole = False
    fill(work.factors, 1.0)
    for number in range(b.experts - SMOOTHERS):
        x, own = block.expert(rule, b, number), row_of(work.forecasts, SMOOTHERS + number, h)
        is_ready = experts.write_forecasts(t, b, x, origin, own)
        if not is_ready:
            fill(own, s.last)
        is_used = is_ready and not b.learned.now.gave_way
        work.kinds[SMOOTHERS + number] = x.head.kind if is_used else UNUSED
        is_sole |= is_used and (row.forecast.walks or not rule.blended)
        for lead in range(len(x.idle)):
            work.factors[lead] = IDLE_WIDTH if experts.is_idle(x, lead) else work.factors[lead]
    for kind in range(SMOOTHERS):
        work.kinds[kind] = UNUSED if is_sole or (kind == MEDIAN and not rule.damped) else kind
    is_held = rule.blended and rule.imputation == UNCHANGED and not (rule.damped or row.forecast.period)
    for column in range(b.experts if is_held and not is_sole and s.repeat_share > MOSTLY else 0):
        work.kinds[column] = UNUSED if column != LAST_VALUE else LAST_VALUE
    forecasts, low, high, each_lead = work.forecasts[: b.experts * h], -FURTHEST, FURTHEST, 0.0
    least, most = low, high
    if rule.blended:
        least, most = (
            max(low, block.floor(rule, b.learned.lessons.sign), minimum_of(rule, row)),
            min(high, maximum_of(rule, row)),
        )
        extent = s.highest - s.lowest
        low, high, each_lead = (
            s.lowest - BEYOND * extent,
            s.highest + BEYOND * extent,
            STEEPEST * extent / max(s.count, 1),
        )
    for column in range(b.experts):
        own, excess = row_of(forecasts, column, h), b.learned.jumps.excesses[column]
        bottom, top = least - max(excess, 0.0), most - min(excess, 0.0)  # Its excess may yet be added.
        for lead in lanes(h):
            further = each_lead * (np.int32(lead) + s.gap)
            own[lead] = clip(clip(own[lead], low - further, high + further), bottom, top)
    for lead in range(h if row.forecast.idles else 0):
        for column in range(b.experts if work.factors[lead] < 1 else 0):
            forecasts[column * h + lead] = 0.0
    return is_sole


@inlined
def sharpness_of(b: Blend) -> float:
    """Part of a wild reading is wild too, so the larger a jump is, the sooner it is all or nothing."""
    return 1 + max(compressed(abs(view(Amounts, b.work.features).excess)) - SHARP_FROM, 0.0)


@inlined
def weigh(rule: ForecastSettings, b: Blend, walks: bool, has_season: bool) -> None:
    """Write each expert's weight at each knot, and by lead how much of a jump is followed."""
    work, traits, columns, follows = b.work, b.work.traits, b.columns, b.work.at_knots[: rule.knots]
    shares, sharpness, jump = work.shares[:columns], sharpness_of(b), view(Amounts, work.features)
    is_giant, levels = abs(jump.excess) > GIANT, b.learned.smoothers.levels
    # The median is left out of such a jump, and of the new level until it has caught up.
    shift = b.learned.jumps.shifts[LAST_VALUE]
    is_behind = abs(levels[LAST_VALUE] - levels[MEDIAN] - shift) < jumps.UNDOES * abs(shift)
    left_out = MEDIAN if is_giant or (is_behind and abs(jump.last_shift) > GIANT) else UNUSED
    for knot in range(rule.knots):
        o, first, before = (
            network.outputs_at(work.network, knot),
            knot * columns,
            knots.NEARER[knot] * columns,
        )
        largest, total = -math.inf, 0.0
        for column in lanes(columns):
            usual = traits.usual[first + column]
            shares[column] = (
                o.by_recent_error * traits.recent[first + column]
                + (o.by_usual_error - o.against_large * o.against_large * usual) * usual
                + o.by_nearer_error * traits.usual[before + column]
                + o.by_last_cycle * traits.last_cycle[column]
                + o.by_distance * abs(traits.distances[first + column])
            )
        for column in range(b.experts):
            kind = work.kinds[column]
            shares[column] = -math.inf if kind in (UNUSED, left_out) else shares[column] + o.preferences[kind]
            largest = max(largest, shares[column])
        for column in lanes(columns):
            shares[column] = max(quick_exp(shares[column] - largest) - CUT, 0.0)
        for column in range(b.experts):
            total += shares[column]
        scale = 1 / total
        for column in range(b.experts):
            work.knot_weights[column * rule.knots + knot] = shares[column] * scale
        follows[knot] = clip((1 / (1 + quick_exp(-o.follows * sharpness)) - SURE) / (1 - 2 * SURE), 0.0, 1.0)
        if is_giant:
            record, age = b.learned.lessons.jumps, int(jump.jump_age)
            follows[knot] = jumps.is_likely_to_last(record, age, knots.KNOTS[knot], walks, jump.jump_ratio)
    knots.interpolate(follows, work.follows)
    last = knots.JUDGED_KNOT * columns + LAST_VALUE
    distance = abs(traits.distances[last]) - traits.usual[last]
    leader = traits.leaders[knots.JUDGED_KNOT]
    is_edge = has_season and distance > EDGE and leader >= SMOOTHERS and not jump.jump_age
    for column in range(b.experts if is_edge else 0):
        fill(row_of(work.knot_weights, column, rule.knots)[: knots.NEAR_KNOTS], column == leader)


@inlined
def has_weight(rule: ForecastSettings, b: Blend, column: int) -> bool:
    total = 0.0
    for knot in range(rule.knots):
        total += b.work.knot_weights[column * rule.knots + knot]
    return total > 0


@inlined
def combine(rule: ForecastSettings, b: Blend, out: Floats) -> None:
    """Write each lead's weights, and its forecast, which is exact if the experts agree."""
    h, work = rule.leads, b.work
    base = row_of(work.forecasts, work.traits.leaders[0], h)
    copy(base, out)
    for column in range(b.experts):
        if has_weight(rule, b, column):
            own, weights = row_of(work.forecasts, column, h), row_of(work.weights, column, h)
            knots.interpolate(row_of(work.knot_weights, column, rule.knots), weights)
            excess = b.learned.jumps.excesses[column]
            for lead in lanes(h):
                out[lead] += weights[lead] * (own[lead] + work.follows[lead] * excess - base[lead])


@inlined
def write_spreads(rule: ForecastSettings, b: Blend, forecast: Floats) -> None:
    """Write how far the experts lie below the forecast and above it, with their excesses or without."""
    h, work = rule.leads, b.work
    below, above = row_of(work.spreads, 0, h), row_of(work.spreads, 1, h)
    fill(work.spreads, 0.0)
    for column in range(b.experts):
        if has_weight(rule, b, column):
            own, weights = row_of(work.forecasts, column, h), row_of(work.weights, column, h)
            excess = b.learned.jumps.excesses[column]
            down, up = min(excess, 0.0), max(excess, 0.0)
            for lead in lanes(h):
                below[lead] += weights[lead] * max(forecast[lead] - own[lead] - down, 0.0)
                above[lead] += weights[lead] * max(own[lead] + up - forecast[lead], 0.0)
