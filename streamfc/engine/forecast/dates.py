"""What a date adds to a profile: the turn of the month, a pay day, the 25th of December.

On the same date of past months or years, the value is compared with those one and two weeks either side,
which share its weekday and its time of day. The effect is the typical difference, if that stands out from
chance. A date in a month's second half is tried both as it stands and counted from the end, so that last days
go with last days.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY
from streamfc.engine.clock import cycles, days
from streamfc.engine.clock.state import BUSINESS_DAYS, OPEN_HOURS
from streamfc.engine.forecast import precedents
from streamfc.engine.forecast.block import SeasonHead
from streamfc.engine.forecast.scratch import ProfileScratch
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import trimmed_mean
from streamfc.engine.plans.plan import LEAST_FACTOR

# An effect is read from up to this many past months or years, and from no fewer than this.
MOST, LEAST = 12, 3
# An effect of this many standard errors is shrunk to nothing, and one of twice as many by a quarter.
CHANCE = 2.5
SHORTEST_MONTH = 28


@inlined
def factor(season: SeasonHead, profile: float) -> float:
    """Return by how much departures from the profile are scaled, where it has this value."""
    return max(season.base + season.slope * profile, LEAST_FACTOR)


@kernel
def effect(t: Tables, row: ForecastRow, season: SeasonHead, target: int, known: int) -> float:
    """Return the effect of `target`'s date from the steps up to `known`, before it is scaled by `factor`."""
    local = cycles.local_time(t, t.rules[row.rule], row, target)
    if math.isnan(local):
        return 0.0
    day = math.floor(local / DAY)
    date = day - days.first_day(days.month_of(day)) + 1
    from_start = _effect(t, row, season, target, day, False, known) if date <= SHORTEST_MONTH else 0.0
    from_end = _effect(t, row, season, target, day, True, known) if date > SHORTEST_MONTH // 2 else 0.0
    return from_start if abs(from_start) > abs(from_end) else from_end


@kernel
def _effect(
    t: Tables, row: ForecastRow, season: SeasonHead, target: int, day: int, from_end: bool, known: int
) -> float:
    rule, found, count = t.rules[row.rule], view(ProfileScratch, t.work).found, 0
    for back in range(1, MOST + 1):
        apart = day - _same_date(t, rule, row, day, back * season.dates, from_end)
        found[count] = _contrast(t, row, season, cycles.days_before(t, rule, row, target, apart), known)
        count += not math.isnan(found[count])
    if count < LEAST:
        return 0.0
    typical, spread = trimmed_mean(found[:count]), 0.0
    for k in range(count):
        spread += abs(found[k] - typical) / (count - 1)
    chance = CHANCE * spread * math.sqrt(math.pi / 2 / count)
    return typical * (1 - (chance / typical) ** 2) if abs(typical) > chance else 0.0


@inlined
def _same_date(
    t: Tables, rule: ForecastSettings, row: ForecastRow, day: int, months: int, from_end: bool
) -> int:
    """Return the day at the same place of an earlier month. A feed that closes counts only its open days."""
    edge = days.month_of(day) + from_end
    now, then = days.first_day(edge) - 1, days.first_day(edge - months) - 1
    if row.clock.unit not in (BUSINESS_DAYS, OPEN_HOURS):
        return then + day - now
    since = days.business_day(t.calendars, rule, day)[0] - days.business_day(t.calendars, rule, now)[0]
    return days.day_of(t.calendars, rule, days.business_day(t.calendars, rule, then)[0] + since)


@inlined
def _contrast(t: Tables, row: ForecastRow, season: SeasonHead, step: int, known: int) -> float:
    value, around, count = precedents.read(t, row, step, known), view(ProfileScratch, t.work).gaps, 0
    if math.isnan(value):
        return math.nan
    for weeks in range(-2, 3):
        if weeks:
            other = cycles.days_before(t, t.rules[row.rule], row, step, 7 * weeks)
            around[count] = precedents.read(t, row, other, known)
            count += not math.isnan(around[count])
    if count < 2:
        return math.nan
    usual = trimmed_mean(around[:count])
    return (value - usual) / factor(season, season.share * usual)
