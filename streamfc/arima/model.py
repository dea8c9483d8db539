"""The seasonal ARIMA model type."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamfc._types import Floats
from streamfc.arima.polynomials import differences, has_roots_beyond, lag_polynomial, product, roots
from streamfc.errors import UserError

# A double root is found only to about 1e-8, so "on the unit circle" needs this much room.
CIRCLE_TOLERANCE = 1e-6
CLEAR = 1.001  # a radius beyond which no rounding makes a root doubtful
MAX_DIFFERENCES = 3
Start = Literal["exact", "conditional"]


@dataclass(frozen=True, init=False)
class Seasonal:
    """The seasonal factors Φ(Bˢ), (1-Bˢ)ᴰ and Θ(Bˢ). `ma` and `theta` are as in `Arima`."""

    period: int
    ar: tuple[float, ...]
    d: int
    ma: tuple[float, ...]

    def __init__(
        self,
        period: int,
        *,
        ar: Iterable[float] = (),
        d: int = 0,
        ma: Iterable[float] | None = None,
        theta: Iterable[float] | None = None,
    ) -> None:
        if period != int(period) or period < 1:
            raise UserError(f"a seasonal period is a whole number of steps from 1, not {period}")
        vars(self).update(period=int(period), **_factors(ar, d, ma, theta))


@dataclass(frozen=True, init=False)
class Arima:
    """The model φ(B) Φ(Bˢ) [(1-B)ᵈ (1-Bˢ)ᴰ Zₜ - mean] = θ(B) Θ(Bˢ) aₜ, with Var(aₜ) = variance.

    `ma` has the plus sign of R and statsmodels (aₜ + ma₁ aₜ₋₁ + …); `theta` may stand in its place
    and has Box and Jenkins' minus sign. `mean` is that of the differenced series, which is the drift
    when d = 1; `constant`, the equation's intercept, may stand in its place. With
    `start="conditional"` the shocks before the first observation are taken as zero.

    >>> model = Arima(ar=[0.5], theta=[0.3], constant=5.0)
    >>> model.label, model.ma, model.mean
    ('ARIMA(1,0,1)', (-0.3,), 10.0)
    """

    ar: tuple[float, ...]
    d: int
    ma: tuple[float, ...]
    mean: float
    constant: float
    variance: float
    seasonal: Seasonal
    start: Start

    def __init__(
        self,
        *,
        ar: Iterable[float] = (),
        d: int = 0,
        ma: Iterable[float] | None = None,
        theta: Iterable[float] | None = None,
        mean: float | None = None,
        constant: float | None = None,
        variance: float = 1.0,
        seasonal: Seasonal | Mapping[str, Any] | None = None,
        start: Start = "exact",
    ) -> None:
        if not 0 <= variance < math.inf:
            raise UserError(f"variance must be finite and not negative, not {variance}")
        if start not in ("exact", "conditional"):
            raise UserError(f"start is 'exact' or 'conditional', not {start!r}")
        if mean is not None and constant is not None:
            raise UserError("give mean or constant, not both")
        if not isinstance(seasonal, Seasonal):
            seasonal = Seasonal(**seasonal) if seasonal else _NO_SEASON
        if not (seasonal.ar or seasonal.d or seasonal.ma):
            seasonal = _NO_SEASON
        vars(self).update(
            _factors(ar, d, ma, theta), variance=float(variance), seasonal=seasonal, start=start
        )
        gain = (1 - sum(self.ar)) * (1 - sum(seasonal.ar))
        if constant is None:
            (mean,) = _numbers("mean", [mean or 0.0])
            constant = mean * gain
        else:
            (constant,) = _numbers("constant", [constant])
            mean = constant / gain if abs(gain) > 1e-12 else 0.0  # With a root at 1 there is no mean.
        vars(self).update(mean=mean, constant=constant)

    @property
    def theta(self) -> tuple[float, ...]:
        """The MA coefficients with Box and Jenkins' sign."""
        return tuple(-c for c in self.ma)

    @property
    def label(self) -> str:
        """The orders, such as ARIMA(0,1,1)(0,1,1)[12]."""
        season = self.seasonal
        label = f"ARIMA({len(self.ar)},{self.d},{len(self.ma)})"
        if season != _NO_SEASON:
            label += f"({len(season.ar)},{season.d},{len(season.ma)})[{season.period}]"
        return label

    @cached_property
    def ar_polynomial(self) -> Floats:
        """φ(B) Φ(Bˢ)."""
        return self._multiplied(self.ar, self.seasonal.ar, -1)

    @cached_property
    def ma_polynomial(self) -> Floats:
        """θ(B) Θ(Bˢ)."""
        return self._multiplied(self.ma, self.seasonal.ma, 1)

    @cached_property
    def difference_polynomial(self) -> Floats:
        """(1-B)ᵈ (1-Bˢ)ᴰ."""
        return np.array(differences(self.d, self.seasonal.period, self.seasonal.d))

    @cached_property
    def full_ar_polynomial(self) -> Floats:
        """The AR operator with the differences multiplied in."""
        return product(self.ar_polynomial, self.difference_polynomial)

    @property
    def state_size(self) -> int:
        """r = max(p+d, q+1), with the seasonal factors multiplied out."""
        season = self.seasonal
        p = len(self.ar) + self.d + season.period * (len(season.ar) + season.d)
        return max(p, len(self.ma) + season.period * len(season.ma) + 1)

    @cached_property
    def ar_roots(self) -> NDArray[np.complex128]:
        """The roots in B of φ(B) Φ(Bˢ)."""
        return np.concatenate([roots(self.ar, -1), roots(self.seasonal.ar, -1, self.seasonal.period)])

    @cached_property
    def ma_roots(self) -> NDArray[np.complex128]:
        """The roots in B of θ(B) Θ(Bˢ)."""
        return np.concatenate([roots(self.ma, 1), roots(self.seasonal.ma, 1, self.seasonal.period)])

    @property
    def is_stationary(self) -> bool:
        """Whether the series is stationary once differenced: all AR roots lie outside the unit circle."""
        return all(abs(root) > 1 + CIRCLE_TOLERANCE for _, root in self._factor_roots("ar"))

    @property
    def is_invertible(self) -> bool:
        """Whether all MA roots lie outside the unit circle."""
        return all(abs(root) > 1 + CIRCLE_TOLERANCE for _, root in self._factor_roots("ma"))

    def require_stable(self) -> None:
        """Refuse a root inside the unit circle, with which forecasts or shocks grow without bound."""
        for side, fault in (("ar", "is explosive"), ("ma", "is not invertible")):
            for name, root in self._factor_roots(side):
                if abs(root) < 1 - CIRCLE_TOLERANCE:
                    shown = f"{root.real:.7g}" if root.imag == 0 else f"{root.real:.7g}{root.imag:+.7g}i"
                    raise UserError(f"{name} {fault}: its root {shown} lies inside the unit circle")

    def with_variance(self, variance: float) -> "Arima":
        arguments = self.to_dict()
        arguments["variance"] = variance
        return Arima(**arguments)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments, as plain data, that make this model again."""
        season = self.seasonal
        plain: dict[str, Any] = {"ar": list(self.ar), "d": self.d, "ma": list(self.ma)}
        plain |= {"constant": self.constant} if self.constant and not self.mean else {"mean": self.mean}
        plain["variance"] = self.variance
        if season != _NO_SEASON:
            plain["seasonal"] = {
                "period": season.period,
                "ar": [*season.ar],
                "d": season.d,
                "ma": [*season.ma],
            }
        if self.start != "exact":
            plain["start"] = self.start
        return plain

    def _multiplied(self, ordinary: tuple[float, ...], seasonal: tuple[float, ...], sign: int) -> Floats:
        plain = lag_polynomial(ordinary, sign)
        return product(plain, lag_polynomial(seasonal, sign, self.seasonal.period)) if seasonal else plain

    def _factor_roots(self, side: str) -> list[tuple[str, complex]]:
        """Each factor's roots in its own variable, B or Bˢ, with its name, unless all lie well outside."""
        sign, ordinary, seasonal = (
            -1 if side == "ar" else 1,
            getattr(self, side),
            getattr(self.seasonal, side),
        )
        factors = ((side, ordinary), (f"seasonal {side}", seasonal))
        return [(name, root) for name, factor in factors if factor for root in _near_roots(factor, sign)]


@lru_cache(maxsize=64)  # A model is checked several times on its way from a fit to the engine.
def _near_roots(factor: tuple[float, ...], sign: int) -> tuple[complex, ...]:
    return () if has_roots_beyond(CLEAR, factor, sign) else tuple(roots(factor, sign).tolist())


def _factors(
    ar: Iterable[float], d: int, ma: Iterable[float] | None, theta: Iterable[float] | None
) -> dict[str, object]:
    if ma is not None and theta is not None:
        raise UserError("give ma or theta, not both")
    if d not in range(MAX_DIFFERENCES + 1):
        raise UserError(f"d is a whole number from 0 to {MAX_DIFFERENCES}, not {d}")
    if theta is not None:
        ma = (-c for c in _numbers("theta", theta))
    return {"ar": _numbers("ar", ar), "d": int(d), "ma": _numbers("ma", () if ma is None else ma)}


def _numbers(name: str, values: Iterable[float]) -> tuple[float, ...]:
    numbers = tuple(map(float, values))
    if not all(map(math.isfinite, numbers)):
        raise UserError(f"{name} must be finite, not {list(numbers)}")
    return numbers


_NO_SEASON = Seasonal(1)
