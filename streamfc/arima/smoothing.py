"""Exponential smoothing, which is ARIMA(0,1,1), of whole arrays."""

from streamfc._compiled import kernel_entry, lanes, span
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


@kernel_entry
def running_means(rows: Floats, decay: float) -> None:
    """Make each column its exponentially weighted mean, which starts at its first value."""
    for t in range(1, len(rows)):
        before, now = span(rows[t - 1]), span(rows[t])
        for k in lanes(len(now)):
            now[k] += decay * (before[k] - now[k])
