"""Keeping score, as a consumer would that took the last message of each origin."""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._times import DAY, MONTH, WEEK
from streamfc._types import Floats, Ints
from streamfc.engine.clock.angles import nearest
from streamfc.engine.clock.state import BUSINESS_DAYS, DAYS, MONTHS, SECONDS
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, numbers_of, spans
from streamfc.engine.memory.vectors import copy, fill, row_of
from streamfc.engine.scorecard.state import (
    ABSOLUTE,
    COUNT,
    COVERED,
    ERROR,
    LEADS,
    NAIVE,
    NAIVE_COUNT,
    PAIRED,
    SEASONAL,
    SEASONAL_COUNT,
    SLOT,
    SUMS,
    Card,
    Origin,
    ScorecardRow,
    ScorecardSettings,
    Waiting,
)
from streamfc.method import OTHER_STEP

# Distances are kept to single precision, and so much longer, so that a value on a limit is within it.
OUTWARD = 1 + 2e-7


@inlined
def note(t: Tables, rule: ScorecardSettings, row: ScorecardRow, numbers: Floats) -> None:
    """These numbers are being published."""
    card, n, value = view(Card, numbers_of(t, row.scorecard), rule), row.history.n, row.forecast.value
    origin, lower = card.origin, (1 + 2 * rule.widest) * rule.horizon * (rule.levels > 0)
    if n != origin.n:
        _add_origin(t, rule, row, card, card.sums)
    if n != origin.n + 1 or row.clock.time != origin.time + origin.step:
        _pass_over(t, rule, row)
    origin.n, origin.time, origin.value = n, row.clock.time, value
    for k in range(LEADS):
        slot = _slot(rule, k, n)
        if slot >= 0:
            own, at = view(Waiting, row_of(card.slots, slot, SLOT)), rule.scored_leads[k] - 1
            own.forecast, own.value = numbers[at], value
            if lower:
                own.below = OUTWARD * (numbers[at] - numbers[lower + at])
                own.above = OUTWARD * (numbers[lower + rule.horizon + at] - numbers[at])


@inlined
def fetch_season(t: Tables, row: ScorecardRow) -> None:
    """Start fetching the value of a season before the origin, which is seldom in the cache."""
    if row.scorecard.size:
        origin = view(Origin, numbers_of(t, row.scorecard))
        history.fetch(t, row, max(origin.n - origin.season, 0))


@inlined
def _slot(rule: ScorecardSettings, k: int, origin: int) -> int:
    """Return where a lead's forecast from an origin is kept, or -1 if it is not."""
    if rule.strides[k] != 1:
        if not rule.strides[k] or history.remainder(origin, rule.strides[k]):
            return -1
        origin //= rule.strides[k]
    return int(rule.first_slots[k] + history.remainder(origin, rule.first_slots[k + 1] - rule.first_slots[k]))


@inlined
def _add_origin(t: Tables, rule: ScorecardSettings, row: ScorecardRow, card: Card, sums: Floats) -> None:
    n, value, season = card.origin.n, card.origin.value, card.origin.season
    seasonal = abs(_error(rule, value, history.read(t, row, n - season))) if season else math.nan
    for k in range(LEADS):
        lead = rule.scored_leads[k]
        slot = _slot(rule, k, n - lead) if n > lead else -1
        if slot < 0:
            continue
        made = view(Waiting, row_of(card.slots, slot, SLOT))
        error, naive = _error(rule, value, made.forecast), abs(_error(rule, value, made.value))
        if 0 < season < lead:
            seasonal = abs(_error(rule, value, history.read(t, row, n + -lead // season * season)))
        if not math.isnan(error):
            own = row_of(sums, k, SUMS)
            own[COUNT] += 1
            own[ERROR] += error
            own[ABSOLUTE] += abs(error)
            own[COVERED] += 1.0 if -made.below <= error <= made.above else 0.0
            if not math.isnan(naive):
                own[NAIVE_COUNT] += 1
                own[NAIVE] += naive
            if not math.isnan(seasonal):
                own[SEASONAL_COUNT] += 1
                own[SEASONAL] += seasonal
                own[PAIRED] += abs(error)


@inlined
def _error(rule: ScorecardSettings, value: float, forecast: float) -> float:
    return nearest(value - forecast, 0.0, rule.circular) if rule.circular else value - forecast


@kernel
def _pass_over(t: Tables, rule: ScorecardSettings, row: ScorecardRow) -> None:
    """Origins may have been skipped. If the steps have been numbered anew, no forecast waits any more."""
    card, n, clock = view(Card, numbers_of(t, row.scorecard), rule), row.history.n, row.clock
    origin = card.origin
    if abs(clock.step - origin.step) > OTHER_STEP * origin.step > 0:
        fill(card.sums, 0.0)
    has_slipped = (
        clock.unit == SECONDS and abs(clock.time - origin.time - (n - origin.n) * clock.step) > clock.step / 2
    )
    if has_slipped or not 0 <= n - origin.n <= rule.horizon:
        fill(card.slots, math.nan)
    else:
        for skipped in range(origin.n + 1, n):
            for k in range(rule.scored):
                slot = _slot(rule, k, skipped)
                if slot >= 0:
                    fill(row_of(card.slots, slot, SLOT), math.nan)
    origin.step, origin.season = clock.step, season_of(rule, row)


@inlined
def season_of(rule: ScorecardSettings, row: ScorecardRow) -> int:
    """Return the steps in a day; for longer steps those in a week, or else a year; or 0 if uneven."""
    unit, step = row.clock.unit, row.clock.step
    if unit == BUSINESS_DAYS:
        return rule.open_days
    if not step > 0 or unit not in (SECONDS, DAYS, MONTHS):
        return 0
    length = DAY if step < DAY else WEEK if step < WEEK else 12 * MONTH if unit == MONTHS else 52 * WEEK
    return int(min(length / step + 0.5, 2e9))


@kernel_entry
def read_sums(tables: Tables, rows: Ints, out: Floats) -> None:
    """Write each of these series' sums, with its origin's value counted in."""
    t, sums = spans(tables), span(out)
    for k in range(len(rows)):
        row: ScorecardRow = t.rows[rows[k]]
        rule: ScorecardSettings = t.rules[row.rule]
        if rule.scored:
            card, own = view(Card, numbers_of(t, row.scorecard), rule), row_of(sums, k, LEADS * SUMS)
            copy(card.sums, own)
            _add_origin(t, rule, row, card, own)
