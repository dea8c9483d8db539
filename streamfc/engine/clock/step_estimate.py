"""Estimating the step from a series' last few times."""

import math

from streamfc._compiled import kernel
from streamfc._times import DAY, MONTH
from streamfc._types import Floats
from streamfc.engine.clock import sessions
from streamfc.engine.clock.days import is_weekend
from streamfc.engine.clock.state import (
    BUSINESS_DAYS,
    MONTHS,
    RECENT,
    SECONDS,
    Clock,
    ClockSettings,
    unit_for,
)
from streamfc.engine.clock.zones import offset
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import sort

# The steps that people choose, in seconds, minutes, hours, or tenths, hundredths … of a second.
ROUND_STEPS = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 24.0, 25.0, 30.0, 40.0, 45.0)
ROUND_UNITS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 60.0, 3600.0)
# A spacing within this share of a step counts as one step.
JITTER = 0.3
# A step within this share of a round one may be that one, learned from too few times.
NEARLY_ROUND = 0.005
# Up to this many pollers may read one source, each once a step. There are k of them if this share of the
# times recur k observations later, within this tolerance of one period, and if their spacings are this
# uneven.
MOST_POLLERS, RECURRING, PERIOD_JITTER, UNEVEN = 4, 0.7, 0.05, 3.0


@kernel
def estimate(t: Tables, rule: ClockSettings, clock: Clock) -> tuple[float, int, float]:
    """Return the step (NaN if all times are one), its unit, and the share of spacings of one step."""
    count = min(clock.arrivals, RECENT)
    gaps, weekends = t.work[:count], 0
    for k in range(count):
        gaps[k] = clock.times[k]
        weekends += is_weekend(gaps[k] + offset(t.calendars, rule, gaps[k]))
    sort(gaps)
    span, distinct, within = gaps[count - 1] - gaps[0], 0, False
    for k in range(count - 1 if rule.has_hours else 0):
        within |= gaps[k + 1] - gaps[k] > 5e-7 and _is_inside_session(t, rule, gaps[k], gaps[k + 1])
    for k in range(count - 1):  # The time between sessions is no step, unless there is no other.
        if gaps[k + 1] - gaps[k] > 5e-7 and (not within or _is_inside_session(t, rule, gaps[k], gaps[k + 1])):
            gaps[distinct] = gaps[k + 1] - gaps[k]
            distinct += 1
    if not distinct:
        return math.nan, SECONDS, 0.0
    gaps = _without_repeats(gaps[:distinct], t.work[RECENT : 2 * RECENT])
    distinct = len(gaps)
    sort(gaps)
    step, exact = _common_spacing(gaps)
    regular = 0
    for k in range(len(gaps)):
        gap = gaps[k]
        regular += abs(gap / step - 1) < JITTER
    months = round(step / MONTH)
    evenly = exact and distinct > 2 and step < 360 * DAY  # Every 28 or 30 days is not monthly.
    if (
        (months in (1, 2, 3, 4, 6) or (months and months % 12 == 0))
        and abs(step - months * MONTH) < 2.6 * DAY
        and not evenly
    ):
        return months * MONTH, MONTHS, regular / distinct
    step = _round_step(step, 1e-4 if exact else 0.02 + 0.3 / distinct)
    if step == DAY and not weekends and distinct >= 5 and span >= 7 * DAY:
        return step, BUSINESS_DAYS, regular / distinct
    return step, unit_for(rule, step), regular / distinct


@kernel
def rounded(step: float) -> float:
    """Return the round step that this one only just misses, or else this one."""
    return step if step > DAY or DAY % step == 0 else _round_step(step, NEARLY_ROUND)


@kernel
def _is_inside_session(t: Tables, rule: ClockSettings, earlier: float, later: float) -> bool:
    """Whether a spacing lies within a session. One from the opening does not: a first bar may be short."""
    if sessions.is_opening(t.calendars, rule, earlier):
        return False
    session = sessions.number_at(t.calendars, rule, earlier)
    return later - earlier < DAY - 3600 and 0 <= session == sessions.number_at(t.calendars, rule, later)


@kernel
def _without_repeats(gaps: Floats, work: Floats) -> Floats:
    """If several pollers take turns, return each one's own spacings; otherwise `gaps`, which are in order."""
    for pollers in range(2, min(MOST_POLLERS, len(gaps) // 2) + 1):
        periods, uneven = work[: len(gaps) - pollers + 1], 0
        for k in range(len(periods)):
            periods[k], shortest, longest = 0.0, math.inf, 0.0
            for own in range(k, k + pollers):
                periods[k] += gaps[own]
                shortest, longest = min(shortest, gaps[own]), max(longest, gaps[own])
            uneven += longest > UNEVEN * shortest
        sort(periods)
        period, recurring = periods[len(periods) // 2], 0
        for k in range(len(periods)):
            recurring += abs(periods[k] / period - 1) < PERIOD_JITTER
        # One outage lies in as many periods as there are pollers, so it takes more than that to show them.
        is_polled = recurring > pollers and min(recurring, uneven) >= RECURRING * len(periods)
        # A few observations a day are more likely a feed with opening hours.
        if is_polled and period < DAY / 2:
            return periods
    return gaps


@kernel
def _common_spacing(gaps: Floats) -> tuple[float, bool]:
    """Return the spacing of which the sorted gaps are mostly multiples, and whether most are exactly so."""
    step, quartile = gaps[(len(gaps) - 1) // 2], gaps[(len(gaps) - 1) // 4]
    if 1.7 * quartile < step and abs(step / quartile - round(step / quartile)) < 0.1 and step < 5 * quartile:
        step = quartile  # So many steps are skipped that the median spacing is several.
    exact = 0
    for k in range(len(gaps)):
        gap = gaps[k]
        exact += abs(gap - step * round(gap / step)) < 1e-4 * step + 5e-7 and gap > step / 2
    if exact >= 0.8 * len(gaps):
        return step, True
    for _ in range(2):
        total, steps = 0.0, 0
        for k in range(len(gaps)):
            gap = gaps[k]
            if gap < 4.5 * step:
                total, steps = total + gap, steps + round(gap / step)
        step = total / steps if steps else step
    return step, False


@kernel
def _round_step(step: float, tolerance: float) -> float:
    """Return the round step nearest to this one, if it is within a relative tolerance."""
    if step > 0.9 * DAY and abs(step - DAY * round(step / DAY)) <= max(3600.0, tolerance * step):
        return DAY * round(step / DAY)
    best, least = round(step * 1e6) / 1e6, tolerance + 5e-7 / step
    for unit in ROUND_UNITS:
        for count in ROUND_STEPS:
            # With few times, prefer 5 minutes to 6, and 1 minute to 45 seconds.
            miss = abs(unit * count / step - 1) * (1.0 if count in (1.0, 5.0, 10.0, 15.0, 30.0) else 2.0)
            if miss < least:
                best, least = round(unit * count * 1e6) / 1e6, miss
    if least > tolerance:  # Other divisors of a day, such as 90 s, are many, and so must be nearer.
        reach = min(tolerance, NEARLY_ROUND) * step
        for seconds in range(math.ceil(step - reach), math.floor(min(step + reach, DAY)) + 1):
            if DAY % seconds == 0:
                return float(seconds)
    return max(best, 1e-6)
