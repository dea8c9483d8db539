"""A rule's `hours` and `holidays` as tables for the kernels: its sessions, and its open days."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamfc._times import DAY
from streamfc._types import Floats
from streamfc.engine.clock.zones import offsets_at
from streamfc.rules import YEARS, Opening, Rule, holiday_dates, openings

# The columns of a session, all Unix times: when it opens and closes, and the local midnight before it opens.
OPEN, CLOSE, MIDNIGHT, COLUMNS = range(4)
_EPOCH = date(1970, 1, 1)
_WEEKDAYS = "Mon-Fri"


class Calendar(NamedTuple):
    """Without `hours`, it is that of business days."""

    sessions: Floats  # (count, COLUMNS), in order; sessions that touch are one
    days: Floats  # the local days, from 1970, on which one opens
    holidays: Floats  # likewise, and whatever their weekday
    week: tuple[Opening, ...]

    def open_seconds(self, times: Floats) -> Floats:
        """Return how long the feed has been open in all, by each of these times."""
        lengths = self.sessions[:, CLOSE] - self.sessions[:, OPEN]
        totals = np.cumsum(lengths)
        at = np.minimum(np.searchsorted(self.sessions[:, CLOSE], times), len(totals) - 1)
        return np.asarray(totals[at] - np.clip(self.sessions[at, CLOSE] - times, 0, lengths[at]))


def calendar_of(rule: Rule) -> Calendar | None:
    return _calendar(rule.hours, rule.holidays, rule.timezone) if rule.hours or rule.holidays else None


@lru_cache(maxsize=64)
def _calendar(hours: tuple[str, ...], holidays: tuple[str, ...], timezone: str) -> Calendar:
    week = tuple(opening for text in hours or (_WEEKDAYS,) for opening in openings(text))
    closed = [(day - _EPOCH).days for entry in holidays for day in holiday_dates(entry)]
    days = np.setdiff1d(
        np.arange(*((date(year, 1, 1) - _EPOCH).days for year in (YEARS.start, YEARS.stop))), closed
    )
    weekdays = (days + _EPOCH.weekday()) % 7
    pieces = []
    for weekday, start, end in week:
        midnights = DAY * days[weekdays == weekday]
        opens = _unix_times(midnights + start, timezone)
        pieces.append(np.column_stack([opens, _unix_times(midnights + end, timezone), opens - start]))
    open_days = days[np.isin(weekdays, [opening.weekday for opening in week])]
    return Calendar(
        _joined(np.concatenate(pieces)), open_days.astype(float), np.unique(np.array(closed, float)), week
    )


def _unix_times(local: Floats, timezone: str) -> Floats:
    near = local - offsets_at(timezone, local)
    return local - offsets_at(timezone, near)


def _joined(sessions: Floats) -> Floats:
    sessions = sessions[sessions[:, CLOSE] > sessions[:, OPEN]]  # A change of the clock can swallow one.
    sessions = sessions[np.argsort(sessions[:, OPEN], kind="stable")]
    closes = np.maximum.accumulate(sessions[:, CLOSE])
    firsts = np.flatnonzero(np.append(True, sessions[1:, OPEN] > closes[:-1]))
    joined = sessions[firsts]
    joined[:, CLOSE] = closes[np.append(firsts[1:], len(closes)) - 1]
    return joined
