"""Vector autoregression: the model, and its estimation by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamfc._types import Floats
from streamfc.arima.identify import choose_differences
from streamfc.arima.sample import standardise
from streamfc.arima.transfer import held
from streamfc.arima.var_filter import filter_var
from streamfc.errors import UserError

MOST_LAGS = 8


@dataclass(frozen=True, eq=False)
class Var:
    """Wₜ = constant + Σ ar[j] Wₜ₋₁₋ⱼ + aₜ, where W is each of k series differenced d[i] times."""

    ar: Floats  # (p, k, k)
    constant: Floats  # (k,)
    covariance: Floats  # (k, k), of the shocks
    d: tuple[int, ...]

    @property
    def label(self) -> str:
        return f"VAR({len(self.ar)})"

    @property
    def is_stable(self) -> bool:
        p, k, _ = self.ar.shape
        companion = np.vstack([np.hstack(list(self.ar)), np.eye(k * (p - 1), k * p)])
        return bool(np.abs(np.linalg.eigvals(companion)).max() < 1)

    @cached_property
    def full_ar(self) -> Floats:
        """The coefficients for the series themselves, with the differences multiplied in."""
        k = len(self.d)
        operator = np.concatenate([np.eye(k)[None], -self.ar, np.zeros((max(self.d), k, k))])
        for times in range(max(self.d)):
            operator[1:] -= operator[:-1] * (np.array(self.d) > times)
        return -operator[1:]

    def psi_weights(self, count: int) -> Floats:
        """Return the matrices Ψ₀ = I, Ψ₁, …."""
        psi = np.zeros((count, len(self.d), len(self.d)))
        psi[0] = np.eye(len(self.d))
        for lead in range(1, count):
            psi[lead] = np.einsum(
                "jab,jbc->ac", self.full_ar[:lead], psi[lead - 1 :: -1][: len(self.full_ar)]
            )
        return psi

    def error_covariances(self, horizon: int) -> Floats:
        """Return Σ Ψⱼ Σ Ψⱼᵀ over j < l, for l = 1 … horizon."""
        psi = self.psi_weights(horizon)
        return np.asarray(np.cumsum(psi @ self.covariance @ psi.transpose(0, 2, 1), axis=0))

    def filter(self, values: ArrayLike, horizon: int, psi: Floats | None = None) -> tuple[Floats, Floats]:
        """Return every origin's forecasts, (n, horizon, k), and what gaps add to the last one's variances.

        NaN is missing. The first p + d rows start the filter, so no forecasts come from before them.
        """
        rows, start = np.array(values, float), len(self.full_ar)
        if len(rows) < start:
            raise UserError(f"{self.label} needs {start} steps to start from")
        rows[:start] = np.column_stack([held(column)[:start] for column in rows.T])
        psi = self.psi_weights(max(horizon, start) + 1) if psi is None else psi
        return filter_var(self.full_ar, self.constant, self.covariance, psi, rows, horizon)

    def forecast(self, values: ArrayLike, horizon: int) -> tuple[Floats, Floats]:
        """Return forecasts and standard errors, each (horizon, k)."""
        forecasts, excess = self.filter(values, horizon)
        return forecasts[-1], np.sqrt(np.diagonal(self.error_covariances(horizon), 0, 1, 2) + excess)

    def to_dict(self) -> dict[str, Any]:
        arrays = {"ar": self.ar, "constant": self.constant, "covariance": self.covariance}
        return {name: array.tolist() for name, array in arrays.items()} | {"d": list(self.d)}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Var":
        ar, constant, covariance = (np.array(plain[name], float) for name in ("ar", "constant", "covariance"))
        return cls(ar, constant, covariance, tuple(plain["d"]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Var) and self.to_dict() == other.to_dict()

    def equation(self, names: Sequence[str], member: int) -> str:
        variables = ["∇" * d + name for name, d in zip(names, self.d, strict=True)]
        terms = [
            f"{c:.3g} {variables[j]}(t-{lag})"
            for lag, a in enumerate(self.ar, 1)
            for j, c in enumerate(a[member])
        ]
        return (
            f"{variables[member]}(t) = {' + '.join([f'{self.constant[member]:.4g}', *terms])} + a(t)".replace(
                "+ -", "- "
            )
        )


def estimate_var(values: ArrayLike, lags: int | None = None, d: int | None = None) -> Var:
    """Fit the columns of `values`; a step counts only if it and its lags are complete.

    By default the lag order is chosen by BIC, and each series is differenced if KPSS says so, or if the
    model would otherwise be unstable.
    """
    rows = np.array(values, float)
    if rows.ndim != 2 or np.count_nonzero(~np.isnan(rows).any(axis=1)) < 2 * rows.shape[1] + 6:
        raise UserError("a VAR needs more steps at which every member has a value")
    tested = tuple(min(choose_differences(column)[0], 1) for column in rows.T)
    for differences in dict.fromkeys(
        [tested, (1,) * len(tested), (2,) * len(tested)] if d is None else [(d,) * len(tested)]
    ):
        model = _estimate(rows, differences, lags)
        if model.is_stable:
            return model
    raise UserError(f"the estimated {model.label} is not stable")


def _estimate(rows: Floats, d: tuple[int, ...], lags: int | None) -> Var:
    w, centre, scale = (
        np.array(part)
        for part in zip(
            *(standardise(np.diff(z, n, prepend=[np.nan] * n)) for z, n in zip(rows.T, d, strict=True)),
            strict=True,
        )
    )
    k = len(d)
    if lags is None:
        most = max(1, min(MOST_LAGS, len(rows) // (5 * k)))
        while most > 1 and len(_complete(w.T, most)) < 3 * k * most:
            most -= 1
        common = _complete(w.T, most)
        lags = min(range(1, most + 1), key=lambda p: _bic(common, k, p))
    table = _complete(w.T, lags)
    if len(table) <= k * lags + 2:
        raise UserError(f"VAR({lags}) needs more steps at which every member has a value")
    solution, squares = _regress(table, k, lags)
    ar = solution[1:].reshape(lags, k, k).transpose(0, 2, 1) * np.outer(scale, 1 / scale)
    constant = scale * solution[0] + centre - ar.sum(axis=0) @ centre
    return Var(
        np.ascontiguousarray(ar), constant, squares / (len(table) - k * lags - 1) * np.outer(scale, scale), d
    )


def _complete(w: Floats, lags: int) -> Floats:
    """Return the rows [Wₜ, 1, Wₜ₋₁, …] that have no gap."""
    shifted = [w[lags - lag : len(w) - lag] for lag in range(lags + 1)]
    table = np.hstack([shifted[0], np.ones((len(shifted[0]), 1)), *shifted[1:]])
    return np.asarray(table[~np.isnan(table).any(axis=1)])


def _regress(table: Floats, k: int, lags: int) -> tuple[Floats, Floats]:
    target, design = table[:, :k], table[:, k : k + 1 + k * lags]
    solution = np.linalg.lstsq(design, target, rcond=1e-10)[0].astype(float)
    residuals = target - design @ solution
    return solution, residuals.T @ residuals


def _bic(table: Floats, k: int, lags: int) -> float:
    count = max(len(table), 1)
    covariance = _regress(table, k, lags)[1] / count + 1e-12 * np.eye(k)
    return float(np.linalg.slogdet(covariance)[1] + np.log(count) * lags * k * k / count)
