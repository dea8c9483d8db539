"""What passes to and from whoever fits a series."""

from typing import Any, NamedTuple, Self

from streamfc._types import Floats
from streamfc.engine.clock.plain_grid import Grid
from streamfc.engine.plans.plan import Plan
from streamfc.method import FIRST_FIT, FIRST_HISTORY
from streamfc.rules import Rule


class FitJob(NamedTuple):
    """All that a fit needs, so that it can run in another process."""

    series: str
    epoch: int
    rule: Rule
    values: Floats
    age: int  # steps since the history began, held or not
    grid: Grid
    plan: Plan
    others: dict[str, Floats]  # the series that it links to, at the steps of `values`
    hours: tuple[Floats, ...] = ()  # the means, lows and highs of its hourly rollups
    only_inputs: bool = False  # its plan is to change only if an input has begun to help

    def failed(self, failure: str) -> "FitResult":
        return FitResult(
            self.series, self.epoch, None, max(len(self.values), FIRST_HISTORY), FIRST_FIT, failure
        )


class FitResult(NamedTuple):
    series: str
    epoch: int
    plan: Plan | None  # None keeps the present one
    history: int  # steps to hold
    next_fit: int  # values until then; 0 if only the inputs were tried, and nothing changes
    failure: str = ""
    age: int = 0  # the job's; 0 if that is unknown
    next_try: int = 0  # values until inputs that do not help are tried again

    def to_data(self) -> list[Any]:
        return [*self[:2], self.plan and self.plan.to_data(), *self[3:]]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        series, epoch, plan, *rest = data
        return cls(series, epoch, plan and Plan.from_data(plan), *rest)


class PlanChange(NamedTuple):
    series: str
    version: int
    n: int
    plan: Plan

    def describe(self) -> dict[str, Any]:
        return {"series": self.series, "version": self.version, "n": self.n} | self.plan.describe()
