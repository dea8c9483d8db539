"""The names that raw bytes have stood for. A feed names the same series request after request."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

# Each protocol remembers names up to this many bytes, with so many for each entry besides its text.
MOST_BYTES, ENTRY_BYTES = 64 << 20, 250
# A full cache takes no more, since a fleet larger than it would evict each name before its next use. It is
# emptied after this many times as many misses as it has names.
MISSES = 100


class Named(NamedTuple):
    name: str  # empty if these bytes name nothing that can be taken as it is
    labels: dict[str, str] | None = None  # if the name cannot tell them


class KnownNames:
    """Any thread may use it."""

    def __init__(self, name: Callable[[bytes], Named | None]) -> None:
        """`name` gives None for bytes that name nothing and are not worth remembering."""
        self._name = name
        self._names, self._labelled = dict[bytes, str](), dict[bytes, Named]()
        self._bytes = self._misses = 0

    def look_up(self, keys: Sequence[bytes], labels: dict[str, dict[str, str]]) -> list[str]:
        """Return a name for each key, and add to `labels` those that are to be kept."""
        names = list(map(self._names.get, keys))
        if None in names:
            return [
                self._find(k, labels) if name is None else name for k, name in zip(keys, names, strict=True)
            ]
        return names  # type: ignore[return-value]

    def _find(self, key: bytes, labels: dict[str, dict[str, str]]) -> str:
        if (found := self._labelled.get(key)) is None:
            if (found := self._name(key)) is None:
                return ""
            self._remember(key, found)
        if found.labels:
            labels[found.name] = found.labels
        return found.name

    def _remember(self, key: bytes, found: Named) -> None:
        if self._bytes > MOST_BYTES:
            self._misses += 1
            if self._misses > MISSES * (len(self._names) + len(self._labelled)):
                self._names, self._labelled, self._bytes, self._misses = {}, {}, 0, 0
        elif key not in self._names:
            self._bytes += ENTRY_BYTES * (1 + len(found.labels or ())) + 2 * len(key)
            if found.labels:
                self._labelled[key] = found
            else:
                self._names[key] = found.name
