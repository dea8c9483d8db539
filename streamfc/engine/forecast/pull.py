"""A series whose large departures have tended to last has its forecast pulled towards its last value.

The pull is a regression of the next error on the gap between the last value and the forecast, in the
series' own units, where a burst weighs most. The present gap counts against the evidence, as in the
Vovk-Azoury-Warmuth forecaster, so a spike far larger than any departure before it pulls nothing.
"""

import math

from streamfc._compiled import inlined
from streamfc.arima.transform import BoxCox, forward, inverse
from streamfc.engine.memory.structs import Struct
from streamfc.engine.memory.vectors import clip

# In mean absolute errors: a gap of LARGE counts half, and one below SMALL not at all.
SMALL, LARGE = 2.0, 4.0
SCALE_MEMORY, MEMORY = 200.0, 300.0


class Pull(Struct):
    base: float  # the next forecast before the pull, in the series' own units
    gap: float  # the last value less that
    scale: float  # the mean absolute error, in those units
    lasting: float  # the regression's slope: the share of a gap that is still there a step later
    evidence: float  # the root of the discounted sum of squared gaps
    size: float  # what is added to the transformed forecast at lead 1,
    decay: float  # and the share of that which is left at each further lead


@inlined
def update(p: Pull, transform: BoxCox, value: float, centre: float, count: float) -> None:
    """Take a value, and set the pull on `centre`, the next forecast once transformed."""
    error, gap = value - p.base, p.gap
    p.base = inverse(transform, centre)
    p.gap = p.size = p.decay = 0.0
    if math.isnan(error) or not count:
        return
    p.evidence *= 1 - 0.5 / MEMORY
    size = math.sqrt(_weight(p, gap)) * abs(gap)
    if size:
        p.evidence = math.hypot(p.evidence, size)
        p.lasting += (clip(error / gap, -3.0, 4.0) - p.lasting) * (size / p.evidence) ** 2
    most = 7 * p.scale if p.scale else math.inf
    p.scale += (min(abs(error), most) - p.scale) / min(count, SCALE_MEMORY)
    p.gap = gap = value - p.base
    weight = _weight(p, gap)
    if weight and p.lasting > 0:
        p.decay = min(p.lasting * (p.evidence / math.hypot(p.evidence, gap)) ** 2, 1.0) * weight
        p.size = forward(transform, p.base + p.decay * gap) - centre


@inlined
def _weight(p: Pull, gap: float) -> float:
    return float(1 / (1 + (LARGE * p.scale / gap) ** 2)) if abs(gap) > SMALL * p.scale else 0.0
