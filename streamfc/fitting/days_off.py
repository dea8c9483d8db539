"""Which stretch of the week is unlike the rest. It need not be Saturday and Sunday, nor start at midnight."""

from typing import NamedTuple

import numpy as np

from streamfc._times import DAY, MONDAY, WEEK
from streamfc._types import Floats
from streamfc.arima.sample import ranks

HOUR = 3600.0
# The days off are looked for in the last so many weeks.
WEEKS = 8
# By chance, days gain about χ² with 24 degrees of freedom, in variances. Of so many, the best must gain this.
CHANCE = 72.0


class DaysOff(NamedTuple):
    start: float  # in seconds from Monday's midnight, on the local clock
    length: float


WEEKEND = DaysOff(5 * DAY, 2 * DAY)


def find_days_off(local_times: Floats, z: Floats) -> DaysOff | None:
    """Return the one or two days in a row that differ most from the other days at the same hours, if any do.

    The usual weekend is kept unless another stretch does clearly better.
    """
    used = ~np.isnan(z) & (local_times > local_times[-1] - WEEKS * WEEK)
    hours = ((local_times[used] - MONDAY * DAY) % WEEK // HOUR).astype(int)
    ranked = ranks(z[used])  # So that no spike decides.
    counts, sums = (np.bincount(hours, weights, 168).reshape(7, 24) for weights in (None, ranked))
    means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    sums, variance = sums - counts * means, np.mean((ranked - means[hours % 24]) ** 2)
    gains = []
    for days in (2, 1):
        count, total = (sum(np.roll(table, -day, axis=0) for day in range(days)) for table in (counts, sums))
        # What a mean of their own would take from the sum of squares, by the hour of the week.
        gain = np.ravel(total**2 * counts.sum(axis=0) / np.maximum(count * (counts.sum(axis=0) - count), 1))
        totals = np.cumsum(np.concatenate([[0], gain, gain[:23]]))
        gains.append(totals[24:] - totals[:-24])
    if not np.max(gains) > CHANCE * variance:
        return None
    preferences = np.ones((2, 168))
    preferences[:, ::24], preferences[0, int(WEEKEND.start / HOUR)] = 1.02, 1.05
    row, start = divmod(int(np.argmax(gains * preferences)), 168)
    return DaysOff(start * HOUR, (2 - row) * DAY)
