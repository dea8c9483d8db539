"""A multiple of the network's width for each level, side and knot, which tracks the series' own misses.

A miss raises it, and every other step lowers it a little, so that it rests where misses are as rare as they
should be.
"""

from typing import Annotated, NamedTuple

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.forecast.knots import KNOTS
from streamfc.engine.forecast.state import UPPER, ForecastSettings
from streamfc.engine.memory.structs import singles
from streamfc.engine.memory.vectors import clip

# A miss at lead 1 widens its limit by this share. At longer leads misses come in runs, so each does less.
RATE, HALVING_LEAD = 0.03, 6.0
# Bounds on the log of a multiple.
LEAST, GREATEST = -1.0, 2.0
# After this many equal values in a row, nothing is learned: the limits will be needed as they were.
STUCK = 200


class Published(NamedTuple):
    """What was published at each origin that has a slot in `Errors`, in the terms of the forecasts there."""

    forecasts: Annotated[Floats, singles("slots")]
    distances: Annotated[Floats, singles("levels", 2, "slots")]  # of the limits from that


@inlined
def learn(rule: ForecastSettings, logs: Floats, p: Published, knot: int, slot: int, actual: float) -> None:
    """`logs` are those of the multiples, by level, side and knot."""
    error, rate = actual - p.forecasts[slot], RATE * HALVING_LEAD / (HALVING_LEAD + KNOTS[knot] - 1)
    for line in range(2 * rule.levels):
        is_miss = (error if line % 2 == UPPER else -error) > p.distances[line * len(p.forecasts) + slot]
        at = line * rule.knots + knot
        logs[at] = clip(logs[at] + rate * (is_miss - rule.tails[line // 2]), LEAST, GREATEST)
