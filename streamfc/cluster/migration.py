"""A series that moves to another partition, because its key has changed or it began on the wrong one.

It travels in the topic of observations, in the transaction that deletes it where it was. So it arrives once,
and before any of its observations that are passed on after it.
"""

import math
import zlib
from collections.abc import Container, Iterator
from typing import NamedTuple, Self

import numpy as np
import orjson

from streamfc.cluster import state
from streamfc.cluster.sending import Message
from streamfc.cluster.topics import Topics
from streamfc.engine import OBSERVATION, Batch, Engine, Exported

HEADER = "streamfc-series"
# The kinds of journal entry that only a cluster has are numbered from here.
CLUSTER_KINDS = 100


def departure(series: Exported, topics: Topics, partition: int) -> Iterator[Message]:
    content, size = zlib.compress(state.packed(series), 1), topics.largest(topics.observations)
    count = math.ceil(len(content) / size)
    for k in range(count):
        headers = {HEADER: orjson.dumps([series.name, k, count])}
        yield Message(topics.observations, None, content[k * size :][:size], partition, headers)


class Arrived(NamedTuple):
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

    def whole(self, arriving: dict[str, list[bytes]]) -> Exported | None:
        """Keep the piece with the others so far, and return the series if it was the last."""
        pieces = arriving[self.name] = [*arriving.get(self.name, ())[: self.number], self.content]
        if self.number + 1 < self.total:
            return None
        del arriving[self.name]
        return state.unpacked(self.name, zlib.decompress(b"".join(pieces)))


def settle(engine: Engine, series: Exported, done: Container[str] = ()) -> None:
    """Add a series. If its observations got here first, the longer of the two takes the other's."""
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
        for _ in engine.process(Batch([name], observations[~np.isnan(values)])):
            pass
