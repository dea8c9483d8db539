"""The Box-Cox transform, and when to use it."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel_entry
from streamfc._types import Floats

# The spread must grow with the level by this many standard errors before a transform is used.
EVIDENCE = 2.0
LARGEST = 1e300
# At least this share of the values must be above zero.
LEAST_POSITIVE = 0.75
# The log of the level must vary by this much.
LEAST_RANGE = 0.1


class BoxCox(NamedTuple):
    """z = (yᵖᵒʷᵉʳ - 1) / power, or log y at power 0; power 1 leaves y as it is.

    Outside `low` … `high` it goes on as a straight line, so that a zero in a logged series has a
    finite image, and a wide limit does not come back as an astronomical one.
    """

    power: float = 1.0
    low: float = 0.0
    high: float = math.inf

    @property
    def name(self) -> str:
        return "none" if self.power == 1 else "log" if self.power == 0 else f"Box-Cox, λ = {self.power:g}"

    def apply(self, values: Floats) -> Floats:
        out = np.array(values, dtype=float)
        if self.power != 1:
            _apply_all(self, out)
        return out

    def invert(self, values: Floats) -> Floats:
        out = np.array(values, dtype=float)
        if self.power != 1:
            _invert_all(self, out)
        return out


@inlined
def forward(b: BoxCox, y: float) -> float:
    if b.power == 1:
        return y
    if not b.low and (y < 0 or (y == 0 and b.power <= 0)):
        return math.nan
    edge = b.low if y < b.low else b.high if y > b.high else y
    z = _curve(b.power, edge) + (0.0 if edge == y else (y - edge) * math.pow(edge, b.power - 1))
    return -LARGEST if z < -LARGEST else LARGEST if z > LARGEST else z


@inlined
def inverse(b: BoxCox, z: float) -> float:
    return z if b.power == 1 else _inverse(b, z, _curve(b.power, b.low), _curve(b.power, b.high))


@inlined
def invert_all(b: BoxCox, values: Floats) -> None:
    if b.power != 1:
        low, high = _curve(b.power, b.low), _curve(b.power, b.high)
        for i in range(len(values)):
            values[i] = _inverse(b, values[i], low, high)


@inlined
def _inverse(b: BoxCox, z: float, low: float, high: float) -> float:
    """`low` and `high` are the images of the transform's own."""
    if z <= low:
        return b.low + (z - low) * math.pow(b.low, 1 - b.power) if b.low else 0.0
    if z >= high:
        return b.high + (z - high) * math.pow(b.high, 1 - b.power) if b.high < math.inf else math.inf
    if b.power == 0.5:
        return (1 + z / 2) ** 2
    return math.pow(1 + b.power * z, 1 / b.power) if b.power else math.exp(z)


@inlined
def _curve(power: float, y: float) -> float:
    if power == 0.5:
        return 2 * (math.sqrt(y) - 1)
    return (math.pow(y, power) - 1) / power if power else math.log(y)


@kernel_entry
def _apply_all(b: BoxCox, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = forward(b, values[i])


@kernel_entry
def _invert_all(b: BoxCox, values: Floats) -> None:
    invert_all(b, values)


def choose_transform(values: Floats, period: int = 1) -> BoxCox:
    """Return the log, the square root or nothing, by how the spread grows with the level.

    If the spread of short stretches goes as levelᵇ, the power 1 - b evens it out. A series with zeros
    gets at most the square root, and none if they are common: its median would then be near zero.
    """
    known = values[~np.isnan(values)]
    length = period if 4 <= period <= len(known) // 3 else 8
    positive = known[known > 1e-16]
    if len(known) < 3 * length or known.min() < 0 or len(positive) < LEAST_POSITIVE * len(known):
        return BoxCox()
    if known.min() > math.exp(-LEAST_RANGE) * known.max():
        return BoxCox()
    stretches = known[len(known) % length :].reshape(-1, length) / known.max()
    spread = np.abs(np.diff(stretches, 2)).mean(axis=1)
    level = np.median(stretches, axis=1)
    varied = (spread > 1e-12) & (level > 0)  # Rounding grows with the level too, and is no reason.
    level, spread = np.log(level[varied]), np.log(spread[varied])
    if len(level) < 3 or np.ptp(level) < LEAST_RANGE:
        return BoxCox()
    level, spread = level - level.mean(), spread - spread.mean()
    slope = level @ spread / (level @ level)
    # A few stretches may lie near a line by chance, so their scatter is taken as at least that of sampling.
    scatter = max(np.sum((spread - slope * level) ** 2) / (len(level) - 2), 1 / length)
    error = np.sqrt(scatter / (level @ level))
    if slope < max(0.3, EVIDENCE * error):
        return BoxCox()
    power = 0.0 if slope > 0.85 and len(positive) == len(known) else 0.5
    return BoxCox(power, float(positive.min()) / 2, float(known.max()) * 2)
