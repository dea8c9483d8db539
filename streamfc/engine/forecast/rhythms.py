"""How the size of the errors varies with the time of day, the day of the week, or any other cycle.

A rhythm is cut into parts, such as the hours of the day. Each part has a factor: the mean size of its errors
over that of all parts, shrunk towards 1 while there are few. A step's limits are multiplied by its parts'
factors. The hours that are hard to forecast one step ahead need not be those that are hard a day ahead, so
each near lead has factors of its own. Further leads share them in bands, learned at the band's first lead.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel, lanes
from streamfc._times import DAY, MONDAY
from streamfc._types import Floats, Ints
from streamfc.engine.clock import cycles
from streamfc.engine.forecast.scratch import scratch
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings, next_band
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Struct, singles
from streamfc.engine.memory.vectors import fill, row_of

# A part's errors are averaged over about this many cycles, or this many errors if that is more.
CYCLES, LEAST_MEMORY = 14.0, 40.0
# A factor of 1 counts as this many errors, in a part of one step. Neighbouring errors say less than distant
# ones, so it is more in a longer part, and at a longer lead.
PRIOR = 6.0
# Errors that are zero all night must still leave the limits some width, and something to divide by.
LEAST_FACTOR = 0.02
# An error counts as at most this many times its expected size, reckoned with a factor of at least this.
LARGEST, QUIET_FACTOR = 8.0, 0.3


class RhythmHead(Struct):
    """The fields of a `Rhythm`."""

    period: int
    parts: int
    seconds: float


class Rhythms(NamedTuple):
    """Views of a plan's rhythms."""

    heads: Floats  # a `RhythmHead` for each
    parts: Floats  # a `Part` for each part of each
    places: Ints  # for each rhythm, the part of each step up to one beyond the horizon


class Part(NamedTuple):
    seen: Annotated[Floats, singles("bands")]  # how many errors
    sizes: Annotated[Floats, singles("bands")]  # their mean size
    factors: Annotated[Floats, singles("bands")]


@inlined
def _count(r: Rhythms) -> int:
    return len(r.heads) // size_of(RhythmHead)


@inlined
def _head(r: Rhythms, number: int) -> RhythmHead:
    return view(RhythmHead, r.heads[number * size_of(RhythmHead) :])


@inlined
def _part(rule: ForecastSettings, r: Rhythms, place: int) -> Part:
    return view(Part, r.parts[place * size_of(Part, rule) :], rule)


@kernel
def start(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, step: int) -> None:
    """Make a state of zeros that of a series which begins after `step`."""
    for place in range(row.forecast.rhythm_parts):
        fill(_part(rule, r, place).factors, 1.0)
    for lead in range(rule.leads + 1 if len(r.heads) else 0):
        _place(t, rule, row, r, step, lead)


@kernel
def move_on(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, step: int) -> None:
    """Make the places those of the steps after `step`. A part's factors change only once it has passed."""
    first = 0
    for number in range(_count(r)):
        places, passed = row_of(r.places, number, rule.leads + 1), r.places[number * (rule.leads + 1)]
        for lead in range(rule.leads):
            places[lead] = places[lead + 1]
        if places[0] != passed:
            _set_factors(rule, r, _head(r, number), first, passed, scratch(t, rule, row).tallies)
        first += _head(r, number).parts
    _place(t, rule, row, r, step, rule.leads)


@kernel
def _place(t: Tables, rule: ForecastSettings, row: ForecastRow, r: Rhythms, origin: int, lead: int) -> None:
    step, first = origin + lead + 1, 0
    local = cycles.local_time(t, rule, row, step) - MONDAY * DAY
    for number in range(_count(r)):
        head = _head(r, number)
        part = step % head.period * head.parts // head.period
        if head.seconds and not math.isnan(local):  # By the step's middle, which has the leeway too.
            middle = local + min(row.clock.step, head.seconds / head.parts) / 2
            part = int(middle % head.seconds / head.seconds * head.parts) % head.parts
        r.places[number * (rule.leads + 1) + lead] = first + part
        first += head.parts


@kernel
def _set_factors(
    rule: ForecastSettings, r: Rhythms, head: RhythmHead, first: int, place: int, work: Floats
) -> None:
    own, lead, least_prior = _part(rule, r, place), 0, PRIOR * (head.period / head.parts) ** 0.7
    totals, counts = row_of(work, 0, rule.bands), row_of(work, 1, rule.bands)
    fill(work, 0.0)
    for other in range(first, first + head.parts):
        seen, sizes, _ = _part(rule, r, other)
        for band in lanes(len(totals)):
            totals[band] += sizes[band]
            counts[band] += seen[band] > 0
    for band in range(rule.bands):
        total, count = totals[band], counts[band]
        if total > 0 and own.seen[band]:
            prior = least_prior * (1 + lead / 5)
            ratio = max(own.sizes[band] * count / total, LEAST_FACTOR**2)
            own.factors[band] = ratio ** (own.seen[band] / (own.seen[band] + prior))
        lead = next_band(lead + 1) - 1


@inlined
def factor(rule: ForecastSettings, r: Rhythms, band: int, lead: int) -> float:
    """Return a band's factor for the step `lead + 1` ahead."""
    product = 1.0
    for number in range(_count(r)):
        product *= _part(rule, r, r.places[number * (rule.leads + 1) + lead]).factors[band]
    return max(product, LEAST_FACTOR)


@kernel
def multiply(rule: ForecastSettings, r: Rhythms, ahead: bool, sizes: Floats) -> None:
    """Multiply each lead's size by its factor: that of the step at that lead if `ahead`, or of the next."""
    band, end = 0, next_band(1)
    for lead in range(len(sizes)):
        if lead + 1 == end:
            band, end = band + 1, next_band(end)
        sizes[lead] *= factor(rule, r, band, lead if ahead else 0)


@kernel
def learn(rule: ForecastSettings, r: Rhythms, errors: Floats, units: Floats) -> None:
    """Take the errors about the next step, by lead, and the mean size that each was expected to have."""
    band, lead = 0, 0
    while lead < len(errors):
        most = LARGEST * max(QUIET_FACTOR / factor(rule, r, band, 0), 1.0)
        size = min(abs(errors[lead]) / units[lead], most)
        for number in range(_count(r) if units[lead] > 0 else 0):
            head, own = _head(r, number), _part(rule, r, r.places[number * (rule.leads + 1)])
            own.seen[band] = min(own.seen[band] + 1, 1e6)
            memory = min(own.seen[band], max(CYCLES * head.period / head.parts, LEAST_MEMORY))
            own.sizes[band] += (size * own.factors[band] - own.sizes[band]) / memory
        band, lead = band + 1, next_band(lead + 1) - 1
