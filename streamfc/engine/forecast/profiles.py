"""Seasonal profiles, read from the history: what the series did at this point of its last few cycles.

A trimmed mean keeps sharp shapes and ignores a spike. Each past cycle's level is taken out first, so that an
old shift of level does not come back as an edge in the profile.

For leads more than a cycle ahead, the last cycle has yet to happen. So the leads lie in tiers of one cycle
each: tier k skips k cycles, and adds what the series grows in that time. A step's profile is worked out
when it enters a tier, and then only moves up.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, lanes, span
from streamfc._types import Floats
from streamfc.engine.clock.cycles import NO_STEP
from streamfc.engine.forecast import dates, effects, precedents
from streamfc.engine.forecast.block import Running, SeasonHead
from streamfc.engine.forecast.scratch import LEVEL_SAMPLES, ProfileScratch
from streamfc.engine.forecast.state import ForecastRow
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import copy, row_of, trimmed_mean

# A past cycle's level is followed with a time constant of half a cycle, but no less than this.
LEAST_LEVEL_MEMORY = 12.0
# A step is idle if the last cycles were all zero there: this many, or at least this many if that is all.
IDLE_CYCLES, LEAST_IDLE_CYCLES = 7, 3


@kernel
def move_on(t: Tables, row: ForecastRow, x: Running, step: int, first: int) -> None:
    """Make an expert's profile that of the steps after `step`, leaving out any before `first`.

    The smoothing is exponential, and reads as far ahead as it lags.
    """
    season, ahead = view(SeasonHead, x.season), len(x.profile)
    for lead in lanes(ahead - 1):
        x.profile[lead] = x.profile[lead + 1]
    for lead in range(len(x.idle) - 1):
        x.idle[lead] = x.idle[lead + 1]
    for tier in range(len(x.smoothed)):
        lead = min((tier + 1) * season.period - season.width + 1, ahead)
        target, levels = step + lead, row_of(x.levels, tier, season.cycles)
        if target < first:
            continue
        raw = _value_at(t, row, season, levels, target + season.width - 1, tier, step)
        x.smoothed[tier] = _smoothed(x.smoothed[tier], raw, season.width)
        profile = season.share * (x.smoothed[tier] + tier * season.growth)
        x.profile[lead - 1] = _with_date(t, row, season, profile, target, tier)
        if season.idles:
            local = precedents.moment(t, row, season, target)
            x.idle[lead - 1] = _is_idle(t, row, season, target, local, tier, step) or (
                not math.isnan(local) and _is_idle(t, row, season, target, math.nan, tier, step)
            )
    for lead in range(season.period - season.width + 1, ahead):  # A far tier may start a few steps later.
        x.profile[lead] = x.profile[lead - 1] if math.isnan(x.profile[lead]) else x.profile[lead]


@inlined
def _with_date(
    t: Tables, row: ForecastRow, season: SeasonHead, profile: float, target: int, tier: int
) -> float:
    if not season.dates:
        return profile
    known = target - (tier + 1) * season.period + season.width - 1  # Whatever the horizon is.
    return profile + dates.factor(season, profile) * dates.effect(t, row, season, target, known)


@kernel
def _value_at(
    t: Tables, row: ForecastRow, season: SeasonHead, levels: Floats, target: int, skipped: int, known: int
) -> float:
    """Return the profile for step `target` from the steps up to `known`, or NaN if no cycle has a value.

    Targets must come in order, because `levels` (NaN at first) follows them.
    """
    cycles, scratch = len(levels), view(ProfileScratch, t.work)
    found, ranked, local = scratch.found, scratch.ranked, precedents.moment(t, row, season, target)
    if not math.isnan(local) and not _has_precedent(t, row, season, target, local, skipped, known):
        local = math.nan  # Before the first day of its kind, any day will do.
    count, outside, odd_cycle, odd_step = 0, 0, 0, NO_STEP
    for cycle in range(cycles):  # They lie far apart in memory, so all are asked for before one is read.
        scratch.steps[cycle] = precedents.step_for(t, row, season, target, local, skipped + cycle + 1)
        history.fetch(t, row, max(scratch.steps[cycle], 0))
    for cycle in range(cycles):
        step = scratch.steps[cycle]
        found[cycle] = precedents.read(t, row, step, known)
        if season.low < season.high and (found[cycle] < season.low or found[cycle] > season.high):
            outside, odd_cycle, odd_step = outside + 1, cycle, step
        if step == NO_STEP and not math.isnan(local):
            levels[cycle] = math.nan
    if outside == 1 and precedents.is_brief(t, row, season, odd_step):  # A few cycles would not trim it away.
        found[odd_cycle] = math.nan
    for cycle in range(cycles):
        if not math.isnan(found[cycle]):
            if math.isnan(levels[cycle]):
                levels[cycle] = _first_level(t, row, season, levels, cycle, target, skipped)
            ranked[count] = found[cycle] = found[cycle] - levels[cycle]
            count += 1
    if not count:
        return math.nan
    typical, started = trimmed_mean(ranked[:count]), 0
    for cycle in range(cycles):
        if not math.isnan(found[cycle]):
            levels[cycle] += (found[cycle] - typical) / max(season.period / 2, LEAST_LEVEL_MEMORY)
        if not math.isnan(levels[cycle]):
            ranked[started], started = levels[cycle], started + 1
    return typical + trimmed_mean(ranked[:started])


@inlined
def _has_precedent(
    t: Tables, row: ForecastRow, season: SeasonHead, target: int, local: float, skipped: int, known: int
) -> bool:
    for back in range(skipped + 1, skipped + season.cycles + 1):
        if not math.isnan(
            precedents.read(t, row, precedents.step_for(t, row, season, target, local, back), known)
        ):
            return True
    return False


@kernel
def _first_level(
    t: Tables, row: ForecastRow, season: SeasonHead, levels: Floats, cycle: int, target: int, skipped: int
) -> float:
    """Set a cycle's level by its typical distance from one whose level is known."""
    known = target - (skipped + 1) * season.period
    for other in range(len(levels) - 1, -1, -1):
        if not math.isnan(levels[other]):
            gaps, count = view(ProfileScratch, t.work).gaps, 0
            for sample in range(LEVEL_SAMPLES):
                at = target + sample * season.period // LEVEL_SAMPLES
                own = precedents.step_for(t, row, season, at, math.nan, skipped + cycle + 1)
                others = precedents.step_for(t, row, season, at, math.nan, skipped + other + 1)
                gaps[count] = precedents.read(t, row, own, known) - precedents.read(t, row, others, known)
                count += not math.isnan(gaps[count])
            return float(levels[other] + (trimmed_mean(gaps[:count]) if count else 0.0))
    return 0.0


@kernel
def _is_idle(
    t: Tables, row: ForecastRow, season: SeasonHead, target: int, local: float, skipped: int, known: int
) -> bool:
    """Whether it was zero on the last days of the target's kind, or with no `local` time, on any."""
    zeros = 0
    for back in range(skipped + 1, skipped + season.cycles + 1):
        step = precedents.step_for(t, row, season, target, local, back)
        value = effects.read(t, row, step) if step <= known else math.nan
        zeros += value == 0
        if zeros == IDLE_CYCLES or abs(value) > 0:
            return zeros == IDLE_CYCLES
    return zeros >= LEAST_IDLE_CYCLES


@kernel_entry
def trace(tables: Tables, index: int, numbers: Floats, levels: Floats, ahead: int, out: Floats) -> None:
    """Fill `out` with the unsmoothed profile of series `index`, up to `ahead` steps after its origin.

    Each step's is from earlier steps alone. `levels` has two rows of NaN, with a number for each cycle.
    """
    t, season = spans(tables), view(SeasonHead, span(numbers))
    row: ForecastRow = t.rows[index]
    own, at_origin = row_of(span(levels), 0, season.cycles), row_of(span(levels), 1, season.cycles)
    for i in range(len(out)):
        target = row.history.n + ahead - len(out) + 1 + i
        known = min(target - 1, row.history.n)
        tier, place = divmod(target - known - 1, season.period)
        if known == row.history.n and not place:  # Each tier reads the same cycles again.
            copy(at_origin if tier else own, own if tier else at_origin)
        out[i] = _value_at(t, row, season, own, target, tier, known)


@kernel_entry
def add_dates(tables: Tables, index: int, numbers: Floats, profile: Floats) -> None:
    """Add the effects of their dates to the profile of series `index`'s last steps."""
    t, season = spans(tables), view(SeasonHead, span(numbers))
    row: ForecastRow = t.rows[index]
    for i in range(len(profile)):
        profile[i] = _with_date(t, row, season, profile[i], row.history.n - len(profile) + 1 + i, 0)


@kernel_entry
def smooth(values: Floats, width: int) -> None:
    """Smooth a traced profile in place, as `move_on` does."""
    smoothed = math.nan
    for i in range(len(values)):
        values[i] = smoothed = _smoothed(smoothed, values[min(i + width - 1, len(values) - 1)], width)


@kernel
def _smoothed(smoothed: float, raw: float, width: int) -> float:
    """Where no cycle has a value, the last one holds."""
    if math.isnan(smoothed + raw):
        return smoothed if math.isnan(raw) else raw
    return smoothed + (raw - smoothed) / width
