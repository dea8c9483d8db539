"""Every kind of change to the engine, as a journal entry.

The daemon journals a change and then applies it, and recovery applies the very same entries. `done`
holds the series that were stored after the entry, and so already show it.
"""

import struct
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from streamfc.engine import commands
from streamfc.engine.batch import OBSERVATION, Batch
from streamfc.engine.engine import Engine, Outcome
from streamfc.engine.refits import Swap, Verdict
from streamfc.engine.rules import Rule

_OBSERVED = struct.Struct("<dqI")
# The cost of replaying an entry, in observations, decides when a snapshot is due.
ENTRY_COST, REBUILD_COST = 60, 2000


class Observed(NamedTuple):
    batch: Batch
    now: float
    room: int = 0  # if not zero, this is history being loaded, and each series may hold this many steps

    @property
    def cost(self) -> int:
        return ENTRY_COST + len(self.batch.observations)

    def encode(self, last_names: Sequence[str] = ()) -> bytes:
        """Names that repeat the last entry's are left out."""
        names, observations = self.batch
        text = b"" if names == last_names else "\0".join(names).encode()
        return b"".join(
            [_OBSERVED.pack(self.now, self.room, len(observations)), observations.tobytes(), text]
        )

    @classmethod
    def decode(cls, body: bytes, last_names: Sequence[str] = ()) -> Self:
        now, room, count = _OBSERVED.unpack_from(body)
        observations = np.frombuffer(body, OBSERVATION, count, _OBSERVED.size).copy()
        text = body[_OBSERVED.size + observations.nbytes :].decode()
        names = text.split("\0") if text else list(last_names if count else ())
        return cls(Batch(names, observations), now, room)

    def outcomes(self, engine: Engine, done: Container[str] = ()) -> Iterator[Outcome]:
        return self._load(engine, done) if self.room else engine.process(self.batch, self.now, done)

    def _load(self, engine: Engine, done: Container[str]) -> Iterator[Outcome]:
        """The past fires no alert."""
        table, rows = engine.table, []
        counts = np.bincount(self.batch.observations["series"], minlength=len(self.batch.names))
        for name, count in zip(self.batch.names, counts.tolist(), strict=True):
            if name not in done:
                rows.append(table.index[name] if name in table.index else table.add(name))
                commands.make_room(engine, rows[-1], self.room, count)
        firing = table.rows["firing"][rows]
        yield from (outcome._replace(alerts=[]) for outcome in engine.process(self.batch, self.now, done))
        table.rows["firing"][rows] = firing

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        for _ in self.outcomes(engine, done):
            pass


class Fitted(NamedTuple):
    verdict: Verdict

    @property
    def cost(self) -> int:
        return REBUILD_COST

    def encode(self) -> bytes:
        return orjson.dumps(self.verdict.to_data())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(Verdict.from_data(orjson.loads(body)))

    def apply(self, engine: Engine, done: Container[str] = ()) -> list[Swap]:
        if self.verdict.series in done or self.verdict.series not in engine.table.index:
            return []
        return engine.refits.apply(self.verdict)


class Commanded(NamedTuple):
    command: str
    names: list[str]
    now: float = 0.0

    @property
    def cost(self) -> int:
        return len(self.names) * (REBUILD_COST if self.command == "retune" else ENTRY_COST)

    def encode(self) -> bytes:
        return orjson.dumps(list(self))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(*orjson.loads(body))

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        for name in self.names:
            if name not in done and name in engine.table.index:
                if self.command == "stale":
                    commands.mark_stale(engine, engine.table.index[name], self.now)
                else:
                    commands.COMMANDS[self.command](engine, engine.table.index[name])


class Ruled(NamedTuple):
    """New rules for new series. Each old one comes under them by its own `retune`."""

    rules: list[Rule]

    @property
    def cost(self) -> int:
        return REBUILD_COST

    def encode(self) -> bytes:
        return orjson.dumps([rule.to_dict() for rule in self.rules])

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls([Rule.parse(rule) for rule in orjson.loads(body)])

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        engine.table.set_book(self.rules)


Change = Observed | Fitted | Commanded | Ruled
# A kind's number in the journal is its place here, so new kinds go at the end.
KINDS: tuple[Any, ...] = (Observed, Fitted, Commanded, Ruled)
