"""Weighing the experts, lead by lead, by their recent errors at that lead.

No past forecast is stored. By the updating equation, the forecast that an expert made for this step
l steps ago is its present one less ψ₁ aₙ + … + ψₗ₋₁ aₙ₋ₗ₊₂, so its last shocks give all its errors.

Weights, errors and losses are matrices with a row for each expert: the fallback's, then the plan's.
"""

import math

from streamfc._compiled import inlined, kernel, lanes
from streamfc._types import Floats
from streamfc.engine.forecast import block, experts, fallback, input_buffer
from streamfc.engine.forecast.block import Blend, Learned, Running
from streamfc.engine.forecast.errors import rounding, scored_leads
from streamfc.engine.forecast.outliers import Outliers
from streamfc.engine.forecast.state import ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import copy, fill, row_of
from streamfc.method import JUDGED_LEAD

# An error that every expert makes counts as no more than this many mean absolute errors.
SHARED_ERROR = 6.0
# Before any error is seen, the losses that the ψ weights imply count as this many steps. They are the
# same for all experts, so a short series' weights stay near equal: its few errors would choose by chance.
PRIOR_STEPS = 80.0
# But where an expert's σ is under the first's by over this factor, which is no chance, so are its losses.
FAR_BETTER = 1.5
# The plan gives way when its best expert has this many times the fallback's loss, and returns at the second.
GIVE_WAY, RETURN = 1.5, 1.1
# The experts' mean distance from the blend counts this many times in a new series' errors, and not at all
# after so many.
DISAGREEMENT, MATURE = 2.7, 200.0
# Errors at a far lead overlap, so its losses are averaged over at least this many times the lead.
OVERLAP = 10
FALLBACK = 0  # its row


@inlined
def start(rule: ForecastSettings, b: Blend) -> None:
    """Expect errors to grow with the lead as the first expert's ψ weights say."""
    learned, h = b.learned, rule.leads
    shape = learned.sizes.shape
    for lead in range(h):
        shape[lead] = math.sqrt(1 + lead / 4)
    if b.planned:
        spread = block.expert(rule, b, 0).filter.spread
        for lead in range(h):
            shape[lead] = min(spread[lead], 1e15)
    for i in range(len(learned.losses)):
        learned.losses[i] = math.pi / 2 * shape[i % h] ** 2
    first = block.expert(rule, b, 0).head.sigma if b.planned else 0.0
    for number in range(1, b.planned if first > 0 else 0):
        ratio = min(FAR_BETTER * block.expert(rule, b, number).head.sigma / first, 1.0)
        for lead in range(h):
            row_of(learned.losses, number + 1, h)[lead] *= ratio * ratio


@inlined
def weigh(rule: ForecastSettings, b: Blend, leads: int) -> Floats:
    """Return the weights for the first `leads` leads, which last until the next call.

    They go as the inverse fifth power of the mean squared error: an expert with errors 25% larger
    than another's has a tenth of its weight. Leads that have had too few errors go by the last that has not.
    """
    learned, count = b.learned, b.planned
    weights = b.work.weights[: (count + 1) * leads]
    totals, fallback_losses = row_of(weights, FALLBACK, leads), row_of(learned.losses, FALLBACK, rule.leads)
    sole, scored = False, min(scored_leads(learned.errors), leads)
    fill(totals, 0.0)
    for number in range(count):
        own, losses = row_of(weights, number + 1, leads), row_of(learned.losses, number + 1, rule.leads)
        x = block.expert(rule, b, number)
        # A filter that approximates gaps is wrong, and too sure, until one has left its lags.
        is_recovering = rule.blended and x.filter.long and learned.errors.since_outage < x.filter.r
        if learned.errors.gave_way or is_recovering or not experts.is_ready(x):
            fill(own, 0.0)
        elif rule.blended:
            for lead in lanes(scored):
                ratio = (fallback_losses[lead] + 1e-9) / (losses[lead] + 1e-9)
                own[lead] = ratio * (ratio * ratio) ** 2
                totals[lead] += own[lead]
            for lead in range(scored, leads):
                own[lead] = own[scored - 1]
                totals[lead] += own[lead]
        else:
            fill(own, 1.0)
            sole = True
    if not sole:
        for lead in lanes(leads):
            totals[lead] = 1 / (1 + totals[lead])
        for number in range(count):
            own = row_of(weights, number + 1, leads)
            for lead in lanes(leads):
                own[lead] *= totals[lead]
    return weights


@inlined
def combine(
    t: Tables,
    rule: ForecastSettings,
    b: Blend,
    origin: int,
    weights: Floats,
    out: Floats,
) -> None:
    """Write the weighted forecasts for the first `len(out)` leads, exactly if the experts agree."""
    base = fallback.forecast(b.learned.fallback)
    fill(out, base)
    for number in range(b.planned):
        x, own = block.expert(rule, b, number), row_of(weights, number + 1, len(out))
        linked = experts.linked_forecasts(t, x, origin)
        if experts.is_ready(x) and (len(linked) or len(x.profile) or not rule.blended):
            forecasts = b.work.expert[: len(out)]
            experts.write_forecasts(x, linked, forecasts)
            for lead in lanes(len(out)):
                blended = out[lead] + own[lead] * (forecasts[lead] - base)
                out[lead] = forecasts[lead] if own[lead] == 1 else blended
        elif experts.is_ready(x):
            offset = x.now.offset
            for lead in lanes(len(out)):
                out[lead] += own[lead] * (x.filter.forecast[lead] + offset - base)


@kernel
def allow_for_disagreement(
    t: Tables, rule: ForecastSettings, b: Blend, origin: int, weights: Floats, forecast: Floats, sizes: Floats
) -> None:
    """Widen a young series' errors by how far its experts lie from their blend.

    Its errors so far are those on the data that it was fitted to, and say nothing of having the wrong model.
    """
    h, spread, base = rule.leads, b.work.own, fallback.forecast(b.learned.fallback)
    for lead in lanes(h):
        spread[lead] = row_of(weights, FALLBACK, h)[lead] * abs(base - forecast[lead])
    for number in range(b.planned):
        x, own = block.expert(rule, b, number), row_of(weights, number + 1, h)
        experts.write_forecasts(x, experts.linked_forecasts(t, x, origin), b.work.expert)
        for lead in lanes(h):
            distance = abs(b.work.expert[lead] - forecast[lead])
            spread[lead] += own[lead] * distance if own[lead] else 0.0
    share = DISAGREEMENT * (1 - b.learned.lessons.calibration.age.errors / MATURE)
    for lead in range(h):
        sizes[lead] = math.hypot(sizes[lead], share * spread[lead])


@inlined
def is_idle(rule: ForecastSettings, b: Blend, lead: int) -> bool:
    """Whether any expert knows the step `lead + 1` ahead to be one that is always zero."""
    idle = False
    for number in range(b.planned):
        idle |= experts.is_idle(block.expert(rule, b, number), lead)
    return idle


@inlined
def score(t: Tables, rule: ForecastSettings, b: Blend, step: int, value: float) -> Floats:
    """Charge each expert with its errors about `value`, and return the blend's, by lead."""
    learned, work, count = b.learned, b.work, b.planned
    leads = min(rule.leads, int(learned.errors.count) + 1)
    weights, blended, units = weigh(rule, b, leads), work.errors[:leads], work.own[:leads]
    fallback_errors = row_of(work.misses, FALLBACK, leads)
    for lead in lanes(leads):
        fallback_errors[lead] = value - learned.fallback.past[lead]
        units[lead], blended[lead] = abs(fallback_errors[lead]), weights[lead] * fallback_errors[lead]
    for number in range(count):
        x, own = block.expert(rule, b, number), row_of(work.misses, number + 1, leads)
        if experts.is_ready(x):
            _write_errors(t, x, learned.outliers, step, value, own)
        else:
            copy(fallback_errors, own)
        shares = row_of(weights, number + 1, leads)
        for lead in lanes(leads):
            units[lead] = min(units[lead], abs(own[lead]))
            blended[lead] += shares[lead] * own[lead]
    scale, memory = max(learned.errors.slow_scale, rounding(value)), b.plan.memory
    known = learned.errors.count + PRIOR_STEPS
    for lead in lanes(leads):
        cap = SHARED_ERROR * max(learned.sizes.shape[lead], 1.0)
        units[lead] = cap / max(scale * cap, units[lead])
    for number in range(count + 1):
        own, losses = row_of(work.misses, number, leads), row_of(learned.losses, number, rule.leads)
        for lead in lanes(leads):
            loss = min(abs(own[lead]) * units[lead], 1e3) ** 2
            losses[lead] += (loss - losses[lead]) / min(known - lead, max(memory, OVERLAP * lead))
    if count and not rule.given:
        _judge_plan(learned, count, rule.leads, min(rule.leads, JUDGED_LEAD) - 1)
    return blended


@inlined
def _write_errors(t: Tables, x: Running, outliers: Outliers, step: int, value: float, errors: Floats) -> None:
    linked = experts.linked_forecasts(t, x, step - 1)
    error, leak, size = value - experts.forecast(x, 0, linked), x.head.leak, experts.factor(x, 0)
    for lead in range(len(errors)):
        errors[lead] = error
        error += size * (x.filter.psi[lead] + leak) * x.shocks[lead]
    for lead in range(int(outliers.shift_age) + 1, len(errors)):
        errors[lead] += outliers.shift
    for lead in range(len(errors) if len(linked) else 0):
        errors[lead] += linked[0] - input_buffer.forecasts(t, step - 1 - lead)[lead]


@inlined
def _judge_plan(learned: Learned, count: int, h: int, last: int) -> None:
    """Compare the best of the plan's experts with the fallback, at the first lead and at `last`."""
    best, base = math.inf, row_of(learned.losses, FALLBACK, h)
    for number in range(count):
        own = row_of(learned.losses, number + 1, h)
        best = min(best, own[0] / (base[0] + 1e-9), own[last] / (base[last] + 1e-9))
    learned.errors.gave_way = best > (RETURN if learned.errors.gave_way else GIVE_WAY)
