"""The outlook over a span, in whichever way suits the series."""

import math
from functools import cached_property

import numpy as np

from streamfc._types import Floats
from streamfc.engine import Crossing, OutlookJob, TimeIndex
from streamfc.errors import UserError
from streamfc.outlook import given, inputs, risk
from streamfc.outlook.crossings import crossing
from streamfc.outlook.forecast_paths import ForecastPath, ScaleForecasts, joined

# Where steps are uneven, each must be walked over, so a span has at most this many.
MOST_UNEVEN_STEPS = 1_000_000


class OutlookBuilder:
    """One series, looked at once for any number of questions."""

    def __init__(self, past: OutlookJob) -> None:
        self.past, self.time_index = past, TimeIndex(past.rule, past.grid, past.n)
        self._paths = dict[int, ForecastPath]()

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
        if count in self._paths:
            return self._paths[count]
        found = joined(self.unjoined_path(count), self.past)
        if np.isnan(found.forecast).any() or np.isnan(found.distances).any():
            raise UserError("the series' values are too large to look so far ahead")
        return self._paths.setdefault(count, found)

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

    def crossing(self, count: int, threshold: float, above: bool, skipped: int = 0) -> Crossing:
        """Return when the threshold is reached within this many leads, but for those `skipped`."""
        scale_forecasts = None if given.applies(self.past, count) else self.scale_forecasts
        return crossing(self.past, scale_forecasts, self.window(count, skipped), threshold, above)

    def window(self, count: int, skipped: int) -> ForecastPath:
        """Return the path without its first leads."""
        path = self.forecast_path(count)
        if not skipped:
            return path
        kept, steps = path.leads > skipped, count - skipped
        if (psi := self._psi(count)) is not None:
            part, whole = risk.convolved(np.array([kept[::-1], np.ones(len(kept))]), psi)
            total = path.total_distances * np.sqrt(part @ part / max(whole @ whole, 1e-300))
        else:  # It is that of as many steps from the origin, whose level has since become less sure.
            near = self.forecast_path(steps)
            later, first = (np.mean(each, axis=1) for each in (path.distances[:, kept], near.distances))
            total = np.hypot(
                near.total_distances, steps * np.sqrt(np.maximum(later - first, 0)) * np.sqrt(later + first)
            )
        columns = path.leads[kept], path.times[kept], path.forecast[kept], path.distances[:, kept]
        return ForecastPath(*columns, total, path.skew, skipped)

    def highs(self, count: int, skipped: int, above: bool) -> risk.Highs:
        """Earlier errors are of no use where they are those of a series less its inputs."""
        past = self.past
        if not past.rule.levels:
            rule = past.rule.with_keys({"levels": [95]})
            return OutlookBuilder(past._replace(rule=rule, published=past.published[:1, :0])).highs(
                count, skipped, above
            )
        path, psi = self.forecast_path(count), self._psi(count)
        is_plain = psi is None and not (past.announced or past.rule.scaling_inputs)
        first = int(np.searchsorted(path.leads, skipped, "right"))
        return risk.highs_of(
            past, path, self.scale_forecasts.tracks if is_plain else [], psi, first, 1 if above else -1
        )

    def _psi(self, count: int) -> Floats | None:
        return given.psi_of(self.past, count) if given.applies(self.past, count) else None
