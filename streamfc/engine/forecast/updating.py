"""One copy of a series' state: starting it, and moving it on a step."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.arima.transform import forward, inverse
from streamfc.engine.forecast import blend, block, experts, fallback, limits, openings, outliers, pull
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, fill, push

# After this many equal values in a row, the limits stop learning: they will be needed as they were.
STUCK = 200


@kernel
def start(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int) -> None:
    """Make the state that of a series which begins after `step`."""
    fill(state, 0.0)
    if not rule.learns:
        experts.start(t, row, block.sole_expert(t, rule, row, state), step)
        return
    b, sigma = block.open_blend(t, rule, row, state), 0.0
    for number in range(b.planned):
        x = block.expert(rule, b, number)
        experts.start(t, row, x, step)
        sigma = sigma if number else experts.first_error(t, x)
    e = b.learned.errors
    e.next, b.learned.pull.base, e.widening = math.nan, math.nan, 1.0
    e.scale = e.slow_scale = sigma * math.sqrt(2 / math.pi)
    blend.start(rule, b)
    openings.start(b)
    limits.start(b.learned.limits, rule)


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
    return value - (value if math.isnan(expected) else clip(expected, rule.minimum, rule.maximum))


@kernel
def _advance_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int, value: float
) -> float:
    """Return what had been forecast for the step."""
    b, transform = block.open_blend(t, rule, row, state), block.transform(t, row)
    learned = b.learned
    e, o, count = learned.errors, learned.outliers, b.planned
    expected = learned.pull.base + learned.pull.decay * learned.pull.gap
    seen, shift = forward(transform, value), 0.0
    if (
        not math.isnan(e.next)
        and not math.isnan(seen)
        and (not count or experts.is_ready(block.expert(rule, b, 0)))
    ):
        seen, shift = _learn(t, rule, row, b, step, seen)
    fallback.observe(learned.fallback, seen)
    fallback.shift(learned.fallback, shift)
    o.shift, o.shift_age = (shift, 0.0) if shift else (o.shift, o.shift_age + 1)
    for number in range(count):
        x = block.expert(rule, b, number)
        experts.advance(t, row, x, step, seen, shift, b.work.filter)
    _look_ahead(t, rule, b, step)
    if rule.openings:
        e.widening *= openings.next_factor(t, rule, row, b, step)
    pulled = value if rule.blended and rule.damped else math.nan
    pull.update(learned.pull, transform, pulled, e.next + outliers.next_excess(o), e.count)
    return expected


@inlined
def _learn(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, value: float
) -> tuple[float, float]:
    """Score the forecasts of a transformed value. Return what the experts should see of it, and any shift."""
    learned = b.learned
    e, o = learned.errors, learned.outliers
    errors = blend.score(t, rule, b, step, value)
    errors[0] = value - (e.next + outliers.next_excess(o) + learned.pull.size)
    if rule.openings:
        openings.learn(t, rule, row, b, step, errors)
    limits.note_distant(learned.distant, learned.limits, rule, errors)
    o.repeats = o.repeats + 1 if value == o.previous else 0.0
    if o.repeats < STUCK:
        limits.learn(learned.limits, e, rule, errors, rounding(value))
    screened = outliers.screen(o, e, value, e.next, rule.damped)
    e.count += 1
    return screened


@inlined
def _look_ahead(t: Tables, rule: ForecastSettings, b: Blend, step: int) -> None:
    """Note the forecast for the next step, and the size that its error should have."""
    learned = b.learned
    e, weights, centre = learned.errors, blend.weigh(rule, b, 1), b.work.own[:1]
    blend.combine(t, rule, b, step, weights, centre)
    e.next = centre[0] if learned.fallback.now.count else math.nan
    e.widening = weights[blend.FALLBACK] * fallback.widening(learned.fallback)
    for number in range(b.planned):
        variance = arima.shock_variance(block.expert(rule, b, number).filter)
        e.widening += weights[number + 1] * (1.0 if variance == 1 else math.sqrt(variance))
    push(learned.fallback.past, fallback.forecast(learned.fallback))
    push(learned.limits.scales, limits.scale(e) * e.widening)
