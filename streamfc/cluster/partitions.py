"""The partitions that a worker holds: taking them, checkpointing them, and giving them up."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from streamfc.cluster import state
from streamfc.cluster.keys import Keys
from streamfc.cluster.topics import Sender, Topics
from streamfc.engine.engine import Engine


@dataclass
class Partition:
    offset: int  # of the next observation
    checkpointed: int
    keys: set[str] = field(default_factory=set)  # those with a record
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
                partition.keys.add(key.decode())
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
        table, key_of, changed = self._table, Keys(self._table.book.rules), self._table.rows["changed"].copy()
        self.homes = {name: number for name, number in self.homes.items() if name in table.index}
        grouped: dict[int, defaultdict[str, list[int]]] = {number: defaultdict(list) for number in self.held}
        for name, number in self.homes.items():
            grouped[number][key_of(name)].append(table.index[name])
        for number, partition in self.held.items():
            for key, rows in grouped[number].items():
                if changed[rows].any() or key not in partition.keys:
                    offset = max(
                        partition.offset, *(partition.ahead.get(table.names[row], 0) for row in rows)
                    )
                    self._sender.send(self._topics.state, key, state.encode(table, rows, offset), number)
            for key in partition.keys - grouped[number].keys():
                self._sender.send(self._topics.state, key, None, number)
            partition.keys = set(grouped[number])
        self._sender.flush()
        table.rows["changed"] = False
        for number, partition in self.held.items():
            if partition.offset > partition.checkpointed:
                self._sender.send(
                    self._topics.state, state.MARKER, state.encode(table, [], partition.offset), number
                )
                partition.checkpointed = partition.offset
        self._sender.flush()
