"""One of a plan's experts: starting it, moving it on a step, and reading it."""

import math

from streamfc._compiled import inlined, kernel, lanes
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.arima.transform import BoxCox, forward, inverse, invert_all
from streamfc.engine.forecast import dates, group_buffer, jumps, profiles
from streamfc.engine.forecast.block import Blend, Running, SeasonHead
from streamfc.engine.forecast.state import ForecastRow
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, copy, fill

# Dividing by a profile near zero must not make much of little. It enlarges no shock beyond this many σ,
LARGEST_SHOCK = 4.0
# and no shift of level by more than the inverse of this.
LEAST_SHIFT_FACTOR = 0.25
# A forecast on the log scale can overflow. For its excess, it counts as at most so many times any value.
WILDEST = 10.0


@kernel
def start(t: Tables, row: ForecastRow, x: Running, step: int) -> None:
    """Make a state of zeros that of an expert which begins after `step`."""
    copy(x.first, x.state)
    if len(x.smoothed):
        fill(x.smoothed, math.nan)
        fill(x.profile, math.nan)
        fill(x.levels, math.nan)
        for age in range(len(x.profile) - 1, -1, -1):
            profiles.move_on(t, row, x, step - age, step + 1)


@inlined
def advance(t: Tables, b: Blend, x: Running, column: int, step: int, value: float) -> None:
    """Take the value of `step`, less any jump, by the updating equation."""
    transform, linked = BoxCox(b.plan.power, b.plan.low, b.plan.high), _linked_forecasts(t, x, step - 1)
    added, size = linked[0] if len(linked) else x.profile[0] if len(x.profile) else 0.0, _factor(x, 0)
    if len(x.idle):
        x.now.awake = x.idle[0] and abs(value) > 0
    if math.isnan(added):
        return
    seen, shift = forward(transform, value), 0.0
    if _is_ready(x) and not math.isnan(value):
        own = (x.filter.forecast[0] + x.now.offset) * size + added
        most = WILDEST * max(b.learned.summary.highest, -b.learned.summary.lowest, abs(value))
        expected = clip(inverse(transform, own), -most, most)
        shock, adopted = jumps.screen(b.learned.jumps, column, value - expected, b.work.limits[column])
        if adopted or b.learned.jumps.ages[column]:
            whole, seen = seen, forward(transform, expected + shock) if shock else own
            shift = whole - seen if adopted and not math.isnan(whole - seen) else 0.0
    own = (seen - added) / size - x.now.offset
    if size < 1:
        most = max(size * abs(own - x.filter.forecast[0]), LARGEST_SHOCK * x.head.sigma)
        own = clip(own, x.filter.forecast[0] - most, x.filter.forecast[0] + most)
    shock = arima.observe(x.filter, own, b.work.filter)
    x.now.offset += shift / max(size, LEAST_SHIFT_FACTOR) + (
        0.0 if math.isnan(shock) else x.head.leak * shock
    )


@inlined
def _is_ready(x: Running) -> bool:
    return not x.filter.phase[arima.UNKNOWNS] and not (len(x.profile) and math.isnan(x.profile[0]))


@inlined
def is_idle(x: Running, lead: int) -> bool:
    """Whether the step `lead + 1` ahead has always been zero, unless the series is breaking the habit."""
    return x.idle[lead] > 0 and not x.now.awake


@inlined
def is_blind(x: Running) -> bool:
    """Whether a differenced model has yet to see a value."""
    return bool(0 < x.filter.phase[arima.UNKNOWNS] == x.filter.lost)


@inlined
def _linked_forecasts(t: Tables, x: Running, origin: int) -> Floats:
    """Return what other series add at each lead of the horizon; nothing if the expert is not linked."""
    return group_buffer.forecasts(t, origin) if x.head.linked else t.group_buffer[:0]


@inlined
def write_transformed(t: Tables, x: Running, origin: int, out: Floats) -> None:
    """Write its forecasts of the transformed series, by lead."""
    own, offset, linked = x.filter.forecast, x.now.offset, _linked_forecasts(t, x, origin)
    if len(linked):
        for lead in range(len(out)):
            out[lead] = own[lead] + offset + linked[min(lead, len(linked) - 1)]
    elif len(x.profile):
        season = view(SeasonHead, x.season)
        for lead in lanes(len(out)):
            out[lead] = (own[lead] + offset) * dates.factor(season, x.profile[lead]) + x.profile[lead]
    else:
        for lead in lanes(len(out)):
            out[lead] = own[lead] + offset


@inlined
def write_forecasts(t: Tables, b: Blend, x: Running, origin: int, out: Floats) -> bool:
    """Write them in the series' own units, and say whether it has any."""
    write_transformed(t, x, origin, out)
    invert_all(BoxCox(b.plan.power, b.plan.low, b.plan.high), out)
    for lead in range(1, len(out)):
        out[lead] = out[lead - 1] if math.isnan(out[lead]) else out[lead]
    return _is_ready(x) and not math.isnan(out[0])


@inlined
def _factor(x: Running, lead: int) -> float:
    """Return by how much the profile scales the ARIMA part, at the step `lead + 1` ahead."""
    if not len(x.profile) or math.isnan(x.profile[lead]):
        return 1.0
    return dates.factor(view(SeasonHead, x.season), x.profile[lead])


@inlined
def standard_error(t: Tables, x: Running, lead: int, own: float) -> float:
    """Return that of its transformed forecast. `own` is the filter's, in units of σ."""
    error = own * x.head.sigma * _factor(x, lead)
    return math.hypot(error, group_buffer.error(t, lead)) if x.head.linked else error


@inlined
def widening_by_group(t: Tables, x: Running, lead: int) -> float:
    """Return how many times the usual size a linked expert's error is, given what is known of its group."""
    own = x.filter.spread[lead] * x.head.sigma
    usual = math.hypot(own, group_buffer.usual_error(t, lead))
    return min(math.hypot(own, group_buffer.error(t, lead)) / usual, 1e30) if 0 < usual < math.inf else 1.0
