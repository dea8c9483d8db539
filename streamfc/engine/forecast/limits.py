"""Limits: Gaussian ones, from a model's standard errors, and calibrated ones, from the network."""

import math

import numpy as np

from streamfc._compiled import inlined, kernel, lanes, quick_exp
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.arima.transform import invert_all
from streamfc.engine.forecast import blend, block, experts, knots, network, seasonal_variance
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.features import logged
from streamfc.engine.forecast.kinds import SMOOTHERS, UNUSED
from streamfc.engine.forecast.smoothers import ALPHAS
from streamfc.engine.forecast.state import LOWER, UPPER, ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, row_of
from streamfc.method import NEAR_LEADS

# The network sees a forecast's size as its ratio to the series' mean size, plus this.
LEAST_LEVEL = 0.02
# The most that `Outputs.spreads` and `Outputs.tails` may be.
WIDEST_SPREAD, WIDEST_TAIL = 2.0, 1.5
# A limit lies no further out than if σ were so many of the series' ranges and usual changes, or more at leads
# that are long for its age. On a count that seldom moved, the network alone put one at 60 times the range.
RANGES, CHANGES = 1.0, 4.0
# σ over the mean absolute error, for a normal distribution.
SIGMA = math.sqrt(math.pi / 2)


@inlined
def published(rule: ForecastSettings, numbers: Floats, level: int, side: int) -> Floats:
    """Return one limit, by lead, from a forecast's numbers: the leads, then each level's two limits."""
    return row_of(numbers, 1 + 2 * level + side, rule.horizon)


@inlined
def _near(rule: ForecastSettings, numbers: Floats, level: int, side: int) -> Floats:
    """The same, from numbers that have the experts' leads."""
    return row_of(numbers, 1 + 2 * level + side, rule.leads)


@inlined
def write_calibrated(rule: ForecastSettings, row: ForecastRow, b: Blend, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`."""
    h, count, work, s = rule.leads, rule.knots, b.work, b.learned.summary
    per_value = 1 / max(s.count, 1)
    blend.write_spreads(rule, b, out)
    _write_shape(rule, row, b, out)
    widths, spreads = row_of(work.at_knots, 0, count), row_of(work.at_knots, 1, count)
    of_errors, of_spread = row_of(work.by_lead, 0, h), row_of(work.by_lead, 1, h)
    for line in range(2 * rule.levels):
        side, multiples = line % 2, row_of(b.learned.lessons.multiples, line, count)
        for knot in range(count):
            o = network.outputs_at(work.network, knot)
            both = (
                multiples[knot] + quick_exp(min(o.tails[side], WIDEST_TAIL)) * rule.log_quantiles[line // 2]
            )
            widths[knot] = both + o.widths[side] + row_of(work.at_knots, 2, count)[knot]
            spreads[knot] = both + min(o.spreads[side], WIDEST_SPREAD)
        knots.interpolate(widths, of_errors)
        knots.interpolate(spreads, of_spread)
        limit, spread, sign = row_of(out, 1 + line, h), row_of(work.spreads, side, h), 2.0 * side - 1
        most = rule.quantiles[line // 2] * (RANGES * (s.highest - s.lowest) + CHANGES * s.unit)
        for lead in lanes(h):
            size = s.unit * quick_exp(of_errors[lead] + work.errors[lead])
            size += spread[lead] * quick_exp(of_spread[lead])
            size = min(size, most * (1 + (np.int32(lead) + 1 + s.gap) * per_value))
            limit[lead] = out[lead] + sign * size * work.factors[lead]
    if rule.levels > 1:
        _nest(rule, out)


@inlined
def _write_shape(rule: ForecastSettings, row: ForecastRow, b: Blend, forecast: Floats) -> None:
    """Write the logs that all lines share: by lead in `errors`, and by knot in the last row of `at_knots`."""
    h, count, work, traits, s = rule.leads, rule.knots, b.work, b.work.traits, b.learned.summary
    paths, levels, sizes = (
        work.at_knots[:count],
        row_of(work.at_knots, 1, count),
        row_of(work.at_knots, 2, count),
    )
    of_path, of_level = row_of(work.by_lead, 0, h), row_of(work.by_lead, 1, h)
    for knot in range(count):
        o = network.outputs_at(work.network, knot)
        paths[knot], levels[knot] = clip(o.of_path, 0.0, 1.0), o.of_level
        sizes[knot] = logged(traits.sizes[knot]) + o.of_recent_size * logged(traits.recent_sizes[knot])
        sizes[knot] += o.of_growth * logged(traits.growths[knot])
    knots.interpolate(levels, of_level)
    per_level = 1 / (s.level + s.unit)
    for lead in lanes(h):
        level = 1.0 if rule.circular else abs(forecast[lead]) * per_level
        work.errors[lead] = of_level[lead] * logged(LEAST_LEVEL + level)
    if row.forecast.rhythms:
        seasonal_variance.write_factors(rule, b.rhythms, work.seasons, work.paths)
        knots.interpolate(paths, of_path)
        for lead in lanes(h):
            season = logged(work.seasons[lead])
            work.errors[lead] += season + of_path[lead] * (logged(work.paths[lead]) - season)


@inlined
def widen_for_the_unseen(t: Tables, rule: ForecastSettings, b: Blend, out: Floats) -> None:
    """The network knows no lead beyond its last knot, and nothing of a member of a group that is missing."""
    x, h = block.expert(rule, b, 0), rule.leads
    for lead in range(0 if x.head.linked else NEAR_LEADS, h):
        factor = min(x.filter.spread[lead] / x.filter.spread[min(lead, NEAR_LEADS - 1)], 1e30)
        factor *= experts.widening_by_group(t, x, lead) if x.head.linked else 1.0
        for at in range(h + lead, len(out) if factor > 1 else 0, h):
            out[at] = out[lead] + factor * (out[at] - out[lead])


@kernel
def _nest(rule: ForecastSettings, out: Floats) -> None:
    """See that a higher level is never the narrower."""
    for level in range(rule.levels):
        for other in range(rule.levels):
            for side in range(2 if rule.tails[other] > rule.tails[level] else 0):
                outer, inner = _near(rule, out, level, side), _near(rule, out, other, side)
                for lead in range(rule.leads):
                    outer[lead] = (
                        max(outer[lead], inner[lead]) if side == UPPER else min(outer[lead], inner[lead])
                    )


@inlined
def write_gaussian(rule: ForecastSettings, sigma: float, errors: Floats, out: Floats) -> None:
    """Write each level's limits after the forecasts in `out`, from standard errors in units of `sigma`."""
    for level in range(rule.levels):
        lower, upper = _near(rule, out, level, LOWER), _near(rule, out, level, UPPER)
        size = sigma * rule.quantiles[level]
        for lead in lanes(rule.leads):
            lower[lead], upper[lead] = out[lead] - size * errors[lead], out[lead] + size * errors[lead]


@inlined
def write_gaussian_of_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, origin: int, out: Floats
) -> None:
    """Give the forecasts in `out` the limits of the plan's main expert, or else of the leading smoother."""
    h, work, s, main = rule.leads, b.work, b.learned.summary, SMOOTHERS + row.forecast.main
    is_usable = main < b.experts and work.kinds[main] != UNUSED
    if is_usable and s.changes and not rule.grouped:  # A fit to a constant says nothing of changes since.
        is_usable = block.expert(rule, b, row.forecast.main).head.sigma > 0
    if not is_usable:
        alpha = ALPHAS[min(work.traits.leaders[0], SMOOTHERS - 1)]
        for lead in range(h):
            work.errors[lead] = math.sqrt(1 + (lead + s.gap) * alpha * alpha)
        # The last factor is about what Student's t adds for an estimated σ.
        sigma = SIGMA * s.unit * work.traits.sizes[0] * (1 + 3 / max(s.count, 1))
        write_gaussian(rule, min(sigma, blend.FURTHEST), work.errors, out)
        return
    x, moved = block.expert(rule, b, row.forecast.main), row_of(work.by_lead, 0, h)
    arima.standard_errors(x.filter, work.errors, work.filter)
    for lead in range(h):
        work.errors[lead] = experts.standard_error(t, x, lead, work.errors[lead])
        moved[lead] = out[lead]
    experts.write_transformed(t, x, origin, out[:h])
    write_gaussian(rule, 1.0, work.errors, out)
    invert_all(block.transform(t, row), out)
    for lead in range(h):
        distance = moved[lead] - clip(out[lead], -blend.FURTHEST, blend.FURTHEST)
        for at in range(h + lead, len(out), h):
            out[at] = (
                max(out[at] + distance, moved[lead])
                if at // h % 2 == 0
                else min(out[at] + distance, moved[lead])
            )
        out[lead] = moved[lead]
