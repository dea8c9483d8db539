"""Closures that a feed has shown without being configured: long gaps that come back each day or week."""

import numpy as np

from streamfc._compiled import inlined, kernel
from streamfc._times import DAY
from streamfc._types import Floats, Records
from streamfc.engine.clock.state import CLOSURES, Clock, Closures

# A gap of this many steps may be a closure.
LEAST_STEPS = 8
# Two gaps are alike if they start and end within an hour and a step of the same times of day. The hour
# allows for a change of the clock. For a short gap it is less: this share of its length.
SLACK, SLACK_SHARE = 3600.0, 0.25
# A closure that has not been seen for this long is forgotten.
FORGOTTEN = 16 * DAY
# A weekend or a holiday lengthens a closure by up to this much.
LONGEST_HOLIDAY = 4 * DAY


@inlined
def _is_alike(c: Closures, slot: int, step: float, start: float, end: float) -> bool:
    slack = min(SLACK + step, SLACK_SHARE * (c.ends[slot] - c.starts[slot]))
    same_times = _apart(start, c.starts[slot]) <= slack and _apart(end, c.ends[slot]) <= slack
    return bool(same_times and DAY / 2 < end - c.ends[slot] < FORGOTTEN)


@inlined
def _apart(a: float, b: float) -> float:
    """Return how far apart two times of day are."""
    return abs((a - b + DAY / 2) % DAY - DAY / 2)


@kernel
def explain(clock: Clock, time: float) -> bool:
    """Whether a leap from the origin to `time` is like one made before, perhaps with days off."""
    c, length = clock.closures, time - clock.time
    for slot in range(CLOSURES):
        if (
            _is_alike(c, slot, clock.step, clock.time, time)
            and length <= c.ends[slot] - c.starts[slot] + LONGEST_HOLIDAY
        ):
            return True
    return False


@kernel
def note(clock: Clock, time: float) -> None:
    """Remember the gap from the origin to `time`, in place of its like, or else of the least useful."""
    c, length, chosen, least, period = clock.closures, time - clock.time, 0, np.inf, 0
    if clock.step >= DAY / 2:
        return
    for slot in range(CLOSURES):
        own = c.ends[slot] - c.starts[slot]
        if _is_alike(c, slot, clock.step, clock.time, time) and abs(length - own) < DAY / 2:
            weekly = round((time - c.ends[slot]) / DAY) % 7 == 0 and c.periods[slot] != 1
            chosen, period = slot, 7 if weekly else 1 if length < DAY else 0
            break
        worth = own + FORGOTTEN * (c.periods[slot] > 0) if time - c.ends[slot] < FORGOTTEN else 0.0
        chosen, least = (slot, worth) if worth < least else (chosen, least)
    c.starts[chosen], c.ends[chosen], c.periods[chosen] = clock.time, time, period


def closed_seconds(columns: Records, since: Floats, now: float) -> Floats:
    """Return for how long each series has been in a recurring closure, from `since` until now."""
    starts, ends, days = (columns[f"clock.closures.{name}"] for name in ("starts", "ends", "periods"))
    periods, lengths = DAY * np.maximum(days, 1), ends - starts
    slack = np.minimum(
        SLACK + columns["clock.step"][:, None], SLACK_SHARE * np.minimum(lengths, periods - lengths)
    )

    def closed_until(time: Floats | float) -> Floats:
        cycles, rest = np.divmod(time - starts + slack, periods)
        return np.asarray(cycles * (lengths + 2 * slack) + np.minimum(rest, lengths + 2 * slack))

    known = (days > 0) & (since[:, None] - ends < FORGOTTEN)
    return np.asarray(np.where(known, closed_until(now) - closed_until(since[:, None]), 0.0).max(axis=1))
