"""The specification of a model, as distinct from a fitted one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from streamfc.errors import UserError


class Order(NamedTuple):
    """ARIMA(p,d,q)(P,D,Q)[period], and whether a mean (a drift, once differenced) is estimated."""

    p: int = 0
    d: int = 0
    q: int = 0
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 1
    mean: bool = False

    @classmethod
    def of(cls, order: Sequence[int], seasonal_order: Sequence[int], mean: bool | None = None) -> "Order":
        """Take (p,d,q) and (P,D,Q,s). By default a mean is estimated where there is no difference."""
        (p, d, q), (*seasonal, period) = order, seasonal_order
        if min(*order, *seasonal) < 0 or (any(seasonal) and period < 2):
            raise UserError("orders are not negative, and a seasonal period is at least 2")
        mean = not (d or seasonal[1]) if mean is None else mean
        return cls(p, d, q, seasonal[0], seasonal[1], seasonal[2], period if any(seasonal) else 1, mean)

    def to_dict(self) -> dict[str, Any]:
        return {"order": list(self[:3]), "seasonal_order": list(self[3:7]), "mean": self.mean}

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        return self.p, self.q, self.P, self.Q

    @property
    def coefficients(self) -> int:
        return self.p + self.q + self.P + self.Q + self.mean

    @property
    def lost(self) -> int:
        """How many values the differences use up."""
        return self.d + self.D * self.period

    @property
    def state_size(self) -> int:
        return max(self.p + self.P * self.period + self.lost, self.q + self.Q * self.period + 1)

    @property
    def names(self) -> list[str]:
        """The coefficients' names, in the order in which they are estimated."""
        factors = zip(("ar", "ma", "sar", "sma"), self.sizes, strict=True)
        names = [f"{name}{k + 1}" for name, size in factors for k in range(size)]
        return names + ["drift" if self.lost else "mean"] * self.mean

    def __str__(self) -> str:
        label = f"ARIMA({self.p},{self.d},{self.q})"
        if self.P or self.D or self.Q:
            label += f"({self.P},{self.D},{self.Q})[{self.period}]"
        return label + (f" with {self.names[-1]}" if self.mean else "")
