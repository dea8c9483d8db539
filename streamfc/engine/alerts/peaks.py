"""How far each of a series' windows usually gets.

Time is cut into stretches, and the largest size in each of the last few is kept. The usual peak is the
largest of those, but no more than a multiple of their median. So one incident, or four, can raise it only a
little, however large they were; and what comes in most stretches is soon usual, however large it is.
"""

import math
from typing import Annotated

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats, Ints
from streamfc.engine.alerts.windows import COUNT, LONG, SHORT, stretching
from streamfc.engine.memory.structs import Int32, Struct, counts, shorts, singles
from streamfc.engine.memory.vectors import clip

STRETCHES = 9
# A stretch is this share of the values so far, and no shorter than so many.
STRETCH_SHARE, SHORTEST = 1 / 6, 8
# Nor longer than these: for the windows before SHORT, and for the others.
LONGEST = 425, 1350
OVER_MEDIAN = 1.5
# One side's usual peak is at least this share of the other's.
OTHER_SIDE = 0.75
# A past peak is kept as its logarithm, in these many parts of a doubling, plus ONE. Zero stands for no size.
PARTS, ONE, LARGEST = 15.0, 16384, 1e37


class Peaks(Struct):
    """A window's places are twice its number, plus 1 if above."""

    count: Int32  # of the values seen
    stretches: Annotated[Ints, counts(2)]  # that have ended, of either length
    taken: Annotated[Ints, counts(2)]  # values in the present one
    present: Annotated[Floats, singles(2 * COUNT)]  # the largest sizes in it
    usual: Annotated[Floats, singles(2 * COUNT)]
    past: Annotated[Ints, shorts(2 * COUNT * STRETCHES)]


@inlined
def usual(p: Peaks, window: int, size: float) -> float:
    """Return the usual peak on the side that the sign of `size` gives."""
    own = int(size > 0)
    return float(max(p.usual[2 * window + own], OTHER_SIDE * p.usual[2 * window + 1 - own]))


@inlined
def note(p: Peaks, window: int, size: float) -> None:
    place = 2 * window + int(size > 0)
    p.present[place] = max(p.present[place], min(abs(size), LARGEST))


@inlined
def move_on(p: Peaks, step: float) -> None:
    p.count = min(p.count + 1, 1 << 30)
    for kind in range(2):
        p.taken[kind] += 1
        longest = LONGEST[1] * stretching(LONG, step) if kind else LONGEST[0]
        if p.taken[kind] >= min(max(int(STRETCH_SHARE * (p.count - p.taken[kind])), SHORTEST), longest):
            _end_stretch(p, kind)


@kernel
def _end_stretch(p: Peaks, kind: int) -> None:
    slot, count = p.stretches[kind] % STRETCHES, min(p.stretches[kind] + 1, STRETCHES)
    p.stretches[kind], p.taken[kind] = p.stretches[kind] + 1, 0
    for place in range(2 * SHORT * kind, 2 * (COUNT if kind else SHORT)):
        first, size = place * STRETCHES, p.present[place]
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


@inlined
def rescale(p: Peaks, ratio: float) -> None:
    """Multiply those of the windows before SHORT, whose unit has changed."""
    for place in range(2 * SHORT):
        p.present[place] = min(p.present[place] * ratio, LARGEST)
        p.usual[place] = min(p.usual[place] * ratio, LARGEST)
        for k in range(place * STRETCHES, (place + 1) * STRETCHES):
            moved = p.past[k] + PARTS * math.log2(ratio)
            p.past[k] = int(clip(moved, 1.0, ONE + PARTS * math.log2(LARGEST))) if p.past[k] else 0
