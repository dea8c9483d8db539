"""What passes to and from whoever works out an outlook."""

from typing import Any, NamedTuple, Self

import numpy as np

from streamfc._types import Floats
from streamfc.engine.clock.plain_grid import Grid
from streamfc.engine.copies.keeping import Folded
from streamfc.engine.plans.plan import Plan
from streamfc.rules import Rule


class Past(NamedTuple):
    """All that an outlook needs of a series, so that it can be worked out in another process."""

    series: str
    epoch: int
    rule: Rule
    values: Floats
    n: int
    grid: Grid
    plan: Plan
    folded: Folded
    published: Floats  # its present forecasts, then each level's lower and upper limits, a row each
    floor: float  # the least that may be forecast


class Crossing(NamedTuple):
    """When an outlook reaches a threshold: as times, or None where it does not."""

    at: float | None = None
    earliest: float | None = None
    latest: float | None = None


class Sighting(NamedTuple):
    """What the engine keeps of an outlook."""

    series: str
    epoch: int
    origin: int
    renewal: int  # steps until the next
    usual: tuple[float, float] = (-1e308, 1e308)  # a value outside this range calls for one sooner
    far: tuple[Floats, ...] = ()  # the pieces of `far.Far`, for a long horizon
    above: Crossing = Crossing()  # of the rule's thresholds
    below: Crossing = Crossing()
    failure: str = ""

    @classmethod
    def failed(cls, past: Past, failure: str) -> Self:
        return cls(past.series, past.epoch, past.n, 256, failure=failure)

    def to_data(self) -> list[Any]:
        far = [piece.tolist() for piece in self.far]
        return [*self[:5], far, [*self.above], [*self.below], self.failure]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        series, epoch, origin, renewal, (low, high), far, above, below, failure = data
        pieces = tuple(np.array(piece, float) for piece in far)
        return cls(
            series, epoch, origin, renewal, (low, high), pieces, Crossing(*above), Crossing(*below), failure
        )
