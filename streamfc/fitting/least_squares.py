"""Ridge regression for a series whose errors persist, with penalties chosen on held-out stretches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats, Ints
from streamfc.arima.smoothing import running_means

Mask = NDArray[np.bool_]

FOLDS = 6
# An error counts less from this many times the usual one, as in Huber's loss; and no more from so many
# times that.
LARGE_ERROR, WILD = 2.0, 10.0
# Penalties start at this share of a plain column's sum of squares, and are tried so many times as large or
# small.
FIRST_PENALTY, PENALTY_STEP, ROUNDS = 0.05, 8.0, 3
# A lighter penalty must gain this many standard errors.
CAUTION = 0.5


def without_means(columns: Floats, cells: Sequence[Ints]) -> Floats:
    """Take from each column its mean in each cell, for each way of sorting the rows into cells in turn."""
    for cell in cells:
        order = np.argsort(cell, kind="stable")
        _, starts, places, counts = np.unique(
            cell[order], return_index=True, return_inverse=True, return_counts=True
        )
        means, columns = np.add.reduceat(columns[order], starts) / counts[:, None], columns.copy()
        columns[order] -= means[places]
    return columns


def surprises(columns: Floats, memory: float) -> Floats:
    """Return each row but the first, less the mean of about so many before it. With 0, that is its change."""
    means = np.array(columns[:-1], order="C")
    if memory:
        running_means(means, float(np.exp(-1 / memory)))
    return np.asarray(columns[1:] - means)


def robust_weights(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Regress the last column on the others. Return weights that temper large errors, and their sizes."""
    own = weights
    for _ in range(2):
        products = (rows * own[:, None]).T @ rows
        ridge = np.diag(1e-3 * np.diag(products)[:-1] + 1e-12)
        errors = np.abs(rows @ np.append(np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1]), -1))
        large = (
            LARGE_ERROR * float(np.minimum(errors, WILD * np.quantile(errors, 0.9) or np.inf).mean()) + 1e-9
        )
        own = weights * large / np.maximum(errors, large) * np.minimum(WILD * large / (errors + 1e-300), 1)
    return own, np.minimum(errors, WILD * large)


class Problem(NamedTuple):
    """Each fold's sums of squares and products. The series itself is the last column."""

    folds: Floats

    @classmethod
    def of(cls, views: Sequence[Floats], weights: Floats, is_plain: Mask) -> "Problem":
        """The views are the same rows, filtered in several ways. Each counts alike."""
        folds, edges = [], np.linspace(0, len(weights), FOLDS + 1).astype(int)
        for rows in views:
            own, errors = robust_weights(rows[:, np.append(is_plain, True)], weights)
            weighted = rows * np.sqrt(own / (own @ errors**2 + 1e-12 * len(own)))[:, None]
            folds.append([part.T @ part for part in np.split(weighted, edges[1:-1])])
        return cls(np.sum(folds, axis=0))

    def solve(self, penalties: Floats) -> Floats:
        return self._solve(self.folds.sum(axis=0)[None], penalties).ravel()

    def held_out(self, penalties: Floats) -> Floats:
        """Return each fold's squared errors by the others' fit. An infinite penalty leaves a column out."""
        return self.squares(self._solve(self.folds.sum(axis=0) - self.folds, penalties))

    def squares(self, coefficients: Floats) -> Floats:
        """Return each fold's squared errors, with a row of coefficients for each."""
        both = np.column_stack([coefficients, -np.ones(FOLDS)])
        return np.asarray(np.sum((self.folds @ both[:, :, None])[:, :, 0] * both, axis=1))

    def first_penalties(self, is_plain: Mask) -> Floats:
        sizes = np.diag(self.folds.sum(axis=0))[:-1]
        return np.full(len(sizes), FIRST_PENALTY * sizes[is_plain].mean() + 1e-12)

    def tuned(self, penalties: Floats, groups: Sequence[Mask]) -> Floats:
        """Return the penalties, after trying each group of columns with heavier and lighter ones."""
        best = self.held_out(penalties)
        moves = {number: [PENALTY_STEP, 1 / PENALTY_STEP] for number in range(len(groups))}
        for _ in range(ROUNDS):
            for number, factors in list(moves.items()):
                del moves[number]
                for factor in factors:
                    tried = np.where(groups[number], factor * penalties, penalties)
                    if is_better(squares := self.held_out(tried), best, CAUTION * (factor < 1)):
                        best, penalties, moves[number] = squares, tried, [factor]
                        break
        return penalties

    @staticmethod
    def _solve(products: Floats, penalties: Floats) -> Floats:
        used, found = np.flatnonzero(np.isfinite(penalties)), np.zeros((len(products), len(penalties)))
        own = products[:, :-1, :-1] if len(used) == len(penalties) else products[:, used[:, None], used]
        found[:, used] = np.linalg.solve(own + np.diag(penalties[used]), products[:, used, -1:])[:, :, 0]
        return found


def is_better(squares: Floats, than: Floats, standard_errors: float) -> bool:
    gains = (than - squares) / (than + squares + 1e-300)
    return bool(
        than.sum() > squares.sum() and gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains))
    )
