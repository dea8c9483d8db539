"""One of a plan's experts: starting it, moving it on a step, and reading it."""

import math

from streamfc._compiled import inlined, kernel, lanes
from streamfc._types import Floats
from streamfc.arima import filter as arima
from streamfc.engine.forecast import dates, input_buffer, profiles
from streamfc.engine.forecast.block import Running, SeasonHead
from streamfc.engine.forecast.state import ForecastRow
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, copy, fill, push

# Dividing by a profile near zero must not make much of little. It enlarges no shock beyond this many σ,
LARGEST_SHOCK = 4.0
# and no shift of level by more than the inverse of this.
LEAST_SHIFT_FACTOR = 0.25


@kernel
def start(t: Tables, row: ForecastRow, x: Running, step: int) -> None:
    """Make a state of zeros that of an expert which begins after `step`."""
    copy(x.first, x.state)
    fill(x.smoothed, math.nan)
    fill(x.profile, math.nan)
    fill(x.levels, math.nan)
    for age in range(len(x.profile) - 1, -1, -1):
        profiles.move_on(t, row, x, step - age, step + 1)


@inlined
def advance(
    t: Tables, row: ForecastRow, x: Running, step: int, value: float, shift: float, work: Floats
) -> None:
    """Take the transformed value of `step`, and any shift of level, by the updating equation."""
    linked = linked_forecasts(t, x, step - 1)
    added = linked[0] if len(linked) else x.profile[0] if len(x.profile) else 0.0
    shock, size = math.nan, factor(x, 0)
    if not math.isnan(added):
        own = (value - added) / size - x.now.offset
        if size < 1:
            most = max(size * abs(own - x.filter.forecast[0]), LARGEST_SHOCK * x.head.sigma)
            own = clip(own, x.filter.forecast[0] - most, x.filter.forecast[0] + most)
        shock = arima.observe(x.filter, own, work)
    shock = 0.0 if math.isnan(shock) else shock
    x.now.offset += shift / max(size, LEAST_SHIFT_FACTOR) + x.head.leak * shock
    push(x.shocks, shock)
    if len(x.idle):
        x.now.awake = x.idle[0] and abs(history.read(t, row, step)) > 0
    if len(x.profile):
        profiles.move_on(t, row, x, step, step + 1)


@kernel
def foresaw(t: Tables, x: Running, step: int, value: float, damped: float) -> bool:
    """Whether a value that is an outlier to the blend is nearer this expert's forecast than once damped."""
    own = forecast(x, 0, linked_forecasts(t, x, step - 1))
    return abs(value - own) < abs(damped - own)


@inlined
def is_ready(x: Running) -> bool:
    return not x.filter.phase[arima.UNKNOWNS] and not (len(x.profile) and math.isnan(x.profile[0]))


@inlined
def is_idle(x: Running, lead: int) -> bool:
    """Whether the step `lead + 1` ahead has always been zero, unless the series is breaking the habit."""
    return len(x.idle) > 0 and x.idle[lead] > 0 and not x.now.awake


@inlined
def is_blind(x: Running) -> bool:
    """Whether a differenced model has yet to see a value."""
    return bool(0 < x.filter.phase[arima.UNKNOWNS] == x.filter.lost)


@inlined
def linked_forecasts(t: Tables, x: Running, origin: int) -> Floats:
    """Return what other series add at each lead; nothing if the expert is not linked."""
    return input_buffer.forecasts(t, origin) if x.head.linked else t.input_buffer[:0]


@inlined
def forecast(x: Running, lead: int, linked: Floats) -> float:
    """Return the forecast for the step `lead + 1` ahead."""
    added = linked[lead] if len(linked) else x.profile[lead] if len(x.profile) else 0.0
    return float((x.filter.forecast[lead] + x.now.offset) * factor(x, lead) + added)


@inlined
def write_forecasts(x: Running, linked: Floats, out: Floats) -> None:
    """Write the `forecast` for each of the first `len(out)` leads."""
    own, offset = x.filter.forecast, x.now.offset
    if len(linked):
        for lead in range(len(out)):
            out[lead] = forecast(x, lead, linked)
    elif len(x.profile):
        season = view(SeasonHead, x.season)
        for lead in lanes(len(out)):
            out[lead] = (own[lead] + offset) * dates.factor(season, x.profile[lead]) + x.profile[lead]
    else:
        for lead in lanes(len(out)):
            out[lead] = own[lead] + offset


@inlined
def factor(x: Running, lead: int) -> float:
    """Return by how much the profile scales the ARIMA part, at the step `lead + 1` ahead."""
    if not len(x.profile) or math.isnan(x.profile[lead]):
        return 1.0
    return dates.factor(view(SeasonHead, x.season), x.profile[lead])


@inlined
def first_error(t: Tables, x: Running) -> float:
    """Return the usual standard error at lead 1."""
    return (
        math.hypot(x.head.sigma, input_buffer.usual_error(t, 0))
        if x.head.linked and input_buffer.is_set(t)
        else x.head.sigma
    )


@inlined
def standard_error(t: Tables, x: Running, lead: int, own: float, relative: bool) -> float:
    """Return the standard error, or its ratio to the usual one; `own` is the filter's, in units of σ."""
    sigma = x.head.sigma * factor(x, lead)
    if not x.head.linked:
        return float(own / x.filter.spread[lead] if relative else own * sigma)
    error = math.hypot(own * sigma, input_buffer.error(t, lead))
    usual = math.hypot(x.filter.spread[lead] * sigma, input_buffer.usual_error(t, lead))
    return (error / usual if usual else 1.0) if relative else error
