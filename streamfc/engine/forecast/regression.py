"""Working out a series' `effects` from its inputs' histories, for the steps that are new or have changed."""

import math

from streamfc._compiled import inlined, kernel, shared
from streamfc._times import DAY, MONDAY, WEEK
from streamfc._types import Floats
from streamfc.engine.clock import alignment, cycles, days, grid
from streamfc.engine.clock.state import OPEN_HOURS
from streamfc.engine.clock.zones import offset
from streamfc.engine.forecast import effects, offers
from streamfc.engine.forecast.regression_block import (
    ACTIVE,
    FILTERED,
    LEVEL,
    PIECES,
    SLOPES,
    TIME,
    UNKNOWN,
    USUAL,
    VALUE,
    Filter,
    Regression,
    Source,
    input_column,
    regression_of,
    source,
    term,
    term_column,
    window_row,
)
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import ENDLESS_STEP, Tables
from streamfc.engine.memory.vectors import clip, fill
from streamfc.engine.plans.regression import BENDS, CALENDAR_TERMS, HARMONICS, SATURDAY

LARGEST = 1e300


@inlined
def forget(t: Tables, row: ForecastRow, after: int) -> None:
    """The effects after this step no longer hold, nor anything that the window has."""
    own = effects.head(t, row)
    own.valid, regression_of(t, row).sizes.laid = min(own.valid, after), -ENDLESS_STEP


@inlined
def forget_coming_times(t: Tables, row: ForecastRow) -> None:
    own, sizes = effects.head(t, row), regression_of(t, row).sizes
    own.valid, sizes.laid = min(own.valid, row.history.n), min(sizes.laid, row.history.n)


@shared
def work_out(t: Tables, rule: ForecastSettings, row: ForecastRow, until: int, taken: int) -> int:
    """Bring the effects up to date as far as `until`.

    Return the first step up to `taken` whose adjusted value that changes, or ENDLESS_STEP.
    """
    own, r = effects.head(t, row), regression_of(t, row)
    first, changed = max(own.valid + 1, history.oldest(row)), ENDLESS_STEP
    is_cold = (
        not r.sizes.laid - r.sizes.rows + r.sizes.lags < first - 1 <= r.sizes.laid or first > own.valid + 1
    )
    start = first - r.sizes.warm_up if is_cold else first
    if is_cold:
        fill(r.window, math.nan)
        r.sizes.laid = start - 1
    for step in range(start, until + 1):
        if step > r.sizes.laid:
            _lay_out(t, rule, row, r, step)
        effect, scale = _effect_at(t, row, r, step, is_cold and step == start)
        if step >= first:
            at = effects.place(row, own, step)
            if step <= taken:
                value = history.read(t, row, step)
                differs = t.heap[at] != effect or (own.scales and t.heap[at + 1] != scale)
                changed = min(changed, step) if differs and not math.isnan(value) else changed
                own.was_negative |= value < 0
            t.heap[at + own.scales], t.heap[at] = scale, effect
    own.valid = max(own.valid, until)
    return changed


@inlined
def _lay_out(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Regression, step: int) -> None:
    """Write all in a step's row that depends only on its time."""
    now, clock, before = window_row(r, step), row.clock, window_row(r, step - 1)[TIME]
    if clock.unit == OPEN_HOURS and not math.isnan(before):  # So that no session is walked over twice.
        time = grid.time_after(t.calendars, rule, clock.unit, clock.step, before, 1)
    else:
        time = cycles.time_of(t, rule, row, step)
    calendar, is_active, is_holiday = t.work[:CALENDAR_TERMS], True, False
    fill(calendar, 0.0)
    calendar[0] = 1.0
    if r.sizes.is_timed and not math.isnan(time):
        local = time + cycles.leeway(clock.step)
        local += offset(t.calendars, rule, local)
        seconds = (local - MONDAY * DAY) % WEEK
        is_holiday = days.is_holiday(t.calendars, rule, math.floor(local / DAY))
        _write_calendar(seconds, calendar)
        for edge in range(len(r.idle)):
            is_active ^= seconds >= r.idle[edge]
    now[TIME], now[ACTIVE], now[LEVEL], r.sizes.laid = time, is_active, _dot(r.sizes.level, 0, calendar), step
    for number in range(r.sizes.inputs):
        own, columns = source(r, number), now[input_column(number) :]
        columns[USUAL] = _dot(own.usual, 0, calendar)
        if own.is_holiday:
            columns[VALUE] = is_holiday
    for number in range(r.sizes.terms):
        for piece in range(PIECES):
            slope = _dot(term(r, number).weights, piece * CALENDAR_TERMS, calendar)
            now[term_column(r, number) + SLOPES + piece] = slope


@inlined
def _write_calendar(seconds: float, out: Floats) -> None:
    angle = seconds % DAY * (2 * math.pi / DAY)
    cos, sin = out[1], out[2] = math.cos(angle), math.sin(angle)
    for k in range(1, 2 * HARMONICS - 1, 2):
        out[k + 2], out[k + 3] = out[k] * cos - out[k + 1] * sin, out[k + 1] * cos + out[k] * sin
    out[CALENDAR_TERMS - 1] = seconds >= SATURDAY


@inlined
def _dot(weights: Floats, first: int, calendar: Floats) -> float:
    total = 0.0
    for k in range(CALENDAR_TERMS):
        total += weights[first + k] * calendar[k]
    return total


@inlined
def _effect_at(t: Tables, row: ForecastRow, r: Regression, step: int, is_first: bool) -> tuple[float, float]:
    now, before, scale = window_row(r, step), window_row(r, step - 1), 1.0
    for number in range(r.sizes.inputs):
        own, column = source(r, number), input_column(number)
        if own.is_used and not own.is_holiday:
            _read_input(t, row, number, own, step, now[TIME], before[column:], now[column:], is_first)
            scale *= now[column + VALUE] if own.scales and not math.isnan(now[column + VALUE]) else 1.0
    effect = now[LEVEL]
    for number in range(r.sizes.terms):
        x, column = term(r, number), term_column(r, number)
        filtered = _filter(r, x.filter, input_column(x.input) + VALUE, column + FILTERED, step)
        now[column + FILTERED] = filtered
        filtered = x.filter.gain * now[input_column(x.input) + USUAL] if math.isnan(filtered) else filtered
        standard = clip((filtered - x.mean) * x.per_spread, x.low, x.high)
        effect += now[column + SLOPES] * standard
        for bend in range(BENDS):
            effect += now[column + SLOPES + 1 + bend] * max(standard - x.knots[bend], 0.0)
    effect = clip(effect, -LARGEST, LARGEST) if now[ACTIVE] and not math.isnan(effect) else 0.0
    return effect, clip(scale, -LARGEST, LARGEST) if not math.isnan(scale) else 1.0


@inlined
def _read_input(
    t: Tables,
    row: ForecastRow,
    number: int,
    own: Source,
    step: int,
    time: float,
    before: Floats,
    now: Floats,
    is_first: bool,
) -> None:
    """A schedule's missing value repeats the one before. One that has yet to come is the input's forecast."""
    index, now[VALUE], now[UNKNOWN] = offers.input_row(t, row, number), math.nan, 0.0
    if index == offers.ABSENT:
        now[UNKNOWN] = (before[UNKNOWN] + 1 if before[UNKNOWN] > 0 else 1.0) * own.is_dense
        return
    other: ForecastRow = t.rows[index]
    its_step, among = alignment.matching_step(t, row, other, step, time), alignment.steps_between(row, other)
    lead, forecasts = its_step - other.history.n, offers.offer_of(t, other).forecasts
    if not own.scales:  # Before it began, it is taken to have had its first value.
        its_step = max(its_step, history.oldest(other))
    value = alignment.latest_value(
        t, other, its_step, history.capacity(other) + max(lead, 0) if is_first else among
    )
    if lead > 0 and not own.scales:
        now[UNKNOWN] = before[UNKNOWN] + 1 if before[UNKNOWN] > 0 else min(lead, LARGEST) if is_first else 1.0
        if lead <= len(forecasts) or math.isnan(before[VALUE]) or not own.has_own_errors:
            forecast = forecasts[min(lead, len(forecasts)) - 1]
            value = value if math.isnan(forecast) else forecast
        else:
            value = now[USUAL] + own.persistence * (before[VALUE] - before[USUAL])
    elif own.is_dense and math.isnan(value):
        now[UNKNOWN] = before[UNKNOWN] + 1 if before[UNKNOWN] > 0 else 1.0
        value = now[USUAL] + own.persistence * (before[VALUE] - before[USUAL])
    now[VALUE] = before[VALUE] if math.isnan(value) else value


@inlined
def _filter(r: Regression, f: Filter, source_column: int, column: int, step: int) -> float:
    total = 0.0
    for k in range(f.omegas):
        total += r.coefficients[f.at + k] * window_row(r, step - f.delay - k)[source_column]
    for k in range(f.deltas):
        total += r.coefficients[f.at + f.omegas + k] * window_row(r, step - 1 - k)[column]
    return _filter_from_start(r, f, source_column, column, step) if math.isnan(total) else total


@kernel
def _filter_from_start(r: Regression, f: Filter, source_column: int, column: int, step: int) -> float:
    """Take the input to have always had its first value. It is NaN if there has been none."""
    total, earliest = 0.0, math.nan
    for lag in range(f.delay + f.omegas):
        value = window_row(r, step - lag)[source_column]
        earliest = earliest if math.isnan(value) else value
        total += r.coefficients[f.at + lag - f.delay] * earliest if lag >= f.delay else 0.0
    for k in range(f.deltas):
        earlier = window_row(r, step - 1 - k)[column]
        total += r.coefficients[f.at + f.omegas + k] * (f.gain * earliest if math.isnan(earlier) else earlier)
    return total
