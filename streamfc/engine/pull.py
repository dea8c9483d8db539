"""A series whose large departures have tended to last has its forecast pulled towards its last value.

The pull is a regression of the next error on the gap between the last value and the forecast, in the
series' own units, where a burst weighs most. The present gap counts against the evidence, as in the
Vovk-Azoury-Warmuth forecaster, so a spike far larger than any departure before it pulls nothing.
"""

import math

from streamfc._jit import inlined
from streamfc._types import Floats
from streamfc.arima.transform import BoxCox, forward, inverse
from streamfc.engine.block import BASE, COUNT, DECAY, EVIDENCE, GAP, LASTING, PULL, RAW_SCALE, clip

# In mean absolute errors: a gap of LARGE counts half, and one below SMALL not at all.
SMALL, LARGE = 2.0, 4.0
SCALE_MEMORY, MEMORY = 200.0, 300.0


@inlined
def update(s: Floats, transform: BoxCox, value: float, centre: float) -> None:
    """Take a value, and set the pull on `centre`, the next forecast once transformed.

    LASTING is the regression's slope, and EVIDENCE the root of the discounted sum of squared gaps.
    """
    error, gap = value - s[BASE], s[GAP]
    s[BASE] = inverse(transform, centre)
    s[GAP] = s[PULL] = s[DECAY] = 0.0
    if math.isnan(error) or not s[COUNT]:
        return
    s[EVIDENCE] *= 1 - 0.5 / MEMORY
    size = math.sqrt(_weight(s, gap)) * abs(gap)
    if size:
        s[EVIDENCE] = math.hypot(s[EVIDENCE], size)
        s[LASTING] += (clip(error / gap, -3.0, 4.0) - s[LASTING]) * (size / s[EVIDENCE]) ** 2
    most = 7 * s[RAW_SCALE] if s[RAW_SCALE] else math.inf
    s[RAW_SCALE] += (min(abs(error), most) - s[RAW_SCALE]) / min(s[COUNT], SCALE_MEMORY)
    s[GAP] = gap = value - s[BASE]
    weight = _weight(s, gap)
    if weight and s[LASTING] > 0:
        s[DECAY] = min(s[LASTING] * (s[EVIDENCE] / math.hypot(s[EVIDENCE], gap)) ** 2, 1.0) * weight
        s[PULL] = forward(transform, s[BASE] + s[DECAY] * gap) - centre


@inlined
def _weight(s: Floats, gap: float) -> float:
    return float(1 / (1 + (LARGE * s[RAW_SCALE] / gap) ** 2)) if abs(gap) > SMALL * s[RAW_SCALE] else 0.0
