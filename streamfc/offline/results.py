"""What `fit` and `backtest` find, as the data from which reports and plots are made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.arima.estimation import Fit
from streamfc.arima.model import Arima
from streamfc.engine import Alert, Plan, Rejection
from streamfc.fitting.planning import Reasoning
from streamfc.rules import Rule
from streamfc.wire.messages import Forecast
from streamfc.wire.results import Habits


@dataclass(frozen=True)
class Findings:
    """What a fit of a whole series finds."""

    series: str
    values: Floats  # by step, with NaN for missing ones
    forecast: Forecast
    rejections: list[Rejection]
    failure: str  # why there is no fitted model, if there is none
    others: dict[str, Floats]  # the series that it links to, at the same steps
    _rule: Rule
    _reasoning: Reasoning
    times: Floats | None = None  # of the steps, in Unix seconds
    inputs: Sequence[dict[str, Any]] = ()  # what each adds, as `describe` has it

    @property
    def plan(self) -> Plan:
        return self._reasoning.plan

    @property
    def model(self) -> Arima:
        """The main ARIMA model, of the transformed series less any seasonal profile."""
        return self.plan.experts[self.plan.main].model

    @property
    def candidates(self) -> list[Fit]:
        """The models tried for the main expert, by AICc."""
        selection = self._reasoning.selections[self.plan.main]
        return selection.candidates if selection else []

    @property
    def estimate(self) -> Fit | None:
        """The main model's coefficients, standard errors and residuals; None for a given model."""
        selection = self._reasoning.selections[self.plan.main]
        return selection.best if selection else None


@dataclass(frozen=True)
class Scores:
    """What a backtest finds.

    Each of `scores` is a dict for one lead: the count of forecasts scored; `mae` and `rmse`, and the
    same for `naive` and `seasonal_naive`; and each level's `coverage` and Winkler `interval_score`.
    """

    series: str
    period: int | None  # of the seasonal naive forecast
    levels: tuple[str, ...]
    scores: list[dict[str, float]]
    rejections: list[Rejection]
    steps: Ints  # the last origins, with their values and their lead-1 forecasts and limits, for the plot
    recent: Floats
    alerts: list[Alert] = field(default_factory=list)  # each also has its step, as `n`
    course: Floats = field(default_factory=lambda: np.empty((0, 4)))  # each step's number, time, value, score
    habits: Habits = field(default_factory=Habits)
