"""Local time inside kernels, from a table of each zone's changes of offset."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from streamfc._jit import kernel
from streamfc._types import Floats, Record

DAY = 86400.0
WEEK = 7 * DAY
# Changes are found from 1970 to 2100. Outside, the offset at the nearer end holds.
END = 4_102_444_800


@lru_cache(maxsize=1024)
def zone_table(name: str) -> Floats:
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


@kernel
def offset(zones: Floats, rule: Record, time: float) -> float:
    low, high = rule.zone, rule.zone + rule.zone_size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if zones[2 * middle] <= time else (low, middle)
    return float(zones[2 * low + 1])


@kernel
def to_utc(zones: Floats, rule: Record, local: float, after: float) -> float:
    """Read a local time. In the hour that a clock repeats, prefer the first reading later than `after`."""
    earlier, later = offset(zones, rule, local - DAY), offset(zones, rule, local + DAY)
    first, second = local - earlier, local - later
    if earlier == later or offset(zones, rule, second) != later:
        return first
    return second if first <= after or offset(zones, rule, first) != earlier else first
