"""Exponential smoothing with a drift, which is ARIMA(0,1,1), tried with many constants."""

from streamfc._compiled import kernel_entry
from streamfc._types import Floats


@kernel_entry
def smoothing_squares(z: Floats, drift: float, alphas: Floats, squares: Floats) -> None:
    """Add each α's squared one-step errors to `squares`. While the level is young it is a plain mean."""
    for k in range(len(alphas)):
        level = z[0]
        for step in range(1, len(z)):
            error = z[step] - level - drift
            squares[k] += error * error
            level += drift + max(alphas[k], 1 / (step + 1)) * error
