"""Checks on a fitted model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamfc.arima.estimation import Fit
from streamfc.arima.model import Arima
from streamfc.arima.polynomials import roots
from streamfc.arima.sample import sample_acf

SIGNIFICANCE = 0.05
# In terms of inverse roots, which lie within the unit circle.
NEAR_UNIT = 0.98
NEAR_CANCELLING = 0.1


class Portmanteau(NamedTuple):
    statistic: float
    lags: int
    degrees_of_freedom: int
    p_value: float


def ljung_box(residuals: ArrayLike, lags: int, fitted: int = 0) -> Portmanteau:
    """Test for white noise; `fitted` counts the AR and MA coefficients that were estimated."""
    n = np.count_nonzero(~np.isnan(residuals))
    weights = n * (n + 2) / np.maximum(n - np.arange(1, lags + 1), 1)
    return _portmanteau(float(weights @ sample_acf(residuals, lags)[1:] ** 2), lags, fitted)


def box_pierce(residuals: ArrayLike, lags: int, fitted: int = 0) -> Portmanteau:
    n = np.count_nonzero(~np.isnan(residuals))
    return _portmanteau(float(n * np.sum(sample_acf(residuals, lags)[1:] ** 2)), lags, fitted)


def _portmanteau(statistic: float, lags: int, fitted: int) -> Portmanteau:
    from scipy.special import chdtrc  # It is slow to load, and a daemon's own process never needs it.

    return Portmanteau(statistic, lags, lags - fitted, float(chdtrc(lags - fitted, statistic)))


def whiteness(fit: Fit) -> Portmanteau:
    """Ljung-Box over two seasons or ten lags, but no more than a fifth of the series."""
    fitted = sum(fit.order.sizes)
    lags = max(min(max(10, 2 * fit.order.period), fit.count // 5), fitted + 3)
    return ljung_box(fit.residuals, lags, fitted)


@dataclass(frozen=True)
class Diagnostics:
    ljung_box: Portmanteau
    box_pierce: Portmanteau
    warnings: tuple[str, ...]

    @property
    def adequate(self) -> bool:
        return not self.ljung_box.p_value < SIGNIFICANCE


def check(fit: Fit) -> Diagnostics:
    test, warnings = whiteness(fit), []
    if test.p_value < SIGNIFICANCE:
        warnings.append(f"the residuals are not white (Ljung-Box p = {test.p_value:.2g})")
    for last in sorted(set(np.cumsum(fit.order.sizes).tolist()) - {0}):
        if abs(fit.coefficients[last - 1]) < 1.96 * fit.standard_errors[last - 1]:
            warnings.append(f"{fit.order.names[last - 1]}, the last of its factor, is not significant")
    warnings += root_warnings(fit.model)
    return Diagnostics(test, box_pierce(fit.residuals, test.lags, sum(fit.order.sizes)), tuple(warnings))


def root_warnings(model: Arima) -> list[str]:
    warnings = []
    for kind, ar, ma in (("", model.ar, model.ma), ("seasonal ", model.seasonal.ar, model.seasonal.ma)):
        poles, zeros = 1 / roots(ar, -1), 1 / roots(ma, 1)
        if np.abs(poles).max(initial=0) > NEAR_UNIT:
            warnings.append(
                f"a root of the {kind}AR factor is near the unit circle: a difference may do better"
            )
        if np.abs(zeros).max(initial=0) > NEAR_UNIT:
            warnings.append(
                f"a root of the {kind}MA factor is near the unit circle: perhaps a difference too many"
            )
        if np.abs(np.subtract.outer(poles, zeros)).min(initial=1) < NEAR_CANCELLING:
            warnings.append(f"the {kind}AR and MA factors have roots that nearly cancel")
    return warnings
