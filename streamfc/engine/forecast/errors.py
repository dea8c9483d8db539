"""Each expert's record: the mean size of its recent and of its usual errors, at each knot.

The forecasts for a knot wait in a ring, with a slot for each step until they can be scored. They and the
records are in units of the series' usual change, so singles will do for any series. Experts are *columns*:
the smoothers, then the plan's, then unused ones up to a multiple of four.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, lanes
from streamfc._types import Floats, Ints
from streamfc.engine.forecast.kinds import LAST_VALUE, SMOOTHERS
from streamfc.engine.forecast.knots import JUDGED_KNOT, KNOTS
from streamfc.engine.memory.structs import doubles, singles, small_ints
from streamfc.engine.memory.vectors import clip, row_of

# Recent errors are averaged over this many steps. Errors at a far lead overlap, so there they are averaged
# over so many times the lead, and usual ones over so many.
RECENT, RECENT_LEADS, USUAL_LEADS = 16.0, 2, 10
# At the judged lead they are also averaged over this share of the usual ones' steps. That is about a cycle,
# so it tells who was right at every time of day, and soon shows when that changes.
CYCLE_SHARE = 0.25
# One error counts as at most this many times the leading expert's, and so many usual changes more.
LARGEST, LARGEST_CHANGES = 12.0, 4.0
# But if a fitted expert foresaw a change to within this share, as a profile does a nightly job, errors count
# up to so many times as much.
FORESEEN, MORE = 0.25, 20.0
# An error in an hour that is all but silent is enlarged by no more than the inverse of this.
QUIETEST = 0.1
# In usual changes, errors are taken to be at least the first, and no distance to be over the second.
LEAST, FURTHEST = 0.003, 1e9
FIRST_SLOTS = tuple(sum(KNOTS[:knot]) for knot in range(len(KNOTS) + 1))


class Errors(NamedTuple):
    values: Annotated[Floats, doubles("slots")]  # the last value at each slot's origin,
    units: Annotated[
        Floats, doubles("slots")
    ]  # and the usual change then; 0 if unused, and negative in a gap
    forecasts: Annotated[Floats, singles("slots", "columns")]  # less that value
    recent: Annotated[Floats, singles("knots", "columns")]
    usual: Annotated[Floats, singles("knots", "columns")]
    last_cycle: Annotated[Floats, singles("columns")]
    counts: Annotated[Floats, singles("knots")]
    # As the last forecast found them:
    sizes: Annotated[Floats, singles("knots")]  # the least usual error,
    leaders: Annotated[Ints, small_ints("knots")]  # and the expert that has it, which is said to lead


@inlined
def slot_for(knot: int, step: int) -> int:
    """Return the slot of the forecasts made for `step`, which those made at `step` then take."""
    return FIRST_SLOTS[knot] + step % KNOTS[knot]


@inlined
def in_units(distance: float, unit: float) -> float:
    return clip(distance / unit, -FURTHEST, FURTHEST)


@inlined
def score(
    e: Errors, knot: int, slot: int, value: float, unit: float, experts: int, memory: float, season: float
) -> float:
    """Take the value that a slot's forecasts were for, and return the leading expert's error.

    `unit` is today's usual change, since the slot's may date from before the series had changed at all.
    `season` is the factor of its errors at this time of day, which is taken out of the recent ones.
    """
    actual, ratio = in_units(value - e.values[slot], unit), in_units(e.units[slot], unit)
    columns, leader, count = len(e.usual) // len(e.counts), e.leaders[knot], e.counts[knot] + 1
    forecasts = row_of(e.forecasts, slot, columns)
    recent, usual = row_of(e.recent, knot, columns), row_of(e.usual, knot, columns)
    quickly = 1 / min(count, max(RECENT, RECENT_LEADS * KNOTS[knot]))
    # At first an error counts in proportion to its number, since the earliest are of experts that knew least.
    slowly = 1 / min((count + 1) / 2, max(memory, USUAL_LEADS * KNOTS[knot]))
    most = LARGEST * max(e.sizes[knot], recent[leader]) + LARGEST_CHANGES
    per_season = 1 / max(season, QUIETEST)
    unforeseen, least, shrink = abs(actual - ratio * forecasts[LAST_VALUE]), math.inf, 1.0
    for column in range(SMOOTHERS, experts if unforeseen > most else 0):
        least = min(least, abs(actual - ratio * forecasts[column]))
    if least < FORESEEN * unforeseen:
        most, shrink = most * MORE, min(most * MORE / unforeseen, 1.0)
    by_cycle = (knot == JUDGED_KNOT) / min(count, CYCLE_SHARE * memory)
    for column in lanes(columns):
        size = min(abs(actual - ratio * forecasts[column]) * shrink, most)
        recent[column] += (min(size * per_season, most) - recent[column]) * quickly
        usual[column] += (size - usual[column]) * slowly
        e.last_cycle[column] += (size - e.last_cycle[column]) * by_cycle
    e.counts[knot] = count
    return actual - ratio * float(forecasts[leader])


@inlined
def rounding(value: float) -> float:
    """Return the size below which an error about `value` is no more than rounding."""
    return 1e-12 * abs(value) + 1e-300
