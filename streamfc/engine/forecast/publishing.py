"""Reading a series' state as forecasts and limits, in its own units."""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, lanes, shared, span
from streamfc._types import Floats, Ints
from streamfc.arima import filter as arima
from streamfc.arima.transform import forward, invert_all
from streamfc.engine.clock.angles import wound
from streamfc.engine.forecast import (
    blend,
    block,
    corrections,
    experts,
    fallback,
    far,
    limits,
    openings,
    outliers,
    rhythms,
    sizes,
)
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.limits import LOWER, UPPER
from streamfc.engine.forecast.scratch import scratch
from streamfc.engine.forecast.state import (
    DEGRADED,
    ERRATIC,
    GAVE_WAY,
    READY,
    UNFIT,
    WARMING,
    ForecastRow,
    ForecastSettings,
    ForecastState,
)
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import clip, copy, fill, row_of

# Until it has seen this many errors, the fallback's limits are Gaussian.
LEAST_ERRORS = 40
# The limits of a step that has always been zero are this share as wide as they would be.
IDLE_WIDTH = 0.05


@inlined
def publish(t: Tables, rule: ForecastSettings, row: ForecastRow, out: Floats) -> None:
    """Write the forecasts from the origin, and remember what the next value will be judged by."""
    write(t, rule, row, block.whole(t, row).live, row.history.n, out)
    next_step = row.forecast.next
    if rule.levels and not (
        math.isnan(next_step.forecast) and math.isnan(row.forecast.value)
    ):  # No value yet.
        next_step.forecast = out[0]
        next_step.lower = limits.published(rule, out, rule.widest, LOWER)[0]
        next_step.upper = limits.published(rule, out, rule.widest, UPPER)[0]
    if rule.circular:
        _wind_up(rule, out)


@kernel
def _wind_up(rule: ForecastSettings, out: Floats) -> None:
    """Bring each forecast within one turn. Its limits go with it, and lie no more than half a turn away."""
    half = rule.circular / 2
    for lead in range(rule.horizon):
        angle = wound(out[lead], rule.circular)
        for at in range(lead + rule.horizon, rule.horizon * (1 + 2 * rule.levels), rule.horizon):
            out[at] = angle + clip(out[at] - out[lead], -half, half)
        out[lead] = angle


@inlined
def expect_next(f: ForecastState) -> None:
    """The origin is about to move on a step."""
    f.expected.forecast, f.expected.lower, f.expected.upper = f.next.forecast, f.next.lower, f.next.upper


@inlined
def expect_nothing(f: ForecastState) -> None:
    """The origin is no longer the step that was forecast."""
    f.expected.forecast = math.nan


@inlined
def foresee_nothing(f: ForecastState) -> None:
    """The next step is no longer the one that was forecast."""
    f.next.forecast = math.nan


@inlined
def update_status(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    f = row.forecast
    if row.counter.erratic:
        f.status, f.reason = DEGRADED, ERRATIC
    elif not block.planned(t, row):
        f.status, f.reason = DEGRADED if f.unfit else WARMING, UNFIT
    elif rule.learns and block.learned(t, rule, row, block.whole(t, row).live).errors.gave_way:
        f.status, f.reason = DEGRADED, GAVE_WAY
    else:
        f.status = READY


@inlined
def write(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, origin: int, out: Floats
) -> None:
    """Write the forecasts, then each level's lower and upper limits."""
    out = out[: rule.horizon * (1 + 2 * rule.levels)]
    if rule.learns:
        _write_learned(t, rule, row, state, origin, out)
    else:
        x, work = block.sole_expert(t, rule, row, state), scratch(t, rule, row)
        errors = x.filter.spread
        if x.filter.phase[arima.UNSETTLED]:
            errors = work.errors
            arima.standard_errors(x.filter, errors, work.filter)
        copy(x.filter.forecast[: rule.leads], out)
        limits.write_gaussian(rule, x.head.sigma, errors, out)
        invert_all(block.transform(t, row), out)
    low, high = rule.minimum, rule.maximum
    for i in lanes(len(out)):
        out[i] = clip(out[i], low, high)


@shared
def _write_learned(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, origin: int, out: Floats
) -> None:
    b = block.open_blend(t, rule, row, state)
    near = out if rule.leads == rule.horizon else b.work.near[: rule.leads * (1 + 2 * rule.levels)]
    _write_blend(t, rule, row, b, origin, near)
    if rule.leads != rule.horizon:
        far.write(t, rule, row, origin, near, block.floor(rule, b), out)


@inlined
def _write_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, origin: int, out: Floats
) -> None:
    h, transform = rule.leads, block.transform(t, row)
    learned, lessons, weights, errors = b.learned, b.learned.lessons, blend.weigh(rule, b, h), b.work.errors
    blend.combine(t, rule, b, origin, weights, out[:h])
    calibrated = rule.calibrated and learned.errors.count >= (1 if b.planned else LEAST_ERRORS)
    _write_errors(t, rule, row, b, origin, weights, calibrated, errors)
    if calibrated:
        sizes.finish_coming(learned.sizes, learned.errors, out, fallback.forecast(learned.fallback), errors)
        if rule.blended and lessons.calibration.age.errors < blend.MATURE:
            blend.allow_for_disagreement(t, rule, b, origin, weights, out, errors)
    for lead in range(h if learned.outliers.run else 0):
        out[lead] += outliers.excess_at(learned.outliers, lessons.persistence, lead)
    for lead in range(h if row.forecast.corrects else 0):
        out[lead] = corrections.corrected(rule, lessons.evidence, learned.signs, lead, out[lead])
    idle = b.work.sizes[: h if row.forecast.idles else 0]
    for lead in range(len(idle)):
        idle[lead] = blend.is_idle(rule, b, lead)
        if idle[lead]:
            out[lead], errors[lead] = forward(transform, 0.0), errors[lead] * IDLE_WIDTH
    if calibrated:
        limits.write_calibrated(lessons.calibration, rule, errors, out)
    else:
        limits.write_gaussian(rule, 1.0, errors, out)
    invert_all(transform, out)
    for lead in range(len(idle)):  # The way back from a transform is not exact.
        if idle[lead]:
            for at in range(len(out) - h + lead, -1, -h):
                out[at] -= out[lead]
    floor = block.floor(rule, b)
    for i in lanes(len(out)):
        out[i] = clip(out[i], floor, math.inf)


@inlined
def _write_errors(
    t: Tables,
    rule: ForecastSettings,
    row: ForecastRow,
    b: Blend,
    origin: int,
    weights: Floats,
    relative: bool,
    out: Floats,
) -> None:
    """Write the standard errors by lead, or if `relative`, how far gaps, openings and rhythms change them."""
    h, work = rule.leads, b.work
    if relative and b.learned.errors.widening < 1.001 and not rule.linked:
        fill(out, 1.0)
    else:
        fallback.standard_errors(b.learned.fallback, out, relative)
        for lead in range(h):
            out[lead] *= row_of(weights, blend.FALLBACK, h)[lead]
        for number in range(b.planned):
            x, shares = block.expert(rule, b, number), row_of(weights, number + 1, h)
            arima.standard_errors(x.filter, work.own, work.filter)
            for lead in range(h):
                out[lead] += shares[lead] * experts.standard_error(t, x, lead, work.own[lead], relative)
    if rule.openings and rule.calibrated:
        openings.widen(t, rule, row, b, origin, out)
    if relative and row.forecast.rhythms:
        rhythms.multiply(rule, b.rhythms, True, out)


@kernel_entry
def write_all(tables: Tables, rows: Ints, as_published: bool, out: Floats) -> None:
    """Write these series' present forecasts, a row of `out` each, and change nothing.

    Angles are wound up only `as_published`.
    """
    t = spans(tables)
    for k in range(len(rows)):
        row: ForecastRow = t.rows[rows[k]]
        rule, numbers = t.rules[row.rule], span(out[k])
        write(t, rule, row, block.whole(t, row).live, row.history.n, numbers)
        if rule.circular and as_published:
            _wind_up(rule, numbers)


@kernel_entry
def next_sigma(tables: Tables, index: int) -> tuple[float, float]:
    """Return the standard error of series `index`'s next transformed value, and the transform's power."""
    t = spans(tables)
    row: ForecastRow = t.rows[index]
    rule, state, power = t.rules[row.rule], block.whole(t, row).live, block.head(t, row).power
    if not rule.learns:
        return block.sole_expert(t, rule, row, state).head.sigma, power
    b = block.open_blend(t, rule, row, state)
    if rule.given:
        return block.expert(rule, b, 0).head.sigma, power
    return b.learned.errors.slow_scale * math.sqrt(math.pi / 2), power
