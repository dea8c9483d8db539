"""From a counter's readings to its rate."""

import math

from streamfc._compiled import inlined
from streamfc.engine.clock.state import ClockRow, ClockSettings, Counter


@inlined
def is_out_of_order(rule: ClockSettings, row: ClockRow, time: float) -> bool:
    """A reading that is far earlier is not: it may be the series' own clock being put right."""
    recent = time == row.counter.time or -rule.lateness - 1 < (time - row.clock.time) / row.clock.step <= 0.5
    return time <= row.counter.time and recent


@inlined
def rate(last: Counter, time: float, reading: float) -> float:
    """Take a reading, and return the rise a second, or a step without times. Across a reset it is unknown."""
    if math.isnan(reading):
        return math.nan
    elapsed = 1.0 if math.isnan(time) and math.isnan(last.time) else time - last.time
    rise = (reading - last.reading) / elapsed
    last.time, last.reading = time, reading
    return rise if elapsed > 0 and 0 <= rise <= 1e300 else math.nan


@inlined
def go_back(last: Counter, time: float, reading: float) -> None:
    """Return to an earlier reading, since the one after it was refused."""
    last.time, last.reading = time, reading
