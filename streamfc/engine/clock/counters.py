"""From a counter's readings to its rate: each step's rise, over the time that it took."""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock.state import ClockSettings, Counter

# A counter is erratic once the first share of its readings fall, and until under the second do,
ERRATIC, STEADY = 0.1, 0.03
# of about this many.
FALL_MEMORY = 50
# A fall was a true reset once this many rises have followed it. Until then, a rise of this many times the
# usual is the counter coming back from a false reading.
RISES_AFTER_RESET, IMPLAUSIBLE = 8, 100.0


@inlined
def forget(c: Counter) -> None:
    c.time = c.reading = c.peak = math.nan


@inlined
def exclude_rise(c: Counter, time: float) -> None:
    """Measure no rate from the last reading, unless this time is an earlier one."""
    if not time <= c.time:
        c.reading = c.peak = math.nan


@kernel
def measure(c: Counter, time: float, reading: float) -> tuple[float, float, float]:
    """Take the next reading. Return the rise per second (or per step, without times), and the time and the
    reading from which it was measured.

    A reading that falls has no rate. It may be a reset, or a false reading: if a later one jumps back
    over the peak, the rate is measured from the peak, as if nothing had fallen.
    """
    since, base = c.time, c.reading
    if math.isnan(reading):
        return math.nan, math.nan, math.nan
    c.falls += ((reading < base) - c.falls) / FALL_MEMORY
    c.erratic = c.falls > (STEADY if c.erratic else ERRATIC)
    is_doubtful = False
    if reading < base and math.isnan(c.peak):
        c.peak_time, c.peak, c.trough, c.rises = since, base, reading, 0
    elif reading > base and not math.isnan(c.peak):
        is_doubtful = reading - base > IMPLAUSIBLE * c.usual * elapsed(since, time)
        if reading >= c.peak and (is_doubtful or 2 * (reading - base) >= c.peak - c.trough):
            since, base, is_doubtful = c.peak_time, c.peak, False
        c.rises += 1
        c.peak = math.nan if reading >= c.peak or c.rises >= RISES_AFTER_RESET else c.peak
    rate, c.time, c.reading = (reading - base) / elapsed(since, time), time, reading
    if is_doubtful or not (elapsed(since, time) > 0 and 0 <= rate <= 1e300):
        return math.nan, since, base
    c.usual += (rate - c.usual) / FALL_MEMORY if c.usual else rate
    return rate, since, base


@inlined
def elapsed(since: float, time: float) -> float:
    return 1.0 if math.isnan(time) and math.isnan(since) else time - since


@inlined
def combined(
    rule: ClockSettings, step: float, old: float, covered: float, rate: float, seconds: float
) -> float:
    """Add `seconds` at `rate` to a step that had `old` over `covered`. If negative, they are removed.

    With `silence`, the counter stood still until its step, so all its rise is that step's.
    """
    if math.isnan(rate):
        return old
    if rule.imputation and step > 0:
        return max((0.0 if math.isnan(old) else old) + rate * seconds / step, 0.0)
    return rate if math.isnan(old) else max((old * covered + rate * seconds) / (covered + seconds), 0.0)
