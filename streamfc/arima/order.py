"""The specification of a model, as distinct from a fitted one."""

from typing import NamedTuple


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
