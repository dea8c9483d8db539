"""Reading a series' state as forecasts and limits, in its own units."""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._types import Floats, Ints
from streamfc.arima import filter as arima
from streamfc.arima.transform import invert_all
from streamfc.engine.clock.angles import wound
from streamfc.engine.forecast import blend, block, experts, fallback, limits, openings, outliers
from streamfc.engine.forecast.limits import LOWER, UPPER
from streamfc.engine.forecast.scratch import scratch
from streamfc.engine.forecast.state import (
    DEGRADED,
    ERRATIC,
    GAVE_WAY,
    READY,
    UNFIT,
    WARMING,
    Forecast,
    ForecastRow,
    ForecastSettings,
)
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import clip, copy, fill, row_of

# Until it has seen this many errors, the fallback's limits are Gaussian.
LEAST_ERRORS = 40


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
def expect_next(f: Forecast) -> None:
    """The origin is about to move on a step."""
    f.expected.forecast, f.expected.lower, f.expected.upper = f.next.forecast, f.next.lower, f.next.upper


@inlined
def expect_nothing(f: Forecast) -> None:
    """The origin is no longer the step that was forecast."""
    f.expected.forecast = math.nan


@inlined
def foresee_nothing(f: Forecast) -> None:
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
        _write_blend(t, rule, row, state, origin, out)
    else:
        x, work = block.sole_expert(t, rule, row, state), scratch(t, rule, row)
        errors = x.filter.spread
        if x.filter.phase[arima.UNSETTLED]:
            errors = work.errors
            arima.standard_errors(x.filter, errors, work.filter)
        copy(x.filter.forecast[: rule.horizon], out)
        limits.write_gaussian(rule, x.head.sigma, errors, out)
    invert_all(block.transform(t, row), out)
    low, high = rule.minimum, rule.maximum
    for i in range(len(out)):
        out[i] = clip(out[i], low, high)


@kernel
def _write_blend(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, origin: int, out: Floats
) -> None:
    b, h = block.open_blend(t, rule, row, state), rule.horizon
    learned, work, count = b.learned, b.work, b.planned
    weights, errors = blend.weigh(rule, b, h), work.errors
    blend.combine(t, rule, b, origin, weights, out[:h])
    outliers.add_excess(learned.outliers, learned.pull, out[:h])
    calibrated = rule.calibrated and learned.errors.count >= (1 if count else LEAST_ERRORS)
    if calibrated and learned.errors.widening < 1.001 and not rule.linked:
        fill(errors, 1.0)
    else:  # The experts' standard errors, or for calibrated limits how far a gap has raised them.
        fallback.standard_errors(learned.fallback, errors, calibrated)
        for lead in range(h):
            errors[lead] *= row_of(weights, blend.FALLBACK, h)[lead]
        for number in range(count):
            x, shares = block.expert(rule, b, number), row_of(weights, number + 1, h)
            arima.standard_errors(x.filter, work.own, work.filter)
            for lead in range(h):
                errors[lead] += shares[lead] * experts.standard_error(t, x, lead, work.own[lead], calibrated)
    if rule.openings and rule.calibrated:
        openings.widen(t, rule, row, b, origin, errors)
    if calibrated:
        limits.write_calibrated(learned.limits, learned.errors, rule, errors, out)
    else:
        limits.write_gaussian(rule, 1.0, errors, out)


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
