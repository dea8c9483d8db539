"""The few leads at which experts are scored and the network answers. Other leads are interpolated."""

import numpy as np

from streamfc._compiled import inlined, lanes, part, span
from streamfc._types import Floats
from streamfc.method import JUDGED_LEAD, NEAR_LEADS

KNOTS = (1, 3, JUDGED_LEAD, 48, NEAR_LEADS)
MOST_KNOTS = len(KNOTS)
# Every series has this many, whatever its horizon is. The last is the default horizon.
NEAR_KNOTS = 3
JUDGED_KNOT = NEAR_KNOTS - 1
# Experts are also judged by their errors at this other knot. The far ones are whole days of hourly steps, at
# which an expert that knows no season looks as good as one that does, so they take none of each other.
NEARER = tuple(min(max(knot - 1, 0), JUDGED_KNOT) for knot in range(MOST_KNOTS))
# How far each lead from 1 lies from the knot before it to the next, on a logarithmic scale.
_PLACES = np.interp(np.log(np.arange(1, NEAR_LEADS + 1)), np.log(KNOTS), np.arange(MOST_KNOTS))
SHARES = _PLACES - (np.ceil(_PLACES) - 1)
_FIRST_RAMP, _SECOND_RAMP = (np.clip(_PLACES[:JUDGED_LEAD] - knot, 0, 1) for knot in range(2))


def count_for(horizon: int) -> int:
    return max(sum(knot < horizon for knot in KNOTS[:-1]) + 1, NEAR_KNOTS)


@inlined
def interpolate(at_knots: Floats, out: Floats) -> None:
    """Write a number for each lead. Beyond the last knot, that one's holds."""
    first, second, third = at_knots[0], at_knots[1], at_knots[2]
    for lead in lanes(JUDGED_LEAD):  # In one loop, since a processor is slow to read what it wrote in pieces.
        near = first + (second - first) * span(_FIRST_RAMP)[lead]
        out[lead] = near + (third - near) * span(_SECOND_RAMP)[lead]
    for knot in range(NEAR_KNOTS, len(at_knots)):
        start, count = KNOTS[knot - 1], KNOTS[knot] - KNOTS[knot - 1]
        own, shares = part(out, start, count), part(span(SHARES), start, count)
        before, change = at_knots[knot - 1], at_knots[knot] - at_knots[knot - 1]
        for lead in lanes(count):
            own[lead] = before + change * shares[lead]
    for lead in range(NEAR_LEADS, len(out)):
        out[lead] = out[NEAR_LEADS - 1]
