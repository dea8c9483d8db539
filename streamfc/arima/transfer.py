"""A transfer function, ω(B)/δ(B) · Bᵇ: how an input moves an output."""

from typing import NamedTuple

import numpy as np

from streamfc._compiled import kernel_entry
from streamfc._types import Floats
from streamfc.arima.notation import factor, power
from streamfc.arima.packing import divide
from streamfc.arima.polynomials import lag_polynomial, roots


class Transfer(NamedTuple):
    """ω(B) = ω₀ + ω₁B + …, and δ(B) = 1 - δ₁B - …."""

    delay: int = 0
    omega: tuple[float, ...] = (0.0,)
    delta: tuple[float, ...] = ()

    @property
    def gain(self) -> float:
        """What a lasting rise of 1 in the input comes to in the end."""
        return sum(self.omega) / (1 - sum(self.delta))

    @property
    def decay(self) -> float:
        """The largest inverse root of δ(B), which is below 1 if the response dies away."""
        return float(np.abs(1 / roots(self.delta, -1)).max(initial=0))

    def weights(self, count: int) -> Floats:
        """Return the impulse response v₀, v₁, …."""
        return self.respond(np.eye(1, count + 1, 1)[0])[1:]

    def respond(self, values: Floats) -> Floats:
        """Return the input's effect at each step, as if it had always been at its first value before."""
        effect = np.convolve(values - values[0], (0.0,) * self.delay + self.omega)[: len(values)].copy()
        _divide(effect, lag_polynomial(self.delta, -1))
        return np.asarray(effect + self.gain * values[0])

    def term(self, variable: str) -> str:
        """
        >>> Transfer(3, (4.7,), (0.72,)).term("lead")
        '4.7 / (1 - 0.72B) lead(t-3)'
        """
        top = " + ".join(f"{c:.4g}{power('B', k)}" for k, c in enumerate(self.omega)).replace("+ -", "- ")
        ratio = (f"({top})" if len(self.omega) > 1 else top) + (
            f" / {factor(self.delta, -1)}" if any(self.delta) else ""
        )
        return f"{ratio} {variable}(t{-self.delay or ''})"


def held(values: Floats) -> Floats:
    """Fill each gap of an input with the value before it, and a gap at the start with the one after."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) in (0, len(values)):
        return np.nan_to_num(values)
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]


@kernel_entry
def _divide(series: Floats, polynomial: Floats) -> None:
    divide(series, polynomial)
