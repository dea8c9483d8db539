"""Topic filters: which are subscribed to, and which copy of a message counts where several match it."""

from collections.abc import Sequence
from zlib import crc32

from paho.mqtt.client import topic_matches_sub


def without_covered(filters: Sequence[str]) -> list[str]:
    """Leave out each filter that another covers wholly.

    >>> without_covered(["a/b", "a/#", "+/b", "a", "$SYS/x", "+/+"])
    ['a/#', '$SYS/x', '+/+']
    """
    unique = list(dict.fromkeys(filters))
    return [own for own in unique if not any(other != own and _covers(other, own) for other in unique)]


def _covers(wide: str, narrow: str) -> bool:
    if narrow.startswith("$") != wide.startswith("$"):  # A wildcard matches no topic of the broker's own.
        return False
    outer, inner = wide.split("/"), narrow.split("/")
    for level, part in enumerate(outer):
        if part == "#":
            return True
        if level == len(inner) or inner[level] == "#" or part not in ("+", inner[level]):
            return False
    return len(outer) == len(inner)


def identifier(topic_filter: str) -> int:
    """Return a subscription's identifier, which is the same at every start."""
    return crc32(topic_filter.encode()) % ((1 << 28) - 1) + 1


class Filters:
    """`earlier` are those that the session had before this start."""

    def __init__(self, wanted: Sequence[str], earlier: Sequence[str]) -> None:
        self.current = without_covered(wanted)
        self.removed = [each for each in dict.fromkeys([*earlier, *wanted]) if each not in self.current]
        self._kept = {identifier(each) for each in self.current if each in earlier}
        self._patterns = {identifier(each): _unshared(each) for each in self.current}

    def counts(self, topic: str, identifiers: Sequence[int]) -> bool:
        """A broker may send a copy for each subscription that matches, even one that is now gone."""
        matching = [number for number, each in self._patterns.items() if topic_matches_sub(each, topic)]
        if not matching or not identifiers:
            return bool(matching)
        if self._patterns.keys().isdisjoint(identifiers):
            return self._kept.isdisjoint(matching)
        return matching[0] in identifiers


def _unshared(topic_filter: str) -> str:
    """A shared subscription's messages have topics without its prefix."""
    if topic_filter.startswith("$share/"):
        return topic_filter.split("/", 2)[-1]
    return topic_filter.removeprefix("$queue/")
