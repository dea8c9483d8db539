"""Local time inside kernels, from a table of each zone's changes of offset."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from streamfc._compiled import kernel
from streamfc._times import DAY, WEEK
from streamfc._types import Floats
from streamfc.engine.clock.state import ClockSettings

# Changes are found from 1970 to 2100. Outside, the offset at the nearer end holds.
END = 4_102_444_800


@lru_cache(maxsize=1024)
def zone_table(name: str) -> Floats:
    """Return pairs: the Unix time at which a zone's offset changes, and the offset from then on."""
    zone = ZoneInfo(name)

    def offset_at(time: int) -> float:
        offset = datetime.fromtimestamp(time, zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    table = [-np.inf, offset_at(0)]
    for after in range(int(WEEK), 0 if name == "UTC" else END, int(WEEK)):
        if offset_at(after) != table[-1]:
            before = after - int(WEEK)
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset_at(middle) == table[-1] else (before, middle)
            table += [after, offset_at(after)]
    return np.array(table)


def offsets_at(name: str, times: Floats) -> Floats:
    """Return a zone's offset at each of these Unix times, as `offset` does for one inside a kernel."""
    changes, offsets = zone_table(name).reshape(-1, 2).T
    return np.asarray(offsets[np.searchsorted(changes, times, "right") - 1])


@kernel
def offset(calendars: Floats, rule: ClockSettings, time: float) -> float:
    pairs, low, high = calendars[rule.zone : rule.zone + 2 * rule.zone_size], 0, rule.zone_size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pairs[2 * middle] <= time else (low, middle)
    return float(pairs[2 * low + 1])


@kernel
def to_utc(calendars: Floats, rule: ClockSettings, local: float, after: float) -> float:
    """Read a local time. In the hour that a clock repeats, prefer the first reading later than `after`."""
    earlier, later = offset(calendars, rule, local - DAY), offset(calendars, rule, local + DAY)
    first, second = local - earlier, local - later
    if earlier == later or offset(calendars, rule, second) != later:
        return first
    return second if first <= after or offset(calendars, rule, first) != earlier else first
