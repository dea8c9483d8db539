"""The outlook over a span, in whichever way suits the series."""

import math
from functools import cached_property

import numpy as np

from streamfc.engine import Crossing, OutlookJob, TimeIndex
from streamfc.errors import UserError
from streamfc.outlook import given, inputs
from streamfc.outlook.crossings import crossing
from streamfc.outlook.forecast_paths import ForecastPath, ScaleForecasts, joined

# Where steps are uneven, each must be walked over, so a span has at most this many.
MOST_UNEVEN_STEPS = 1_000_000


class OutlookBuilder:
    """One series, looked at once for any number of questions."""

    def __init__(self, past: OutlookJob) -> None:
        self.past, self.time_index = past, TimeIndex(past.rule, past.grid, past.n)

    @cached_property
    def scale_forecasts(self) -> ScaleForecasts:
        """With inputs, they are of the adjusted series if any input is announced."""
        if self.past.has_inputs:
            return (self.adjusted if self.past.announced else self._alone).scale_forecasts
        return ScaleForecasts(self.past)

    @cached_property
    def adjusted(self) -> "OutlookBuilder":
        if not self.past.plan.inputs:
            return self._alone if self.past.rule.inputs else self
        return OutlookBuilder(inputs.adjusted(self.past))

    @cached_property
    def _alone(self) -> "OutlookBuilder":
        return OutlookBuilder(inputs.alone(self.past))

    @property
    def furthest(self) -> float:
        """The longest span, in seconds."""
        return math.inf if self.time_index.is_even else MOST_UNEVEN_STEPS * self.time_index.grid.step

    def steps_in(self, seconds: float) -> int:
        """Return how many leads lie within so long, or 1 if none does."""
        grid = self.time_index.grid
        if seconds > self.furthest:
            raise UserError(
                f"with open hours or calendar steps, a span has at most {MOST_UNEVEN_STEPS:,} steps"
            )
        return max(self.time_index.steps_until(grid.time + seconds), 1)

    def forecast_path(self, count: int) -> ForecastPath:
        found = joined(self.unjoined_path(count), self.past)
        if np.isnan(found.forecast).any() or np.isnan(found.distances).any():
            raise UserError("the series' values are too large to look so far ahead")
        return found

    def unjoined_path(self, count: int) -> ForecastPath:
        past = self.past
        if not past.has_inputs:
            is_given = given.applies(past, count)
            return (
                given.forecast_path(past, self.time_index, count)
                if is_given
                else self.scale_forecasts.forecast_path(count)
            )
        if not past.announced:
            return inputs.scaled(past, self._alone.unjoined_path(count))
        found = inputs.with_effects(past, self.adjusted.unjoined_path(count))
        if count > past.announced:
            found = inputs.faded(past, found, self._alone.unjoined_path(count))
        return inputs.scaled(past, found)

    def crossing(self, count: int, threshold: float, above: bool) -> Crossing:
        """Return when the threshold is reached within this many leads."""
        scale_forecasts = None if given.applies(self.past, count) else self.scale_forecasts
        return crossing(self.past, scale_forecasts, self.forecast_path(count), threshold, above)
