"""What consumers have subscribed to, so that nothing else is encoded."""

from bisect import bisect_right


class Subscriptions:
    def __init__(self) -> None:
        self._prefixes: set[bytes] = set()
        self._shortest: list[bytes] | None = []  # sorted, and none a prefix of another

    def update(self, frame: bytes) -> None:
        """Take a frame from an XPUB socket: 1 or 0, then the prefix."""
        if frame[:1] in (b"\0", b"\1"):
            (self._prefixes.add if frame[0] else self._prefixes.discard)(frame[1:])
            self._shortest = None

    def has(self, prefix: bytes) -> bool:
        return prefix in self._prefixes

    def covers(self, topic: bytes) -> bool:
        """Whether someone takes every topic that starts so."""
        shortest = self._sorted()
        at = bisect_right(shortest, topic)
        return at > 0 and topic.startswith(shortest[at - 1])

    def touches(self, start: bytes) -> bool:
        """Whether someone takes any topic that starts so."""
        shortest = self._sorted()
        at = bisect_right(shortest, start)
        return self.covers(start) or (at < len(shortest) and shortest[at].startswith(start))

    def _sorted(self) -> list[bytes]:
        if self._shortest is None:
            self._shortest = []
            for prefix in sorted(self._prefixes):
                if not (self._shortest and prefix.startswith(self._shortest[-1])):
                    self._shortest.append(prefix)
        return self._shortest
