"""Which feeds are being rejected, and why."""

import re
from typing import NamedTuple

from streamfc.engine import Rejection

# This many feeds are remembered, each in under 2 KB. The least recently rejected is dropped first.
MOST_FEEDS, LONGEST_REASON = 1000, 400
_NUMBERS = re.compile(r"\d+")


class RejectedFeed(NamedTuple):
    series: str | None
    kind: str
    reason: str  # of the latest
    rejected: int
    first: float
    last: float


class RejectedFeeds:
    """A feed is a series and a kind of fault. Input that names no series goes by how its reason starts."""

    def __init__(self) -> None:
        self._feeds: dict[tuple[str, str], RejectedFeed] = {}

    def note(self, rejection: Rejection, now: float) -> None:
        _, reason, series, kind = rejection
        key = kind, series or _NUMBERS.sub("", reason[:40])
        old = self._feeds.pop(key, None)
        count, first = (old.rejected, old.first) if old else (0, now)
        self._feeds[key] = RejectedFeed(series, kind, reason[:LONGEST_REASON], count + 1, first, now)
        if len(self._feeds) > MOST_FEEDS:
            del self._feeds[next(iter(self._feeds))]

    def listed(self) -> list[RejectedFeed]:
        return list(self._feeds.values())
