"""From a counter's readings to its rate: each step's rise, over the time that it took."""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock import silence
from streamfc.engine.clock.state import ClockRow, ClockSettings, Counter, Edge
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables

# A counter is erratic once this share of its readings fall, and until fewer than the second do,
ERRATIC, STEADY = 0.1, 0.03
# of about this many.
FALL_MEMORY = 50


@inlined
def forget(c: Counter) -> None:
    c.time = c.reading = c.peak = c.before.time = math.nan


@inlined
def close_gap(c: Counter) -> None:
    c.before.time = math.nan


@kernel
def measure(c: Counter, time: float, reading: float) -> tuple[float, float]:
    """Take the next reading. Return the rise a second (or a step, without times), and over how long.

    A reading that falls has no rate. It may be a reset, or a false reading: if a later one jumps back
    over the peak, the rate is measured from the peak, as if nothing had fallen.
    """
    if math.isnan(reading):
        return math.nan, 0.0
    fell, since, base = reading < c.reading, c.time, c.reading
    c.falls += (fell - c.falls) / FALL_MEMORY
    c.erratic = c.falls > (STEADY if c.erratic else ERRATIC)
    still_down = 2 * (c.reading - c.trough) < c.peak - c.trough  # A second fall then keeps the first's peak.
    if fell and not still_down:
        c.peak_time, c.peak, c.trough = c.time, c.reading, reading
    elif reading >= c.peak:
        if 2 * (reading - c.reading) >= c.peak - c.trough:
            since, base = c.peak_time, c.peak
        c.peak = math.nan
    elapsed = 1.0 if math.isnan(time) and math.isnan(since) else time - since
    rate, c.time, c.reading = (reading - base) / elapsed, time, reading
    return (rate, elapsed) if elapsed > 0 and 0 <= rate <= 1e300 else (math.nan, 0.0)


@inlined
def combined(
    rule: ClockSettings, step: float, old: float, covered: float, rate: float, elapsed: float
) -> float:
    """Add `elapsed` seconds at `rate` to a step that had `old` over `covered`. If negative, they are removed.

    With `silence`, the counter stood still until the step in which it spoke, so all its rise is that step's.
    """
    if math.isnan(rate):
        return old
    if rule.silence and step > 0:
        return max((0.0 if math.isnan(old) else old) + rate * elapsed / step, 0.0)
    return rate if math.isnan(old) else max((old * covered + rate * elapsed) / (covered + elapsed), 0.0)


@inlined
def note_gap(rule: ClockSettings, row: ClockRow, time: float, reading: float, steps: int) -> None:
    """Remember the gap from this earlier reading to the last, unless a longer one is still being filled."""
    c, step = row.counter, row.history.n + 1
    if not (c.after.time - c.before.time > c.time - time and step - steps - c.touched <= rule.lateness):
        _set(c.before, time, reading, step - steps, c.covered)
        _set(c.after, c.time, c.reading, step, c.time - time)
        c.touched = step


@inlined
def fits_gap(row: ClockRow, time: float, reading: float) -> bool:
    before, after = row.counter.before, row.counter.after
    return (
        before.time < time < after.time and before.reading <= reading <= after.reading and not row.clock.young
    )


@kernel
def fill_gap(t: Tables, rule: ClockSettings, row: ClockRow, step: int, time: float, reading: float) -> None:
    """Take a reading inside the gap: the rise up to it moves from the step after the gap to its own.

    The longer of the two stretches that it leaves is the gap from then on.
    """
    c, size = row.counter, row.clock.step
    before, after, elapsed = c.before, c.after, time - c.before.time
    rate, covered = (reading - before.reading) / elapsed, after.covered
    if step != after.step:
        history.write(
            t,
            row,
            after.step,
            combined(rule, size, history.read(t, row, after.step), covered, rate, -elapsed),
        )
        after.covered -= elapsed
        c.covered = after.covered if after.step == row.history.n else c.covered
        old = history.read(t, row, step) if step == before.step else math.nan
        history.write(t, row, step, combined(rule, size, old, before.covered, rate, elapsed))
        silence.mark(t, rule, row, step, False)
        covered = elapsed + (0.0 if math.isnan(old) else before.covered)
    _set(after if elapsed > after.time - time else before, time, reading, step, covered)
    c.touched = row.history.n


@inlined
def _set(edge: Edge, time: float, reading: float, step: int, covered: float) -> None:
    edge.time, edge.reading, edge.step, edge.covered = time, reading, step, covered
