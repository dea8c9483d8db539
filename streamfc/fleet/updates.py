"""What a fleet gives back: forecasts as arrays, with a row for each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats, Ints
from streamfc.engine import STATUSES, Alert, Forecasts
from streamfc.errors import UserError
from streamfc.wire.output import lead_times, sigmas
from streamfc.wire.results import Columns, Habits, frame_of, html_of


class Updates:
    """`forecast`, `lower`, `upper` and `times` have a column a lead. The limits are the first level's.

    Where the series' rules differ, a lead or a level that a row does not have is NaN. `alerts` are those that
    fired or were resolved, and `rejected` has the `index`, `series` and `reason` of what was not used.
    """

    def __init__(
        self, pieces: Sequence[Forecasts], alerts: list[Alert], rejected: list[dict[str, Any]], habits: Habits
    ) -> None:
        """There must be a piece, even if it is empty."""
        self.alerts, self.rejected, self._habits, self._lookup = (
            alerts,
            rejected,
            habits,
            pieces[0].lookup,
        )
        self._pieces = [piece for piece in pieces if len(piece.heads)] or pieces[:1]
        self._heads = _stacked([piece.heads for piece in self._pieces])
        self._names = self._lookup.names_of(self._heads["row"])

    def __len__(self) -> int:
        return len(self._names)

    @cached_property
    def series(self) -> NDArray[np.object_]:
        return np.array(self._names, object)

    @property
    def forecast(self) -> Floats:
        return self._arrays[0]

    @property
    def limits(self) -> dict[str, dict[str, Floats]]:
        """By level, the `lower` and the `upper`."""
        return self._arrays[1]

    @property
    def lower(self) -> Floats:
        return self._first_limits["lower"]

    @property
    def upper(self) -> Floats:
        return self._first_limits["upper"]

    @cached_property
    def times(self) -> Floats:
        """Of each lead, in Unix seconds; NaN while a series has no step."""
        return lead_times(Forecasts(self._heads, self.forecast, self._lookup), self.forecast.shape[1])

    @property
    def time(self) -> Floats:
        """Of the origin."""
        return self._heads["time"]

    @property
    def n(self) -> Ints:
        return self._heads["n"]

    @property
    def value(self) -> Floats:
        return self._heads["value"]

    @property
    def score(self) -> Floats:
        return self._heads["score"]

    @cached_property
    def sigma(self) -> Floats:
        """The standard deviation of the next step's error."""
        found = [np.empty(len(piece.heads)) for piece in self._pieces]
        for own, (heads, numbers, _) in zip(found, self._pieces, strict=True):
            for number in np.unique(heads["rule"]).tolist():
                own[heads["rule"] == number] = sigmas(
                    self._lookup.rules[number], numbers[heads["rule"] == number]
                )
        return np.concatenate(found)

    @property
    def complete(self) -> NDArray[np.bool_]:
        """False where the origin's step may still gather values."""
        return np.asarray(self._heads["complete"] != 0)

    @property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(np.array(STATUSES)[self._heads["status"]])

    def to_frame(self, library: str | None = None) -> Any:
        """Return a row for each lead of each forecast, in "pandas" or "polars", or as the input was."""
        return frame_of(self._columns(), self._habits, library)

    def __repr__(self) -> str:
        return f"<Updates: {self._summary}>"

    def _repr_html_(self) -> str:
        return html_of(self._summary, self._columns(), self._habits)

    @property
    def _summary(self) -> str:
        return f"{len(self):,} forecasts, {len(self.alerts):,} alerts, {len(self.rejected):,} rejected"

    @property
    def _first_limits(self) -> dict[str, Floats]:
        if not self.limits:
            raise UserError("these forecasts have no limits, because their rule has no levels")
        return next(iter(self.limits.values()))

    def _columns(self) -> Columns:
        rows, leads = np.nonzero(~np.isnan(self.forecast))
        columns = {"series": self.series[rows], "n": self.n[rows], "lead": leads + 1}
        columns |= {"time": self.times[rows, leads], "forecast": self.forecast[rows, leads]}
        for level, limits in self.limits.items():
            columns |= {f"{side}_{level}": numbers[rows, leads] for side, numbers in limits.items()}
        return columns

    @cached_property
    def _arrays(self) -> tuple[Floats, dict[str, dict[str, Floats]]]:
        is_sole = len(self._lookup.rules) == 1
        numbers = (
            [0] if is_sole else np.flatnonzero(np.bincount(self._heads["rule"], minlength=1)).tolist() or [0]
        )
        rules = {number: self._lookup.rules[number] for number in numbers}
        levels = list(dict.fromkeys(level for rule in rules.values() for level in rule.level_names))
        shape = len(self), 1 + 2 * len(levels), max(rule.horizon for rule in rules.values())
        if len(rules) == 1 and len(self):
            width = shape[1] * shape[2]
            lines = _stacked([piece.numbers[:, :width] for piece in self._pieces]).reshape(shape)
        else:
            lines, start = np.full(shape, np.nan), 0
            for heads, published, _ in self._pieces:
                for number in np.unique(heads["rule"]).tolist():
                    rule, own = rules[number], np.flatnonzero(heads["rule"] == number)
                    places = [
                        0,
                        *(
                            1 + 2 * levels.index(level) + side
                            for level in rule.level_names
                            for side in (0, 1)
                        ),
                    ]
                    lines[start + own[:, None], places, : rule.horizon] = published[
                        own, : rule.width
                    ].reshape(len(own), -1, rule.horizon)
                start += len(heads)
        return lines[:, 0], {
            k: {"lower": lines[:, 2 * i + 1], "upper": lines[:, 2 * i + 2]} for i, k in enumerate(levels)
        }


def _stacked(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
