"""The windows by which a series is judged. Each is a mean of its last departures from some baseline."""

from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, span


class Window(NamedTuple):
    steps: float  # over about which it is a mean
    multiple: float  # of its usual peak, at which it scores 1
    least: float  # the mean that it needs to score 1, however small that peak is
    youth: float  # a series with this many values needs twice as large a departure
    power: float = 1.0  # to which its peak is taken, where that is in usual departures


WINDOWS = (
    # From the forecast of one step before, and from that of twelve. `least` is in distances of the limit.
    Window(1, 2.2, 1.2, 55),
    Window(7, 1.65, 0.75, 400),
    # From the usual level at this time of day. `least` is in usual departures from that.
    # A high peak in the first comes of spikes, and in the second of a level that wanders by nature.
    Window(10, 2.3, 1.5, 1200, 0.85),
    Window(40, 2.7, 0.4, 2500, 1.5),
    Window(256, 2.4, 0.2, 4500),
    # Of the size of the errors, from their usual size. `least` is a share of that.
    Window(64, 2.5, 0.6, 3000),
)
SUDDEN, RECENT, SHORT, MEDIUM, LONG, NOISE = range(COUNT := len(WINDOWS))
STEPS, MULTIPLES, LEAST, YOUTHS, POWERS = np.ascontiguousarray(np.array(WINDOWS, float).T)
# With steps under a minute, the longer windows take more of them, so that the longest still spans hours.
MINUTE = 60.0


@inlined
def stretching(window: int, step: float) -> float:
    """Return how many times its usual count of steps a window has, for steps of so many seconds."""
    ratio = MINUTE / max(step, 1.0) if step < MINUTE else 1.0
    return ratio if window == LONG else np.sqrt(ratio) if window == MEDIUM else 1.0


@inlined
def steps_of(window: int, step: float) -> float:
    return float(span(STEPS)[window] * stretching(window, step))


@inlined
def caution(window: int, step: float, count: int) -> float:
    """Young peaks are low, and until its seasons are known a series departs and returns by nature."""
    ratio = span(YOUTHS)[window] * stretching(window, step) / (count + 1)
    return float(1 + (ratio if window == SUDDEN else ratio * ratio))
