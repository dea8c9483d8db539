"""From a state to its forecasts and limits: the experts, the features, the network, the blend, the limits."""

import math

from streamfc._compiled import inlined, lanes, shared
from streamfc._types import Floats
from streamfc.engine.forecast import blend, block, features, limits, network
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.errors import in_units, slot_for
from streamfc.engine.forecast.knots import KNOTS
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings, maximum_of, minimum_of
from streamfc.engine.forecast.summary import scoring_unit
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, copy, row_of


@shared
def forecast(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, origin: int, is_kept: bool
) -> None:
    """Write `Scratch.near`. Only if it `is_kept` does the state change, to note it for scoring."""
    b = block.open_blend(t, rule, row, state)
    h, floor, out = (
        rule.leads,
        block.floor(rule, b.learned.lessons.sign),
        b.work.near[: rule.leads * (1 + 2 * rule.levels)],
    )
    is_sole = blend.gather(t, rule, row, b, origin)
    features.write_traits(rule, b)
    if is_kept:
        _keep_experts(rule, b, origin)
        if b.learned.now.unblended:
            b.learned.now.unblended -= 1
            return
    least, most = max(floor, minimum_of(rule, row)), maximum_of(rule, row)
    inputs = features.write(rule, b, origin, least, is_sole)
    network.run(t.network, b.work.network, inputs, rule.knots)
    blend.weigh(rule, b, row.forecast.walks, row.forecast.period > 0)
    blend.combine(rule, b, out[:h])
    for lead in range(h if row.forecast.idles else 0):  # An excess does not last through such a step.
        out[lead] = 0.0 if b.work.factors[lead] < 1 else out[lead]
    if rule.calibrated and rule.levels:
        for lead in lanes(h):
            out[lead] = clip(out[lead], least, most)
        limits.write_calibrated(rule, row, b, out)
    elif rule.levels:
        limits.write_gaussian_of_blend(t, rule, row, b, origin, out)
    if is_kept:
        _keep_blend(rule, b, origin, out)
    if rule.calibrated and is_sole and not rule.blended:
        limits.widen_for_the_unseen(t, rule, b, out)
    for i in lanes(len(out)):
        out[i] = clip(out[i], floor, math.inf)


@inlined
def _keep_experts(rule: ForecastSettings, b: Blend, origin: int) -> None:
    e, s, traits = b.learned.errors, b.learned.summary, b.work.traits
    # Forecasts from deep in a gap say little, unless such gaps are the series' way.
    is_scored = s.count > 0 and s.gap <= max(s.last_gap, 1)
    for knot in range(rule.knots):
        slot = slot_for(knot, origin)
        e.sizes[knot], e.leaders[knot] = traits.sizes[knot], traits.leaders[knot]
        e.values[slot] = s.last
        e.units[slot] = scoring_unit(s) if is_scored else -1.0 * (s.count > 0)
        copy(row_of(traits.forecasts, knot, b.columns), row_of(e.forecasts, slot, b.columns))


@inlined
def _keep_blend(rule: ForecastSettings, b: Blend, origin: int, out: Floats) -> None:
    s, p = b.learned.summary, b.learned.published
    b.learned.now.is_kept, b.learned.now.expected = True, out[0]
    for knot in range(rule.knots):
        slot, lead = slot_for(knot, origin), KNOTS[knot] - 1
        p.forecasts[slot] = in_units(out[lead] - s.last, s.unit)
        for line in range(2 * rule.levels):
            distance = abs(out[(1 + line) * rule.leads + lead] - out[lead])
            p.distances[line * len(p.forecasts) + slot] = in_units(distance, s.unit)
