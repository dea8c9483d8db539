"""The partitions that a worker holds: taking them, checkpointing them, and giving them up."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamfc.cluster import state
from streamfc.cluster.keys import Keys
from streamfc.cluster.topics import LARGEST_RECORD, Sender, Topics
from streamfc.engine.engine import Engine
from streamfc.engine.history import PAGE


@dataclass
class Partition:
    offset: int  # of the next observation
    checkpointed: int
    members: dict[str, list[str]] = field(default_factory=dict)  # the series in each key's record
    ahead: dict[str, int] = field(
        default_factory=dict
    )  # series whose record is past the marker, and its offset

    def __contains__(self, name: object) -> bool:
        """Whether a series already shows the observation at `offset`."""
        return self.ahead.get(str(name), 0) > self.offset


class Partitions:
    def __init__(self, engine: Engine, topics: Topics, sender: Sender) -> None:
        self._engine, self._table, self._topics, self._sender = engine, engine.table, topics, sender
        self.held: dict[int, Partition] = {}
        self.homes: dict[str, int] = {}  # each series' partition

    def take(self, numbers: list[int]) -> list[str]:
        """Load the partitions' series, and return their names."""
        loaded = []
        for number in numbers:
            saved = state.read(self._topics, [number])[number]
            self.held[number] = partition = Partition(saved.start, saved.start)
            for key, record in sorted(saved.records.items(), key=lambda item: -state.offset_of(item[1])):
                names, offset = state.decode(self._table, record), state.offset_of(record)
                partition.members[key.decode()] = sorted(names)
                partition.ahead |= dict.fromkeys(names if offset > saved.start else (), offset)
                self.homes |= dict.fromkeys(names, number)
                loaded += names
        for index in np.flatnonzero(self._table.rows["fit_asked"]).tolist():
            self._engine.refits.ask(index)
        return loaded

    def give_up(self, numbers: list[int]) -> None:
        for name in [name for name, number in self.homes.items() if number in numbers]:
            del self.homes[name]
            if name in self._table.index:
                self._table.remove(self._table.index[name])
        for number in numbers:
            self.held.pop(number, None)

    def checkpoint(self) -> None:
        """Write what has changed, and then the markers. The broker must already have the forecasts."""
        table, changed = self._table, self._table.rows["changed"].copy()
        self.homes = {name: number for name, number in self.homes.items() if name in table.index}
        for number, members in self._by_record().items():
            partition = self.held[number]
            for key, names in members.items():
                rows = [table.index[name] for name in names]
                if changed[rows].any() or partition.members.get(key) != names:
                    offset = max(partition.offset, *(partition.ahead.get(name, 0) for name in names))
                    self._sender.send(self._topics.state, key, state.encode(table, rows, offset), number)
            for key in partition.members.keys() - members.keys():
                self._sender.send(self._topics.state, key, None, number)
            partition.members = members
        self._sender.flush()
        table.rows["changed"] = False
        for number, partition in self.held.items():
            if partition.offset > partition.checkpointed:
                self._sender.send(
                    self._topics.state, state.MARKER, state.encode(table, [], partition.offset), number
                )
                partition.checkpointed = partition.offset
        self._sender.flush()

    def _by_record(self) -> dict[int, dict[str, list[str]]]:
        """Group each partition's series by key. A key with too much for one record takes several."""
        table, key_of, used = self._table, Keys(self._table.book.rules), Counter[str]()
        sizes = 8 * (table.rows["block_size"] + PAGE * table.rows["table_size"].astype(np.int64)) + 4096
        grouped: dict[int, dict[str, list[str]]] = {number: {} for number in self.held}
        for name, number in sorted(self.homes.items()):
            key = key_of(name)
            part, used[key] = used[key] // (LARGEST_RECORD // 4), used[key] + int(sizes[table.index[name]])
            grouped[number].setdefault(f"{key}\0{part}" if part else key, []).append(name)
        return grouped
