"""A slope that has changed for good. The past is redrawn as if it had always had the new one."""

import numpy as np

from streamfc._times import DAY
from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps
from streamfc.outlook.scales import Scale
from streamfc.outlook.shifts import moved_by

# A bend is looked for in the rises between this many of the last days, and failing that, weeks.
LOOKED_AT, WEEK = 60, 7
# It needs so many rises before it and after it. The two on either side of it may be of both slopes.
LEAST_BEFORE, LEAST_AFTER, MIXED = 8, 4, 2
# The slopes differ by this many times the standard deviation of either's rises.
CLEAR = 4.0


def without_bend(scales: list[Scale]) -> tuple[list[Scale], float]:
    """Return the scales redrawn, and by how much the slope has grown in a second; or 0 if it has not."""
    days = scales[-1]
    if days.step < DAY or np.count_nonzero(~np.isnan(days.job.values)) < LEAST_BEFORE + LEAST_AFTER:
        return scales, 0.0
    values = fill_gaps(days.job.values)
    for length in (1, WEEK):
        count = min(len(values) // length, LOOKED_AT)
        age, change = _last_bend(np.diff(values[len(values) - count * length :].reshape(-1, length).mean(1)))
        if change:
            seconds = length * days.step
            time = days.time_index.grid.time + (days.step if len(scales) > 1 else 0) - (age + 0.5) * seconds
            return [_redrawn(scale, time, change / seconds) for scale in scales], change / seconds
    return scales, 0.0


def _last_bend(rises: Floats) -> tuple[float, float]:
    """Return how many rises ago the slope changed, and by how much."""
    best, found = CLEAR, (0.0, 0.0)
    for count in range(LEAST_AFTER, len(rises) - MIXED - LEAST_BEFORE + 1):
        after, before = rises[-count:], rises[: -count - MIXED][-max(count, LEAST_BEFORE) :]
        change = float(after.mean() - before.mean())
        noise = max(after.std(ddof=1), before.std(ddof=1)) + 1e-6 * np.abs(rises).max()
        if abs(change) > best * noise:
            mixed = np.clip((rises[-count - MIXED : -count] - before.mean()) / change, 0, 1).sum()
            best, found = abs(change) / noise, (count + float(mixed), change)
    return found


def _redrawn(scale: Scale, time: float, change: float) -> Scale:
    count = len(scale.job.values)
    return moved_by(scale, -change * np.maximum(time - scale.time_index.times(1 - count, count), 0))
