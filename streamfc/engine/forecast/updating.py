"""Moving one copy of a series' state on a step."""

import math

from streamfc._compiled import inlined, shared
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.arima.transform import forward, inverse
from streamfc.engine.forecast import (
    blend,
    block,
    corrections,
    experts,
    fallback,
    limits,
    openings,
    outliers,
    rhythms,
    sizes,
)
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, fill, push

# After this many equal values in a row, the limits stop learning: they will be needed as they were.
STUCK = 200
# This many missing steps in a row are an outage.
OUTAGE = 12
# A price may jump to between these multiples of itself, as in a split. A sentinel seldom does.
LARGEST_FALL, LARGEST_RISE = 0.01, 10.0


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


@shared
def _advance_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int, value: float
) -> float:
    """Return what had been forecast for the step."""
    b, transform = block.open_blend(t, rule, row, state), block.transform(t, row)
    learned = b.learned
    e, o, count = learned.errors, learned.outliers, b.planned
    expected = 0.0 if e.idle else clip(inverse(transform, e.published), block.floor(rule, b), math.inf)
    learned.lessons.sign.was_negative |= value < 0
    seen = transformed = forward(transform, value)
    shift, error = 0.0, math.nan
    if not math.isnan(e.next + seen) and (not count or experts.is_ready(block.expert(rule, b, 0))):
        is_priced = LARGEST_FALL * expected < value < LARGEST_RISE * expected
        seen, shift, error = _learn(t, rule, row, b, step, seen, is_priced)
    e.since_outage = 0.0 if learned.fallback.now.gap >= OUTAGE else e.since_outage + 1
    fallback.observe(learned.fallback, seen)
    fallback.shift(learned.fallback, shift)
    o.shift, o.shift_age = (shift, 0.0) if shift else (o.shift, o.shift_age + 1)
    for number in range(count):
        x = block.expert(rule, b, number)
        is_right = (shift != 0 or o.run > 0) and experts.foresaw(t, x, step, transformed, seen)
        experts.advance(
            t, row, x, step, transformed if is_right else seen, 0.0 if is_right else shift, b.work.filter
        )
    if row.forecast.rhythms:
        rhythms.move_on(t, rule, row, b.rhythms, step)
    _look_ahead(t, rule, row, b, step, math.isnan(seen))
    if row.forecast.corrects:
        _correct_next(t, rule, row, b, step, transformed, error)
    return expected


@inlined
def _learn(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, value: float, is_priced: bool
) -> tuple[float, float, float]:
    """Score the forecasts of a transformed value.

    Return what the experts should see of it, any shift of level, and its error before any correction.
    """
    learned, lessons = b.learned, b.learned.lessons
    e, o, errors = learned.errors, learned.outliers, blend.score(t, rule, b, step, value)
    errors[0] = value - e.next
    if e.idle:
        fill(errors, errors[0])
    else:
        outliers.allow_for_excesses(o, lessons.persistence, learned.excesses, errors)
    error = errors[0]
    if row.forecast.corrects:
        scale = max(e.slow_scale, rounding(value))
        corrections.learn(rule, lessons.evidence, learned.signs, errors, scale, b.work.own[: len(errors)])
    errors[0] = value - e.published
    o.repeats = min(o.repeats + 1, STUCK) if value == o.previous else 0
    if e.idle and not error:  # It was known, and says nothing of other steps' errors.
        o.previous, o.run, o.excess, e.last, learned.distant.share = value, 0, 0.0, 0.0, 0.0
        return value, 0.0, 0.0
    _calibrate(t, rule, row, b, step, value, errors)
    rhythm = rhythms.factor(rule, b.rhythms, 0, 0)
    seen, shift = outliers.screen(o, lessons.persistence, e, value, rhythm, rule.damped, is_priced)
    e.count += 1
    return seen, shift, error


@inlined
def _calibrate(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, value: float, errors: Floats
) -> None:
    """Let the limits learn from the errors about `value`, by lead."""
    learned, calibration, expected = b.learned, b.learned.lessons.calibration, b.work.sizes[: len(errors)]
    sizes.write_past(learned.sizes, expected)
    if row.forecast.rhythms:
        rhythms.multiply(rule, b.rhythms, False, expected)
    if rule.openings:
        openings.learn(t, rule, row, b, step, errors, expected)
    limits.note_distant(learned.distant, calibration, rule, errors, expected)
    if learned.outliers.repeats < STUCK:
        sizes.finish_past(learned.sizes, value, errors, learned.fallback.past, rounding(value), expected)
        limits.learn(calibration, rule, errors, expected, rounding(value))
        sizes.learn(learned.sizes, learned.errors, errors, expected)
        if row.forecast.rhythms:
            rhythms.learn(rule, b.rhythms, errors, expected)


@inlined
def _look_ahead(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, missing: bool
) -> None:
    """Note the forecast for the next step, and the size that its error should have."""
    learned = b.learned
    e, o, weights, centre = learned.errors, learned.outliers, blend.weigh(rule, b, 1), b.work.own[:1]
    blend.combine(t, rule, b, step, weights, centre)
    e.next = centre[0] if learned.fallback.now.count else math.nan
    e.published = e.next + outliers.excess_at(o, learned.lessons.persistence, 0)
    e.idle = row.forecast.idles and blend.is_idle(rule, b, 0)
    if e.idle:
        e.next = e.published = forward(block.transform(t, row), 0.0)
    e.widening = weights[blend.FALLBACK] * fallback.widening(learned.fallback)
    e.profile, has_profile = e.next_profile, False
    for number in range(b.planned):
        x = block.expert(rule, b, number)
        if len(x.profile) and not has_profile:
            e.next_profile, has_profile = e.profile if math.isnan(x.profile[0]) else x.profile[0], True
        variance = arima.shock_variance(x.filter)
        e.widening += weights[number + 1] * (1.0 if variance == 1 else math.sqrt(variance))
    push(learned.fallback.past, fallback.forecast(learned.fallback))
    outliers.note_origin(o, learned.excesses)
    sizes.note_origin(learned.sizes, e, missing)
    if rule.openings:
        e.widening *= openings.next_factor(t, rule, row, b, step)


@inlined
def _correct_next(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, value: float, error: float
) -> None:
    """A wild reading is no sign of anything, so the corrections see only what is believed of a value."""
    e, signs, lessons = b.learned.errors, b.learned.signs, b.learned.lessons
    wild = outliers.disbelieved(b.learned.outliers, lessons.persistence)
    corrections.follow_medians(t, row, block.transform(t, row), signs, step, b.work.profile.gaps)
    scale = max(e.slow_scale, rounding(e.published))
    corrections.look_ahead(rule, lessons.evidence, signs, value - wild, error - wild, e.published, scale)
    if not e.idle:
        e.published = corrections.corrected(rule, lessons.evidence, signs, 0, e.published)
