"""The leads of a long horizon that lie beyond those which the experts forecast.

They are read from the series' last outlook, which is worked out off the hot path. Each value since then has
moved the experts' furthest forecasts away from that outlook, and the far leads move by a share of that gap.
The share plays the part of ψ: it is 1 where a change of level lasts, and fades where it does not.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import in_python, inlined, kernel
from streamfc._types import Floats
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import doubles, singles
from streamfc.engine.memory.vectors import clip, copy, row_of
from streamfc.method import NEAR_LEADS

# The gap is a mean over this many of the experts' last leads.
JOINED = 168
# What is left of it at the very last one has halved this many leads later.
SEAM = 12.0
# A series that has left its outlook may stay away, or go as far again, whatever the experts expect. So the
# limit on that side lies at least this many times as far out as the first so many leads are from the outlook.
STRAYING, STRAY_LEADS = 2.0, 12
# What changes smoothly with the lead is held at knots, each this share further out than the last.
KNOT_GROWTH = 0.2


class Far(NamedTuple):
    path: Annotated[Floats, doubles("steps")]  # the forecasts of the steps after the outlook's origin
    shares: Annotated[Floats, doubles("knots")]  # of the gap
    reaches: Annotated[Floats, doubles("lines", "knots")]  # how far each limit lies from the forecast,
    factors: Annotated[Floats, singles("steps")]  # which at each step is multiplied by this


@inlined
def next_knot(lead: int) -> int:
    """The first knot is at NEAR_LEADS."""
    return lead + int(lead * KNOT_GROWTH)


def knots_for(horizon: int) -> list[int]:
    knots = [NEAR_LEADS]
    while knots[-1] < horizon:
        knots.append(in_python(next_knot)(knots[-1]))
    return knots


@kernel
def write(
    t: Tables, rule: ForecastSettings, row: ForecastRow, origin: int, near: Floats, floor: float, out: Floats
) -> None:
    """Write a whole horizon's forecasts and limits, from those of the experts' leads in `near`."""
    h, held = rule.horizon, row.forecast.far
    for line in range(1 + 2 * rule.levels):
        copy(row_of(near, line, rule.leads)[: min(h, rule.leads)], row_of(out, line, h))
    if h <= rule.leads:
        return
    if held.block.size and origin >= held.origin:
        _follow(rule, view(Far, numbers_of(t, held.block), held), origin - held.origin, out)
    else:
        _hold(rule, out)
    for line in range(1 + 2 * rule.levels):
        numbers = row_of(out, line, h)[NEAR_LEADS:]
        for lead in range(len(numbers)):
            numbers[lead] = clip(numbers[lead], floor, 1e308)


@inlined
def _hold(rule: ForecastSettings, out: Floats) -> None:
    """With no outlook as yet, the last forecast holds, and its limits widen as a random walk's do."""
    last = out[NEAR_LEADS - 1]
    for line in range(1 + 2 * rule.levels):
        numbers = row_of(out, line, rule.horizon)
        for lead in range(NEAR_LEADS, rule.horizon):
            numbers[lead] = last + (numbers[NEAR_LEADS - 1] - last) * math.sqrt((lead + 1) / NEAR_LEADS)


@inlined
def _follow(rule: ForecastSettings, far: Far, age: int, out: Floats) -> None:
    h, last, end = rule.horizon, NEAR_LEADS - 1, len(far.path) - 1
    gap, stray = _gap(far, age, out, NEAR_LEADS - JOINED, NEAR_LEADS), _gap(far, age, out, 0, STRAY_LEADS)
    seam = out[last] - far.path[min(age + last, end)] - gap
    knot, first = 0, NEAR_LEADS
    while first < h:
        after = next_knot(first)
        slope = (far.shares[knot + 1] - far.shares[knot]) / (after - first)
        for lead in range(first, min(after, h)):
            share, fading = far.shares[knot] + slope * (lead + 1 - first), SEAM / (SEAM + lead - last)
            out[lead] = far.path[min(age + lead, end)] + share * gap + fading * seam
        for line in range(2 * rule.levels):
            limit, reaches = row_of(out, 1 + line, h), row_of(far.reaches, line, len(far.shares))
            sign = 1.0 if line % 2 else -1.0
            least, slope = sign * STRAYING * stray, (reaches[knot + 1] - reaches[knot]) / (after - first)
            step = abs(limit[last] - out[last]) - max(reaches[0] * far.factors[min(age + last, end)], least)
            for lead in range(first, min(after, h)):
                reach = (reaches[knot] + slope * (lead + 1 - first)) * far.factors[min(age + lead, end)]
                reach = max(reach, least) + step * SEAM / (SEAM + lead - last)
                limit[lead] = out[lead] + sign * max(reach, 0.0)
        knot, first = knot + 1, after


@inlined
def _gap(far: Far, age: int, out: Floats, first: int, end: int) -> float:
    """Return how far the experts' forecasts at these leads lie from the outlook, as a mean."""
    gap = 0.0
    for lead in range(first, end):
        gap += (out[lead] - far.path[min(age + lead, len(far.path) - 1)]) / (end - first)
    return gap
