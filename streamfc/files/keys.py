"""Which columns name a table's series. A time that comes twice is the sign that one is missing.

The first rows suggest some. Others are added for as long as they tell rows of one time apart. Then any that
is not needed for that, and would only split a series in pieces, is taken away: it is a status, and no name.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints

# Of the rows that a column sets apart, this share must have had the time of another row.
LEAST_OVERLAP = 0.2
# Whole numbers may be values. To name series they must leave no more than this share of times repeated,
# and each of those series must have at least this share of its parent's times.
LEFT_OVER, LEAST_DENSITY = 0.01, 0.2
# Series' clocks may differ a little. Times are one moment if they are this share of the usual wait apart.
MOMENT = 0.02


class Offer(NamedTuple):
    """The columns that might name series."""

    suggested: list[int]
    kept: list[int]  # those of the suggested that stay, whatever the times show
    text: list[int]
    numbered: list[int]
    likely: Collection[int]  # those of the numbered whose titles speak for them
    preferred: Collection[int] = ()  # those of text whose titles do, which are the last to be dropped


def choose_keys(times: Floats, codes: Mapping[int, Ints], offer: Offer) -> list[int]:
    """`codes` has, for each column on offer, a number for the text in each row."""
    keys = Panel(times, codes).choose(offer)
    if not codes.keys() - set(keys) or (moments := _moments(times)) is None:
        return keys
    panel = Panel(moments, codes)
    if panel.split(keys).points > (1 - LEAST_OVERLAP) * panel.rows:
        return keys
    more = panel.choose(offer)
    return more if panel.split(more).points >= (1 - LEFT_OVER) * panel.rows else keys


def _moments(times: Floats) -> Floats | None:
    """Give one number to each burst of times, or return None if there are no bursts.

    The usual wait is the median gap weighted by its length, so the many short gaps within bursts do not set
    it.
    """
    known, places = np.unique(times, return_inverse=True)
    if len(known) < 4 or np.isnan(known[-1]):
        return None
    gaps = np.diff(known)
    ordered = np.sort(gaps)
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    moments = np.cumsum([0.0, *(gaps > MOMENT * usual)])
    return moments[places] if 3 <= moments[-1] < len(gaps) else None


class Split(NamedTuple):
    """The rows, divided into series."""

    series: Ints  # of each row, numbered from 0
    sizes: Ints  # of each series
    points: int  # how many different pairs of a series and a time there are


class Panel:
    def __init__(self, times: Floats, codes: Mapping[int, Ints]) -> None:
        self._times, self._codes = np.unique(times, return_inverse=True)[1], codes
        self.rows = len(times)
        self._preferred: Collection[int] = ()

    def split(self, columns: Sequence[int], within: Split | None = None) -> Split:
        series = within.series if within else np.zeros(self.rows, np.int64)
        for column in columns:
            series = np.unique(series << 32 | self._codes[column], return_inverse=True)[1]
        return Split(series, np.bincount(series), len(np.unique(series << 32 | self._times)))

    def choose(self, offer: Offer) -> list[int]:
        suggested, kept, text, numbered, likely, self._preferred = offer
        keys = self._extended(suggested, text, [])
        if numbered and self.split(keys).points < self.rows:
            for offered in (numbered, [j for j in numbered if j in likely]):
                more = self._extended(suggested, text, offered)
                if offered is not numbered or self.split(more).points >= (1 - LEFT_OVER) * self.rows:
                    keys = more
                    break
        needed = list(keys)
        for column in sorted(
            set(keys) - set(kept), key=lambda j: (j not in self._preferred, self._scatter(j)), reverse=True
        ):
            without = self.split([j for j in needed if j != column])
            if not self._tells_apart(without, self.split([column], without)):
                needed.remove(column)
        whole = self.split(needed)
        same = [j for j in suggested if len(self.split([j], whole).sizes) == len(whole.sizes)]
        return sorted({*needed, *same})

    def _extended(self, keys: list[int], text: list[int], numbered: list[int]) -> list[int]:
        """Add the column that leaves the fullest series, until no time repeats within one."""
        keys, before = list(keys), self.split(keys)
        while before.points < self.rows:
            tried = {j: self.split([j], before) for j in text + numbered if j not in keys}
            densities = {
                j: after.points / before.points * len(before.sizes) / len(after.sizes)
                for j, after in tried.items()
                if self._tells_apart(before, after) and 2 * len(after.sizes) <= self.rows
            }
            densities = {
                j: density for j, density in densities.items() if j in text or density >= LEAST_DENSITY
            }
            if not densities:
                break
            keys.append(
                max(
                    densities,
                    key=lambda j: (
                        j in self._preferred,
                        round(densities[j], 2),
                        j in text,
                        tried[j].points,
                        -j,
                    ),
                )
            )
            before = tried[keys[-1]]
        return keys

    def _tells_apart(self, before: Split, after: Split) -> bool:
        """Whether enough of the rows that a column splits off had shared their time with another row.

        The rows that it splits off are those outside the largest piece of each series.
        """
        parents, largest = np.zeros(len(after.sizes), np.int64), np.zeros(len(before.sizes), np.int64)
        parents[after.series] = before.series
        np.maximum.at(largest, parents, after.sizes)
        gain = after.points - before.points
        return gain > 0 and gain >= LEAST_OVERLAP * (self.rows - int(largest.sum()))

    def _scatter(self, column: int) -> tuple[float, int]:
        """Return a column's distinct values per row. That is low for a name, and high for a measurement."""
        alone = self.split([column])
        return len(alone.sizes) / alone.points, column
