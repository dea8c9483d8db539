"""What a worker knows of one partition, and what it writes to that partition of the state topic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from streamfc.cluster import state
from streamfc.cluster.migration import CLUSTER_KINDS, ArrivingSeries, SeriesPiece
from streamfc.cluster.state import Record, Value
from streamfc.engine import Exported
from streamfc.store.changes import KINDS, Change


@dataclass
class Partition:
    number: int
    largest: int  # the most bytes in a record
    offset: int = 0  # of the next observation
    topic_id: str = ""  # of the topic in which that offset lies
    position: int = 0  # of the last journal entry
    journals: dict[bytes, int] = field(default_factory=dict)  # their keys, with their last positions
    slots: dict[str, int] = field(default_factory=dict)  # the series that have a record, with a bit a page
    parts: dict[bytes, int] = field(default_factory=dict)  # the keys whose values take several records
    texts: set[str] = field(default_factory=set)  # the hashes of those that have a record
    unwritten: set[str] = field(default_factory=set)  # series that are to be written whole
    arriving: ArrivingSeries = field(default_factory=ArrivingSeries)
    # From the topic's earlier forms: their keys, and the series that show observations beyond `offset`.
    earlier: list[bytes] = field(default_factory=list)
    ahead: dict[str, int] = field(default_factory=dict)
    _entries: list[tuple[int, bytes]] = field(default_factory=list)
    _sealed_offset: int = -1

    def note(self, change: Change | SeriesPiece) -> None:
        kind = CLUSTER_KINDS if isinstance(change, SeriesPiece) else KINDS.index(type(change))
        self._entries.append((kind, change.encode()))
        self.position += 1

    @property
    def has_news(self) -> bool:
        return bool(self._entries) or self.offset != self._sealed_offset

    def is_in_flux(self) -> bool:
        """Whether it has state that no checkpoint can hold, so that its journal must not be trimmed."""
        return bool(self.ahead) or self.arriving.is_waiting()

    def seal(self) -> list[Record]:
        """Return the journal's record of all since the last call. An empty one takes a position too."""
        if not self.has_news:
            return []
        self.position += not self._entries
        key = b"%b%d" % (state.JOURNAL, self.position - max(len(self._entries), 1) + 1)
        value = Value([self.offset, self.topic_id], state.joined_entries(self._entries))
        self.journals[key], self._entries, self._sealed_offset = self.position, [], self.offset
        return self._put(key, value)

    def write(self, series: Exported) -> Iterator[Record]:
        for text in (series.rule.key, series.shape):
            if (code := state.hash_of(text)) not in self.texts:
                self.texts.add(code)
                yield from self._put(state.TEXT + code.encode(), Value(text))
        name, old = series.name.encode(), self.slots.get(series.name, 0)
        new = 0 if series.is_whole else old
        for slot, page in series.pages:
            new = new | 1 << slot if page else new & ~(1 << slot)
            yield from self._put(b"%b%b\0%d" % (state.PAGE, name, slot), Value(0, page)) if page else ()
        yield from self._put(state.SERIES + name, state.series_value(series, self.position))
        yield from _without_pages(name, old & ~new)
        self.slots[series.name] = new
        self.unwritten.discard(series.name)

    def forget(self, name: str) -> Iterator[Record]:
        yield from self._drop(state.SERIES + name.encode())
        yield from _without_pages(name.encode(), self.slots.pop(name))

    def trim(self, position: int, offset: int, book: bytes) -> Iterator[Record]:
        """Every series' record shows the journal up to `position`, with this offset and these rules."""
        yield from self._put(state.MARKER, Value([position, offset, self.topic_id], book))
        for key in [key for key, last in self.journals.items() if last <= position]:
            del self.journals[key]
            yield from self._drop(key)
        yield from ((key, None) for key in self.earlier)
        self.earlier = []

    def _put(self, key: bytes, value: Value) -> list[Record]:
        records, old = state.records_of(key, value, self.largest), self.parts.pop(key, 1)
        if len(records) > 1:
            self.parts[key] = len(records)
        return records + [(state.part_key(key, k), None) for k in range(len(records), old)]

    def _drop(self, key: bytes) -> Iterable[Record]:
        return [(state.part_key(key, k), None) for k in range(self.parts.pop(key, 1))]


def _without_pages(name: bytes, slots: int) -> Iterator[Record]:
    return ((b"%b%b\0%d" % (state.PAGE, name, k), None) for k in range(slots.bit_length()) if slots >> k & 1)
