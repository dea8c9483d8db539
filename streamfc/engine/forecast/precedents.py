"""Which past steps a profile may learn from: those at the same point of the cycle, on days of the same kind.

A daily profile that knows the days off reads working days for a working day, and days off for a day off. A
weekly or yearly one reads a holiday from the last day of past weekends, and any other day from no holiday.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY, MONDAY, WEEK
from streamfc.arima.transform import forward
from streamfc.engine.clock import cycles, days
from streamfc.engine.forecast import block, effects
from streamfc.engine.forecast.block import SeasonHead
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import into_cycle
from streamfc.method import NEW_LEVEL


@inlined
def read(t: Tables, row: ForecastRow, step: int, known: int) -> float:
    """Return a step's transformed value, if it is among the steps up to `known`."""
    return forward(block.transform(t, row), effects.read(t, row, step)) if step <= known else math.nan


@kernel
def is_brief(t: Tables, row: ForecastRow, season: SeasonHead, step: int) -> bool:
    """Whether the series has been outside the season's range for too short a time to be a new level."""
    for earlier in range(step - NEW_LEVEL + 1, step):
        if season.low <= read(t, row, earlier, step) <= season.high:
            return True
    return False


@inlined
def moment(t: Tables, row: ForecastRow, season: SeasonHead, target: int) -> float:
    """Return the target's local time if the kind of day matters to this season, and otherwise NaN."""
    return cycles.local_time(t, t.rules[row.rule], row, target) if season.off_length else math.nan


@kernel
def step_for(t: Tables, row: ForecastRow, season: SeasonHead, target: int, local: float, back: int) -> int:
    """Return the step that stands for `target`, `back` cycles earlier. `local` is the target's `moment`."""
    rule = t.rules[row.rule]
    if math.isnan(local):
        return cycles.cycles_before(t, rule, row, target, season.period, back) - round(back * season.fraction)
    apart = cycles.days_in(rule, row, season.period, back) or round(
        back * season.period * row.clock.step / DAY
    )
    if season.period * row.clock.step < 2 * DAY:
        alike = _is_off(t, rule, season, local) == _is_off(t, rule, season, local - apart * DAY)
    elif _is_holiday(t, rule, local):
        last_day_off = season.off_start + season.off_length - DAY
        alike, apart = True, apart + int(_into_week(local - last_day_off) // DAY)
    else:
        alike = not _is_holiday(t, rule, local - apart * DAY)
    return cycles.days_before(t, rule, row, target, apart) if alike else cycles.NO_STEP


@inlined
def _is_off(t: Tables, rule: ForecastSettings, season: SeasonHead, local: float) -> bool:
    return _into_week(local - season.off_start) < season.off_length or _is_holiday(t, rule, local)


@inlined
def _is_holiday(t: Tables, rule: ForecastSettings, local: float) -> bool:
    return days.is_holiday(t.calendars, rule, math.floor(local / DAY))


@inlined
def _into_week(local: float) -> float:
    return into_cycle(local - MONDAY * DAY, WEEK)
