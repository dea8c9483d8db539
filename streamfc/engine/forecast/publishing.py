"""Reading a series' state as forecasts and limits, in its own units."""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, lanes, span
from streamfc._types import Floats, Ints
from streamfc.arima import filter as arima
from streamfc.arima.transform import invert_all
from streamfc.engine.clock.angles import wound
from streamfc.engine.forecast import block, effects, far, forecasting, limits, offers, restoring
from streamfc.engine.forecast.scratch import scratch
from streamfc.engine.forecast.state import (
    DEGRADED,
    ERRATIC,
    GAVE_WAY,
    LOWER,
    READY,
    UNFIT,
    UPPER,
    WARMING,
    ForecastRow,
    ForecastSettings,
    ForecastState,
)
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import clip, copy


@inlined
def publish(t: Tables, rule: ForecastSettings, row: ForecastRow, out: Floats) -> None:
    """Write the forecasts from the origin, and remember what the next value will be judged by."""
    write(t, rule, row, block.whole(t, row).live, row.history.n, True, out)
    if row.forecast.offer.size:
        _offer(t, rule, row, out)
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
def _offer(t: Tables, rule: ForecastSettings, row: ForecastRow, out: Floats) -> None:
    own = offers.offer_of(t, row)
    copy(out[: len(own.forecasts)], own.forecasts)
    own.head.sigma = _sigma(t, rule, row, out[0])
    history.note_unseen(row, row.history.n + 1)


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
    elif rule.learns and block.learned(t, rule, row, block.whole(t, row).live).now.gave_way:
        f.status, f.reason = DEGRADED, GAVE_WAY
    else:
        f.status = READY


@inlined
def write(
    t: Tables,
    rule: ForecastSettings,
    row: ForecastRow,
    state: Floats,
    origin: int,
    is_kept: bool,
    out: Floats,
) -> None:
    """Write the forecasts, then each level's lower and upper limits. See `forecasting` for `is_kept`."""
    out = out[: rule.horizon * (1 + 2 * rule.levels)]
    if rule.learns:
        forecasting.forecast(t, rule, row, state, origin, is_kept)
        floor = block.floor(rule, view(block.Sign, state))
        far.write(t, rule, row, origin, scratch(t, rule, row).near, floor, out)
    else:
        x, work = block.sole_expert(t, rule, row, state), scratch(t, rule, row)
        errors = x.filter.spread
        if x.filter.phase[arima.UNSETTLED]:
            errors = work.errors
            arima.standard_errors(x.filter, errors, work.filter)
        copy(x.filter.forecast[: rule.leads], out)
        limits.write_gaussian(rule, x.head.sigma, errors, out)
        invert_all(block.transform(t, row), out)
    if row.forecast.effects.size:
        if is_kept and rule.levels and origin == row.history.n:
            own = effects.head(t, row).next
            own.forecast, own.lower = out[0], limits.published(rule, out, rule.widest, LOWER)[0]
            own.upper = limits.published(rule, out, rule.widest, UPPER)[0]
        restoring.restore(t, rule, row, origin, rule.horizon, 0, out)
        return
    low, high = rule.minimum, rule.maximum
    for i in lanes(len(out)):
        out[i] = clip(out[i], low, high)


@kernel_entry
def write_all(tables: Tables, rows: Ints, as_published: bool, out: Floats) -> None:
    """Write these series' present forecasts, a row of `out` each, and change nothing.

    Angles are wound up only `as_published`.
    """
    t = spans(tables)
    for k in range(len(rows)):
        row: ForecastRow = t.rows[rows[k]]
        rule, numbers = t.rules[row.rule], span(out[k])
        write(t, rule, row, block.whole(t, row).live, row.history.n, False, numbers)
        if rule.circular and as_published:
            _wind_up(rule, numbers)


@kernel_entry
def next_sigma(tables: Tables, index: int, forecast: float) -> float:
    t = spans(tables)
    return _sigma(t, t.rules[t.rows[index].rule], t.rows[index], forecast)


@kernel
def _sigma(t: Tables, rule: ForecastSettings, row: ForecastRow, forecast: float) -> float:
    """Return the standard error of the next value, which has this forecast."""
    state, power = block.whole(t, row).live, block.head(t, row).power
    if row.forecast.effects.size and effects.head(t, row).stays_transformed:
        power = effects.head(t, row).power
    if rule.learns and not rule.given:
        return block.usual_error(block.learned(t, rule, row, state)) * limits.SIGMA
    sigma = view(block.ExpertHead, block.whole(t, row).constants[size_of(block.PlanHead) :]).sigma
    return sigma if power == 1 else sigma * float(abs(forecast) ** (1 - power))
