"""The outlook over a span, in whichever way suits the series."""

import math
from functools import cached_property

import numpy as np

from streamfc.engine import Almanac, Crossing, Past
from streamfc.errors import UserError
from streamfc.outlook import given
from streamfc.outlook.crossings import crossing
from streamfc.outlook.prospects import Prospect, Survey, joined

# Where steps are uneven, each must be walked over, so a span has at most this many.
MOST_UNEVEN_STEPS = 1_000_000


class Looking:
    """One series, looked at once for any number of questions."""

    def __init__(self, past: Past) -> None:
        self.past, self.almanac = past, Almanac(past.rule, past.grid, past.n)

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.past)

    @property
    def furthest(self) -> float:
        """The longest span, in seconds."""
        return math.inf if self.almanac.is_even else MOST_UNEVEN_STEPS * self.almanac.grid.step

    def steps_in(self, seconds: float) -> int:
        """Return how many leads lie within so long, or 1 if none does."""
        grid = self.almanac.grid
        if seconds > self.furthest:
            raise UserError(
                f"with open hours or calendar steps, a span has at most {MOST_UNEVEN_STEPS:,} steps"
            )
        return max(self.almanac.steps_until(grid.time + seconds), 1)

    def prospect(self, count: int) -> Prospect:
        past = self.past
        found = (
            given.prospect(past, self.almanac, count)
            if given.applies(past, count)
            else self.survey.prospect(count)
        )
        found = joined(found, past)
        if np.isnan(found.forecast).any() or np.isnan(found.distances).any():
            raise UserError("the series' values are too large to look so far ahead")
        return found

    def crossing(self, count: int, threshold: float, above: bool) -> Crossing:
        """Return when the threshold is reached within this many leads."""
        survey = None if given.applies(self.past, count) else self.survey
        return crossing(self.past, survey, self.prospect(count), threshold, above)
