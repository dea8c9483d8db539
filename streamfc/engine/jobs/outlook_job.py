"""What passes to and from whoever works out an outlook."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from streamfc._types import Floats
from streamfc.engine.alerts.breach import Crossing
from streamfc.engine.clock.plain_grid import Grid
from streamfc.engine.forecast.far import knots_for
from streamfc.engine.plans.plan import Plan
from streamfc.engine.rollups.access import Rollups
from streamfc.rules import Rule

# An outlook that has failed is tried again after this many steps.
RETRY_AFTER = 256


class OutlookJob(NamedTuple):
    """All that an outlook needs of a series, so that it can be worked out in another process."""

    series: str
    epoch: int
    rule: Rule
    values: Floats
    n: int
    grid: Grid
    plan: Plan
    rollups: Rollups
    published: Floats  # its present forecasts, then each level's lower and upper limits, a row each
    floor: float  # the least that may be forecast
    # By name, its inputs at the steps of `values`, and then as far as any is announced.
    inputs: Mapping[str, Floats] = {}
    announced: int = 0  # the leads for which some input with an effect, other than a scale, has its values
    input_error: float = 0.0  # what their revisions add to the standard error at the horizon

    @property
    def has_inputs(self) -> bool:
        """Holidays may be one."""
        return bool(self.rule.inputs or self.plan.inputs)

    @property
    def knots(self) -> list[int]:
        """The leads at which a result gives what changes smoothly over a long horizon."""
        return knots_for(self.rule.horizon)

    def failed(self, failure: str) -> "OutlookResult":
        return OutlookResult(self.series, self.epoch, self.n, RETRY_AFTER, failure=failure)


class OutlookResult(NamedTuple):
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
