"""How large a series' largest errors usually are.

Time is cut into stretches, and the largest size in each of the last few is kept. The usual peak is the
largest of those, but no more than a multiple of their median. So one incident, or four, can raise it only a
little, however large they were; and what comes in most stretches is soon usual, however large it is.
"""

import math
from typing import Annotated

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats, Ints
from streamfc.engine.memory.structs import Int32, Struct, doubles, shorts

# Three measures of an error, each with a place for either side: the measure's number, plus 1 if above.
SUDDEN, LOCAL, LASTING = 0, 2, 4
PLACES = 6
STRETCHES = 9
# A stretch is this share of the values so far, within these bounds.
STRETCH_SHARE, SHORTEST, LONGEST = 1 / 6, 8, 400
OVER_MEDIAN = 1.5
# One side's usual peak is at least this share of the other's.
OTHER_SIDE = 0.5
# A past peak is kept as its logarithm, in these many parts of a doubling, plus ONE. Zero stands for no size.
PARTS, ONE = 15.0, 16384


class Peaks(Struct):
    count: Int32  # of the values seen
    stretches: Int32  # that have ended
    left: Int32 = SHORTEST  # values until the present one does
    present: Annotated[Floats, doubles(PLACES)]  # the largest sizes in it
    usual: Annotated[Floats, doubles(PLACES)]
    past: Annotated[Ints, shorts(PLACES * STRETCHES)]


@inlined
def usual(p: Peaks, measure: int, size: float) -> float:
    """Return the usual peak on the side that the sign of `size` gives."""
    own = int(size > 0)
    return float(max(p.usual[measure + own], OTHER_SIDE * p.usual[measure + 1 - own]))


@inlined
def note(p: Peaks, measure: int, size: float) -> None:
    place = measure + int(size > 0)
    p.present[place] = max(p.present[place], abs(size))


@inlined
def move_on(p: Peaks) -> None:
    p.count, p.left = min(p.count + 1, 1 << 30), p.left - 1
    if p.left <= 0:
        _end_stretch(p)


@kernel
def _end_stretch(p: Peaks) -> None:
    slot, p.stretches = p.stretches % STRETCHES, p.stretches + 1
    p.left, count = min(max(int(STRETCH_SHARE * p.count), SHORTEST), LONGEST), min(p.stretches, STRETCHES)
    for place in range(PLACES):
        first, size = place * STRETCHES, min(p.present[place], 1e308)
        p.past[first + slot] = ONE + math.ceil(PARTS * math.log2(size)) if size > 0 else 0
        largest = median = 0
        for k in range(first, first + count):
            as_large = 0
            for other in range(first, first + count):
                as_large += p.past[other] >= p.past[k]
            largest = max(largest, p.past[k])
            median = max(median, p.past[k] if 2 * as_large >= count else 0)
        p.present[place], p.usual[place] = 0.0, min(_size(largest), OVER_MEDIAN * _size(median))


@inlined
def _size(kept: int) -> float:
    return float(2.0 ** ((kept - ONE) / PARTS)) if kept else 0.0
