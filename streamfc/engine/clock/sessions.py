"""The grid of a feed with `hours`, whose steps skip the time between sessions.

Steps fall at the same times of the local clock on every open day. A step belongs to a session if any of the
time from it to the next is open, so hourly steps at 09:00 … 15:00 cover a session from 09:30 to 16:00.
But where sessions do not open a whole number of steps apart, each counts its steps from its own opening.
"""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.clock.calendars import CLOSE, COLUMNS, MIDNIGHT, OPEN
from streamfc.engine.clock.state import ClockSettings

# In steps: what is nearer than this to a step's time is on it.
ROUNDING = 1e-6


class Sessions(NamedTuple):
    table: Floats
    total: int
    step: float
    phase: float  # seconds from a local midnight to the grid's next time; NaN to count from each opening


@inlined
def of(calendars: Floats, rule: ClockSettings, step: float, origin: float) -> Sessions:
    """Return the grid that has a step at `origin`."""
    table = _table(calendars, rule)
    phase = (origin - table[COLUMNS * _find(table, origin) + MIDNIGHT]) % step
    return _with_phase(table, rule, step, phase)


@inlined
def _with_phase(table: Floats, rule: ClockSettings, step: float, phase: float) -> Sessions:
    return Sessions(table, rule.session_count, step, math.nan if _opens_unevenly(rule, step) else phase)


@inlined
def _table(calendars: Floats, rule: ClockSettings) -> Floats:
    return calendars[rule.sessions : rule.sessions + COLUMNS * rule.session_count]


@inlined
def _opens_unevenly(rule: ClockSettings, step: float) -> bool:
    return abs(rule.openings_apart / step - round(rule.openings_apart / step)) > ROUNDING


@inlined
def _find(table: Floats, time: float) -> int:
    """Return the first session that closes after `time`, or else the last."""
    low, high = 0, len(table) // COLUMNS - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if table[COLUMNS * middle + CLOSE] > time else (middle + 1, high)
    return low


@kernel
def _steps_of(s: Sessions, at: int) -> tuple[float, int]:
    """Return the time of a session's first step, and how many it has."""
    opens, midnight = s.table[COLUMNS * at + OPEN], s.table[COLUMNS * at + MIDNIGHT]
    first = opens
    if not math.isnan(s.phase):
        first = midnight + s.phase + s.step * math.floor((opens - midnight - s.phase) / s.step + ROUNDING)
    if at and first < s.table[COLUMNS * (at - 1) + CLOSE]:  # That step is the earlier session's.
        first += s.step
    return first, max(math.ceil((s.table[COLUMNS * at + CLOSE] - first) / s.step - ROUNDING), 0)


@kernel
def _place_of(s: Sessions, time: float, buckets: bool) -> tuple[int, int, bool]:
    """Return the session, the step in it, and whether `time` belongs there, or only comes after it."""
    at, half = _find(s.table, time), ROUNDING if buckets else 0.5
    first, count = _steps_of(s, at)
    step = math.floor((time - first) / s.step + half)
    if time == s.table[COLUMNS * at + OPEN]:  # A first bar that is only a part of a step.
        step = min(step, 0)
    if time >= s.table[COLUMNS * at + CLOSE]:
        return at, count - 1, False
    if step >= 0 or time >= s.table[COLUMNS * at + OPEN]:
        return at, min(max(step, -1), count - 1), True
    earlier, count = _steps_of(s, max(at - 1, 0))
    return at, -1, at > 0 and math.floor((time - earlier) / s.step + half) < count


@kernel
def _walk(s: Sessions, origin: float, steps: int) -> tuple[int, int]:
    """Return the session, and the step in it, that lie `steps` after the origin."""
    at, step, _ = _place_of(s, origin, False)
    step += steps
    while step < 0 and at > 0:
        at -= 1
        step += _steps_of(s, at)[1]
    while at < s.total - 1:
        count = _steps_of(s, at)[1]
        if step < count:
            break
        at, step = at + 1, step - count
    return at, step


@kernel
def time_after(s: Sessions, origin: float, steps: int) -> float:
    at, step = _walk(s, origin, steps)
    return _steps_of(s, at)[0] + step * s.step


@kernel
def steps_to(s: Sessions, origin: float, time: float, buckets: bool) -> tuple[float, bool]:
    """Return how many steps `time` lies after the origin, and whether the feed is open then."""
    start, passed, _ = _place_of(s, origin, False)
    end, steps, is_open = _place_of(s, time, buckets)
    for at in range(min(start, end), max(start, end)):
        steps += _steps_of(s, at)[1] * (1 if end > start else -1)
    return float(steps - passed), is_open


@kernel
def mark_openings(s: Sessions, origin: float, first: int, out: Floats) -> None:
    """For the steps from `first` after the origin on, write 1 at each session's first, and otherwise 0."""
    at, step = _walk(s, origin, first)
    count = _steps_of(s, at)[1]
    for k in range(len(out)):
        while step >= count and at < s.total - 1:
            at, step = at + 1, 0
            count = _steps_of(s, at)[1]
        out[k] = step == 0
        step += 1


@kernel
def first_step(calendars: Floats, rule: ClockSettings, step: float, time: float) -> float:
    """Lay a grid from one time, and return that time's step.

    The grid counts either from the opening or from midnight, whichever puts a step nearer to `time`.
    """
    table = _table(calendars, rule)
    at = _find(table, time)
    opens, midnight = table[COLUMNS * at + OPEN], table[COLUMNS * at + MIDNIGHT]
    by_opening, by_clock = ((time - opens) / step + 0.5) % 1.0, ((time - midnight) / step + 0.5) % 1.0
    from_opening = rule.buckets or abs(by_opening - 0.5) <= abs(by_clock - 0.5)
    phase = (opens - midnight) % step if from_opening else 0.0
    s = _with_phase(table, rule, step, phase)
    at, place, _ = _place_of(s, time, rule.buckets)
    return time_after(s, _steps_of(s, at)[0], place)


@kernel
def is_opening(calendars: Floats, rule: ClockSettings, time: float) -> bool:
    table = _table(calendars, rule)
    return bool(table[COLUMNS * _find(table, time) + OPEN] == time)


@kernel
def number_at(calendars: Floats, rule: ClockSettings, time: float) -> int:
    """Return the session that an observation may belong to while the step is unknown, or -1.

    The moment of closing counts, since a daily feed may report then, as does the start of the opening hour.
    """
    table = _table(calendars, rule)
    at = _find(table, time - 1)
    opens, midnight = table[COLUMNS * at + OPEN], table[COLUMNS * at + MIDNIGHT]
    is_open = opens <= time <= table[COLUMNS * at + CLOSE] or time == opens - (opens - midnight) % 3600
    return at if is_open else -1
