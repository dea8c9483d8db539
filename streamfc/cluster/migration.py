"""A series that moves to another partition, because its key has changed or it began on the wrong one.

It travels in the topic of observations, in the transaction that deletes it where it was. So it arrives once,
and before any of its observations that are passed on after it.
"""

import math
import time
import zlib
from collections.abc import Container, Iterator
from typing import NamedTuple, Self

import numpy as np
import orjson

from streamfc.cluster import state
from streamfc.cluster.sending import Message
from streamfc.cluster.topics import Topics
from streamfc.engine import OBSERVATION, OWN_SERIES, Batch, Engine, Exported

HEADER = "streamfc-series"
# The kinds of journal entry that only a cluster has are numbered from here.
CLUSTER_KINDS = 100
# Pieces are kept up to this many bytes, and until none has come for so many seconds.
MOST_BYTES, PATIENCE = 256 << 20, 600.0


def departure(series: Exported, topics: Topics, partition: int) -> Iterator[Message]:
    content, size = zlib.compress(state.packed(series), 1), topics.largest(topics.observations)
    count = math.ceil(len(content) / size)
    for k in range(count):
        headers = {HEADER: orjson.dumps([series.name, k, count])}
        yield Message(topics.observations, None, content[k * size :][:size], partition, headers)


class SeriesPiece(NamedTuple):
    """One piece of a series."""

    name: str
    number: int
    total: int
    content: bytes

    def encode(self) -> bytes:
        return orjson.dumps(self[:3]) + b"\0" + self.content

    @classmethod
    def decode(cls, body: bytes) -> Self:
        head, _, content = body.partition(b"\0")
        name, number, total = orjson.loads(head)
        return cls(str(name), int(number), int(total), content)


class ArrivingSeries:
    """The pieces so far of the series that are on their way into a partition."""

    def __init__(self) -> None:
        self._pieces, self._deadline = dict[str, list[bytes]](), 0.0

    def add(self, piece: SeriesPiece) -> Exported | None:
        """Return the series if this was its last piece."""
        name, self._deadline = piece.name, time.monotonic() + PATIENCE
        self._pieces[name] = [*self._pieces.get(name, ())[: piece.number], piece.content]
        if sum(len(each) for pieces in self._pieces.values() for each in pieces) > MOST_BYTES:
            self._pieces.clear()
            raise ValueError(f"it takes over {MOST_BYTES:,} bytes")
        if piece.number + 1 < piece.total:
            return None
        return state.unpacked(name, zlib.decompress(b"".join(self._pieces.pop(name))))

    def is_waiting(self) -> bool:
        if time.monotonic() > self._deadline:
            self._pieces.clear()
        return bool(self._pieces)


def settle(engine: Engine, series: Exported, done: Container[str] = ()) -> None:
    """Add a series that has moved here.

    If its observations arrived first and started a second series, the longer of the two is kept, and takes
    the other's values.
    """
    if series.name in done:
        return
    name, other = series.name, Engine(engine.book.rules)
    other.archive.restore([[series]])
    if name not in engine.names or other.series(name).n >= engine.series(name).n:
        waiting = [*engine.archive.export([name])] if name in engine.names else []
        other = Engine(engine.book.rules)
        other.archive.restore([waiting])
        for _ in waiting:
            engine.commands.delete(name)
        engine.archive.restore([[series]])
    if name in other.names and not other.series(name).rule.counter:
        values = other.series(name).values()
        observations = np.zeros(len(values), OBSERVATION)
        observations["value"], observations["time"] = values, other.series(name).times(len(values))
        observations["time"][-1:] = other.series(name).grid.time
        for _ in engine.process(Batch([name], observations[~np.isnan(values)]), scope=OWN_SERIES):
            pass
