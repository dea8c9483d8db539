"""The partitions that a worker holds: taking them, checkpointing them, and giving them up."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamfc.cluster import state
from streamfc.cluster.keys import Keys
from streamfc.cluster.topics import LARGEST_RECORD, Sender, Topics
from streamfc.engine import Engine


@dataclass
class Partition:
    offset: int  # of the next observation
    checkpointed: int
    records: dict[str, list[str]] = field(default_factory=dict)  # the series in each key's record
    ahead: dict[str, int] = field(
        default_factory=dict
    )  # series whose record is past the marker, and its offset

    def __contains__(self, name: object) -> bool:
        """Whether a series already shows the observation at `offset`."""
        return self.ahead.get(str(name), 0) > self.offset


class Partitions:
    def __init__(self, engine: Engine, topics: Topics, sender: Sender) -> None:
        self._engine, self._topics, self._sender = engine, topics, sender
        self.held: dict[int, Partition] = {}
        self.homes: dict[str, int] = {}  # each series' partition

    def take(self, numbers: list[int]) -> list[str]:
        """Load the partitions' series, and return their names."""
        loaded = []
        for number in numbers:
            saved = state.read(self._topics, [number])[number]
            self.held[number] = partition = Partition(saved.start, saved.start)
            for key, record in sorted(saved.records.items(), key=lambda item: -state.offset_of(item[1])):
                names, offset = state.decode(self._engine, record), state.offset_of(record)
                partition.records[key.decode()] = sorted(names)
                partition.ahead |= dict.fromkeys(names if offset > saved.start else (), offset)
                self.homes |= dict.fromkeys(names, number)
                loaded += names
        self._engine.fits.resume()
        self._engine.lookout.resume()
        return loaded

    def give_up(self, numbers: list[int]) -> None:
        for name in [name for name, number in self.homes.items() if number in numbers]:
            del self.homes[name]
            if name in self._engine.names:
                self._engine.commands.delete(name)
        for number in numbers:
            self.held.pop(number, None)

    def checkpoint(self) -> None:
        """Write what has changed, and then the markers. The broker must already have the forecasts."""
        engine, changed = self._engine, set(self._engine.archive.changed())
        self.homes = {name: number for name, number in self.homes.items() if name in engine.names}
        for number, records in self._by_record().items():
            partition = self.held[number]
            for key, names in records.items():
                if not changed.isdisjoint(names) or partition.records.get(key) != names:
                    offset = max(partition.offset, *(partition.ahead.get(name, 0) for name in names))
                    self._sender.send(self._topics.state, key, state.encode(engine, names, offset), number)
            for key in partition.records.keys() - records.keys():
                self._sender.send(self._topics.state, key, None, number)
            partition.records = records
        self._sender.flush()
        engine.archive.mark_kept(list(changed))
        for number, partition in self.held.items():
            if partition.offset > partition.checkpointed:
                self._sender.send(
                    self._topics.state, state.MARKER, state.encode(engine, [], partition.offset), number
                )
                partition.checkpointed = partition.offset
        self._sender.flush()

    def _by_record(self) -> dict[int, dict[str, list[str]]]:
        homes: dict[int, list[str]] = {number: [] for number in self.held}
        for name, number in self.homes.items():
            homes[number].append(name)
        return {number: by_record(self._engine, names) for number, names in homes.items()}


def by_record(engine: Engine, names: Iterable[str]) -> dict[str, list[str]]:
    """Group series by key. A key with too much for one record takes several, which a NUL tells apart."""
    names, key_of, used = sorted(names), Keys(engine.book.rules), Counter[str]()
    grouped: dict[str, list[str]] = {}
    for name, size in zip(names, engine.archive.sizes(names).tolist(), strict=True):
        key = key_of(name)
        piece, used[key] = used[key] // (LARGEST_RECORD // 4), used[key] + size + 4096
        grouped.setdefault(f"{key}\0{piece}" if piece else key, []).append(name)
    return grouped
