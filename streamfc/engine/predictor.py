"""One series' state: starting it, moving it on a step, and reading its forecasts."""

import math

from streamfc._jit import inlined, kernel
from streamfc._types import Floats, Record
from streamfc.arima import filter as arima
from streamfc.arima.transform import forward, inverse, invert_all
from streamfc.engine import blend, block, calibration, context, outliers, profile, pull, smoother
from streamfc.engine.block import COUNT, NEXT, SHIFT, SHIFT_AGE, WIDENING, Member
from streamfc.engine.layout import Tables

# Until it has seen this many errors, the fallback's limits are Gaussian.
LEAST_RECORD = 40
# After this many equal values in a row, the limits stop learning: they will be needed as they were.
STUCK = 200


def work_size(horizon: int, state_size: int) -> int:
    """Return the length that `Tables.work` needs for a series; each member adds 3 leads' worth of state."""
    return profile.WORK_SIZE + 7 * horizon + 3 * state_size


@kernel
def start(t: Tables, row: Record, state: int, step: int) -> None:
    """Make the state that of a series which begins after `step`."""
    rule, sigma = t.rules[row.rule], 0.0
    block.fill(t.heap[state : state + row.state_size], 0.0)
    for number in range(block.members(t, row) - 1, -1, -1):
        m = block.member(t.heap, rule, row, state, number)
        for i in range(1, int(m.head[block.FILTER_SIZE]) + 1):
            m.state[len(m.state) - i] = m.head[len(m.head) - i]
        sigma, m.state[block.SMOOTHED] = m.head[block.SIGMA], math.nan
        if m.head[block.LINKED] and t.context[context.IS_SET]:
            sigma = math.hypot(sigma, context.usual_error(t.context, 0))
        block.fill(m.levels, math.nan)
        for age in range(len(m.profile) - 1, -1, -1):
            profile.move_on(t, row, m, step - age)
    if rule.learns:
        r = block.record(t.heap, rule, row, state)
        r.scalars[NEXT], r.scalars[block.BASE], r.scalars[WIDENING] = math.nan, math.nan, 1.0
        r.scalars[block.SCALE] = r.scalars[block.SLOW_SCALE] = sigma * math.sqrt(2 / math.pi)
        blend.start(t.heap, rule, row, state)
        calibration.start(r, rule)


@inlined
def advance(t: Tables, rule: Record, row: Record, state: int, step: int, value: float) -> float:
    """Take the value of `step`, and return it less its published forecast (zero where there was none)."""
    transform = block.transform(t, row)
    if rule.learns:
        s = t.heap[state : state + block.SCALARS]
        expected = s[block.BASE] + s[block.DECAY] * s[block.GAP]
        _advance_experts(t, rule, row, state, step, forward(transform, value))
        pulled = value if rule.blended and rule.damped else math.nan
        pull.update(s, transform, pulled, s[NEXT] + outliers.next_excess(s))
    else:
        m = block.member(t.heap, rule, row, state, 0)
        expected = math.nan if _is_blind(m) else inverse(transform, m.filter.forecast[0])
        arima.observe(m.filter, forward(transform, value), t.work)
    return value - (value if math.isnan(expected) else block.clip(expected, rule.minimum, rule.maximum))


@inlined
def _is_blind(m: Member) -> bool:
    """Whether a differenced model has yet to see a value."""
    return bool(0 < m.filter.phase[arima.UNKNOWNS] == m.filter.lost)


@kernel
def _advance_experts(t: Tables, rule: Record, row: Record, state: int, step: int, value: float) -> None:
    r, h, count = block.record(t.heap, rule, row, state), rule.horizon, block.members(t, row)
    s, seen, shift = r.scalars, value, 0.0
    work = t.work[profile.WORK_SIZE :]
    scoring = not math.isnan(s[NEXT]) and (
        not count or blend.is_ready(block.member(t.heap, rule, row, state, 0))
    )
    if scoring and not math.isnan(value):
        errors = work[: min(h, int(s[COUNT]) + 1)]
        blend.score(t, rule, row, state, step, value, errors, work[h:])
        errors[0] = value - (s[NEXT] + outliers.next_excess(s) + s[block.PULL])
        calibration.note_distant(r, rule, errors)
        s[block.REPEATS] = s[block.REPEATS] + 1 if value == s[block.PREVIOUS] else 0.0
        if s[block.REPEATS] < STUCK:
            calibration.learn(r, rule, errors, outliers.rounding(value))
        seen, shift = outliers.screen(s, value, s[NEXT], rule.damped)
        s[COUNT] += 1
    smoother.observe(r.smoother, seen)
    smoother.shift(r.smoother, shift)
    s[SHIFT], s[SHIFT_AGE] = (shift, 0.0) if shift else (s[SHIFT], s[SHIFT_AGE] + 1)
    for number in range(count):
        _advance_member(t, row, block.member(t.heap, rule, row, state, number), step, seen, shift)
    weights, centre = work[1:], work[:1]
    blend.weigh(t, rule, row, state, weights, 1)
    blend.combine(t, rule, row, state, step, weights, centre)
    s[NEXT] = centre[0] if r.smoother[smoother.COUNT] else math.nan
    s[WIDENING] = weights[0] * smoother.widening(r.smoother)
    for number in range(count):
        variance = arima.shock_variance(block.member(t.heap, rule, row, state, number).filter)
        s[WIDENING] += weights[number + 1] * (1.0 if variance == 1 else math.sqrt(variance))
    block.push(r.smoothed, smoother.forecast(r.smoother))
    block.push(r.scales, calibration.scale(s) * s[WIDENING])


@inlined
def _advance_member(t: Tables, row: Record, m: Member, step: int, value: float, shift: float) -> None:
    linked = blend.linked_forecasts(t, m, step - 1)
    seasonal = linked[0] if len(linked) else m.profile[0] if len(m.profile) else 0.0
    shock = math.nan
    if not math.isnan(seasonal):
        shock = arima.observe(m.filter, value - seasonal - m.state[block.OFFSET], t.work)
    shock = 0.0 if math.isnan(shock) else shock
    m.state[block.OFFSET] += shift + m.head[block.LEAK] * shock
    block.push(m.shocks, shock)
    if len(m.profile):
        profile.move_on(t, row, m, step)


@inlined
def publish(t: Tables, row: Record, state: int, origin: int, out: Floats) -> None:
    """Write the forecasts, then each level's lower and upper limits."""
    rule = t.rules[row.rule]
    h = rule.horizon
    out, errors = out[: h * (1 + 2 * rule.levels)], t.work[:h]
    if rule.learns:
        _publish_blend(t, rule, row, state, origin, out)
    else:
        m = block.member(t.heap, rule, row, state, 0)
        arima.standard_errors(m.filter, errors, t.work[h:])
        for lead in range(h):
            out[lead] = m.filter.forecast[lead]
        _gaussian_limits(rule, m.head[block.SIGMA], errors, out)
    invert_all(block.transform(t, row), out)
    low, high = rule.minimum, rule.maximum
    for i in range(len(out)):
        out[i] = block.clip(out[i], low, high)


@kernel
def _publish_blend(t: Tables, rule: Record, row: Record, state: int, origin: int, out: Floats) -> None:
    r, h, count = block.record(t.heap, rule, row, state), rule.horizon, block.members(t, row)
    errors, own = t.work[:h], t.work[h : 2 * h]
    weights, work = t.work[2 * h : (count + 3) * h], t.work[(count + 3) * h :]
    blend.weigh(t, rule, row, state, weights, h)
    blend.combine(t, rule, row, state, origin, weights, out[:h])
    outliers.add_excess(r.scalars, out[:h])
    calibrated = rule.calibrated and r.scalars[COUNT] >= (1 if count else LEAST_RECORD)
    if calibrated and r.scalars[WIDENING] < 1.001 and not rule.linked:
        block.fill(errors, 1.0)
    else:  # The experts' standard errors, or for calibrated limits how far a gap has raised them.
        smoother.standard_errors(r.smoother, errors, calibrated)
        for lead in range(h):
            errors[lead] *= weights[lead]
        for number in range(count):
            m = block.member(t.heap, rule, row, state, number)
            arima.standard_errors(m.filter, own, work)
            for lead in range(h):
                errors[lead] += weights[(number + 1) * h + lead] * _error_of(
                    t, m, lead, own[lead], calibrated
                )
    if calibrated:
        calibration.write_limits(r, rule, errors, out)
    else:
        _gaussian_limits(rule, 1.0, errors, out)


@inlined
def _error_of(t: Tables, m: Member, lead: int, own: float, relative: bool) -> float:
    """Return a member's standard error, or its ratio to the usual one; `own` is its filter's, in σ."""
    sigma = m.head[block.SIGMA]
    if not m.head[block.LINKED]:
        return float(own / m.filter.spread[lead] if relative else own * sigma)
    error = math.hypot(own * sigma, context.error(t.context, lead))
    usual = math.hypot(m.filter.spread[lead] * sigma, context.usual_error(t.context, lead))
    return (error / usual if usual else 1.0) if relative else error


@inlined
def _gaussian_limits(rule: Record, sigma: float, errors: Floats, out: Floats) -> None:
    h = rule.horizon
    for level in range(rule.levels):
        lower, upper, size = (
            out[(2 * level + 1) * h :],
            out[(2 * level + 2) * h :],
            sigma * rule.quantiles[level],
        )
        for lead in range(h):
            lower[lead], upper[lead] = out[lead] - size * errors[lead], out[lead] + size * errors[lead]
