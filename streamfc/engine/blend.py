"""Weighing the experts, lead by lead, by their recent errors at that lead.

No past forecast is stored. By the updating equation, the forecast that a member made for this step
l steps ago is its present one less ψ₁ aₙ + … + ψₗ₋₁ aₙ₋ₗ₊₂, so its last shocks give all its errors.
"""

import math

from streamfc._jit import inlined, kernel
from streamfc._types import Floats, Record
from streamfc.arima.filter import UNKNOWNS
from streamfc.engine import block, context, outliers, smoother
from streamfc.engine.block import COUNT, GAVE_WAY, SHIFT, SHIFT_AGE, SLOW_SCALE, ErrorRecord, Member
from streamfc.engine.layout import Tables

# An error that every expert makes counts as no more than this many mean absolute errors.
SHARED_ERROR = 6.0
# Before any error is seen, the losses that the ψ weights imply count as this many steps.
PRIOR_STEPS = 5.0
# The models give way when all have this many times the fallback's loss, and return below the second.
GIVE_WAY, RETURN = 1.5, 1.1


@inlined
def is_ready(m: Member) -> bool:
    return not m.filter.phase[UNKNOWNS] and not (len(m.profile) and math.isnan(m.profile[0]))


@inlined
def forecast_of(m: Member, lead: int, linked: Floats) -> float:
    """Return a member's forecast for the step `lead + 1` ahead; a profile repeats beyond its period."""
    added = linked[lead] if len(linked) else m.profile[lead % len(m.profile)] if len(m.profile) else 0.0
    return float(m.filter.forecast[lead] + m.state[block.OFFSET] + added)


@inlined
def linked_forecasts(t: Tables, m: Member, origin: int) -> Floats:
    return context.forecasts(t.context, origin) if m.head[block.LINKED] else t.context[:0]


@kernel
def start(heap: Floats, rule: Record, row: Record, state: int) -> None:
    r, h = block.record(heap, rule, row, state), rule.horizon
    for lead in range(h):
        r.shape[lead] = math.sqrt(1 + lead / 4)
    if len(r.losses) > h:
        spread = block.member(heap, rule, row, state, 0).filter.spread
        for lead in range(h):
            r.shape[lead] = min(spread[lead], 1e15)
    for i in range(len(r.losses)):
        r.losses[i] = math.pi / 2 * r.shape[i % h] ** 2


@inlined
def weigh(t: Tables, rule: Record, row: Record, state: int, weights: Floats, leads: int) -> None:
    """Write each expert's weights for the first leads, a row of `leads` an expert.

    They go as the inverse fifth power of the mean squared error: an expert with errors 25% larger
    than another's has a tenth of its weight.
    """
    r, h, count = block.record(t.heap, rule, row, state), rule.horizon, block.members(t, row)
    totals, sole = weights[:leads], False
    block.fill(totals, 0.0)
    for number in range(count):
        own, losses = weights[(number + 1) * leads : (number + 2) * leads], r.losses[(number + 1) * h :]
        if r.scalars[GAVE_WAY] or not is_ready(block.member(t.heap, rule, row, state, number)):
            block.fill(own, 0.0)
        elif rule.blended:
            for lead in range(leads):
                ratio = (r.losses[lead] + 1e-9) / (losses[lead] + 1e-9)
                own[lead] = ratio * (ratio * ratio) ** 2
                totals[lead] += own[lead]
        else:
            block.fill(own, 1.0)
            sole = True
    if not sole:
        for lead in range(leads):
            totals[lead] = 1 / (1 + totals[lead])
        for number in range(count):
            own = weights[(number + 1) * leads :]
            for lead in range(leads):
                own[lead] *= totals[lead]


@inlined
def combine(
    t: Tables, rule: Record, row: Record, state: int, origin: int, weights: Floats, out: Floats
) -> None:
    """Write the weighted forecasts for the first `len(out)` leads, exactly if the experts agree."""
    fallback = smoother.forecast(block.record(t.heap, rule, row, state).smoother)
    block.fill(out, fallback)
    for number in range(block.members(t, row)):
        m, own = block.member(t.heap, rule, row, state, number), weights[(number + 1) * len(out) :]
        linked = linked_forecasts(t, m, origin)
        if is_ready(m) and (len(linked) or len(m.profile) or not rule.blended):
            for lead in range(len(out)):
                forecast = forecast_of(m, lead, linked)
                out[lead] = forecast if own[lead] == 1 else out[lead] + own[lead] * (forecast - fallback)
        elif is_ready(m):
            offset = m.state[block.OFFSET]
            for lead in range(len(out)):
                out[lead] += own[lead] * (m.filter.forecast[lead] + offset - fallback)


@inlined
def score(
    t: Tables, rule: Record, row: Record, state: int, step: int, value: float, blended: Floats, work: Floats
) -> None:
    """Charge each expert with its errors about `value`, and write the blend's, for `len(blended)` leads."""
    r, h, leads = block.record(t.heap, rule, row, state), rule.horizon, len(blended)
    experts = block.members(t, row) + 1
    weights, errors = work[: experts * leads], work[experts * leads :]
    weigh(t, rule, row, state, weights, leads)
    for lead in range(leads):
        errors[lead] = value - r.smoothed[lead]
    for expert in range(1, experts):
        _errors(
            t,
            block.member(t.heap, rule, row, state, expert - 1),
            r,
            step,
            value,
            errors,
            expert * leads,
            leads,
        )
    scale, memory = max(r.scalars[SLOW_SCALE], outliers.rounding(value)), t.heap[row.block + block.MEMORY]
    units, known = work[2 * experts * leads :], r.scalars[COUNT] + PRIOR_STEPS
    for lead in range(leads):
        units[lead], blended[lead] = abs(errors[lead]), weights[lead] * errors[lead]
    for expert in range(1, experts):
        own, shares = errors[expert * leads :], weights[expert * leads :]
        for lead in range(leads):
            units[lead] = min(units[lead], abs(own[lead]))
            blended[lead] += shares[lead] * own[lead]
    for lead in range(leads):
        cap = SHARED_ERROR * max(r.shape[lead], 1.0)
        units[lead] = cap / max(scale * cap, units[lead])
    for expert in range(experts):
        own, losses = errors[expert * leads :], r.losses[expert * h :]
        for lead in range(leads):
            loss = min(abs(own[lead]) * units[lead], 1e3) ** 2
            losses[lead] += (loss - losses[lead]) / min(known - lead, memory)
    if experts > 1 and not rule.given:
        _judge(r, h)


@inlined
def _errors(
    t: Tables, m: Member, r: ErrorRecord, step: int, value: float, errors: Floats, at: int, leads: int
) -> None:
    """A member that cannot forecast yet is charged with the fallback's errors."""
    linked = linked_forecasts(t, m, step - 1)
    error, ready = value - forecast_of(m, 0, linked), is_ready(m)
    leak = m.head[block.LEAK]
    for lead in range(leads):
        errors[at + lead] = error if ready else errors[lead]
        error += (m.filter.psi[lead] + leak) * m.shocks[lead]
    for lead in range(int(r.scalars[SHIFT_AGE]) + 1, leads if ready else 0):
        errors[at + lead] += r.scalars[SHIFT]
    for lead in range(leads if len(linked) and ready else 0):
        errors[at + lead] += linked[0] - context.forecasts(t.context, step - 1 - lead)[lead]


@inlined
def _judge(r: ErrorRecord, h: int) -> None:
    best = math.inf
    for at in range(h, len(r.losses), h):
        best = min(best, r.losses[at] / (r.losses[0] + 1e-9), r.losses[at + h - 1] / (r.losses[h - 1] + 1e-9))
    r.scalars[GAVE_WAY] = best > (RETURN if r.scalars[GAVE_WAY] else GIVE_WAY)
