"""Which feeds are being rejected, and why."""

import re
from itertools import islice
from typing import NamedTuple

from streamfc.engine import Rejection
from streamfc.labels import valid_key

# This many feeds are remembered, each in under 8 KB. The least recently rejected is dropped first.
MOST_FEEDS, LONGEST_REASON = 1000, 400
# Each keeps this many different reasons, and so many facts about its source, of so many characters.
MOST_REASONS, MOST_FACTS, LONGEST_FACT = 3, 12, 100
# Anyone can cause a rejection of this kind. So those are kept apart, this many of them, and not published.
UNAUTHORISED, MOST_UNAUTHORISED = "unauthorised", 100
_NUMBERS = re.compile(r"\d+")


class RejectedFeed(NamedTuple):
    series: str | None
    kind: str
    reason: str  # of the latest
    rejected: int
    first: float
    last: float
    source: dict[str, str]  # of the latest
    reasons: tuple[str, ...]  # the latest that differ in more than their numbers, newest first


class RejectedFeeds:
    """A feed is a kind of fault, and a series; or for input that names no series, its source."""

    def __init__(self) -> None:
        self._admitted: dict[object, RejectedFeed] = {}
        self._unauthorised: dict[object, RejectedFeed] = {}

    def note(self, rejection: Rejection, now: float) -> None:
        series, kind, reason = rejection.series, rejection.kind, _plain(rejection.reason, LONGEST_REASON)
        facts = islice(rejection.source.items(), MOST_FACTS)
        source = {valid_key(key[:LONGEST_FACT]): _plain(value, LONGEST_FACT) for key, value in facts}
        feeds, most = (
            (self._unauthorised, MOST_UNAUTHORISED) if kind == UNAUTHORISED else (self._admitted, MOST_FEEDS)
        )
        key = kind, series or tuple(source.items())
        old = feeds.pop(key, None) or RejectedFeed(series, kind, reason, 0, now, now, source, ())
        shape = _NUMBERS.sub("", reason)
        reasons = (reason, *(other for other in old.reasons if _NUMBERS.sub("", other) != shape))
        feeds[key] = RejectedFeed(
            series, kind, reason, old.rejected + 1, old.first, now, source, reasons[:MOST_REASONS]
        )
        if len(feeds) > most:
            del feeds[next(iter(feeds))]

    def listed(self) -> list[RejectedFeed]:
        return [*self._unauthorised.values(), *self._admitted.values()]


def _plain(text: str, longest: int) -> str:
    """Bytes that were not UTF-8 must not keep the list from being sent as JSON."""
    return text[:longest].encode(errors="replace").decode()
