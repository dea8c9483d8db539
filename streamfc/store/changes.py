"""Every kind of change to the engine, as a journal entry.

The daemon journals a change and then applies it, and recovery applies the very same entries. `done`
holds the series that were stored after the entry, and so already show it.
"""

import struct
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from streamfc.engine import (
    EVERYTHING,
    OBSERVATION,
    Batch,
    Engine,
    FitResult,
    Outcome,
    OutlookResult,
    PlanChange,
    Scope,
)
from streamfc.rules import Rule

_OBSERVED = struct.Struct("<dqI")
_SCOPE = b"\1"  # which no name holds
# The cost of replaying an entry, in observations, decides when a snapshot is due.
ENTRY_COST, PLAN_COST, REBUILD_COST = 60, 250, 2000


class Observed(NamedTuple):
    batch: Batch
    now: float
    room: int = 0  # if not zero, this is history being loaded, and each series may hold this many steps
    room_to_wait: int = 0  # otherwise, one that waits for a fit may. It is written as a negative `room`.
    scope: Scope = EVERYTHING

    @property
    def cost(self) -> int:
        return ENTRY_COST + len(self.batch.observations)

    def encode(self, last_names: Sequence[str] = ()) -> bytes:
        """Names that repeat the last entry's are left out. Any scope follows them."""
        names, observations = self.batch
        text = b"" if names == last_names else "\0".join(names).encode()
        if self.scope != EVERYTHING:
            text += _SCOPE + orjson.dumps(list(self.scope), default=sorted)
        return b"".join(
            [
                _OBSERVED.pack(self.now, self.room or -self.room_to_wait, len(observations)),
                observations.tobytes(),
                text,
            ]
        )

    @classmethod
    def decode(cls, body: bytes, last_names: Sequence[str] = ()) -> Self:
        now, room, count = _OBSERVED.unpack_from(body)
        observations = np.frombuffer(body, OBSERVATION, count, _OBSERVED.size).copy()
        text, _, more = body[_OBSERVED.size + observations.nbytes :].partition(_SCOPE)
        names = text.decode().split("\0") if text else list(last_names if count else ())
        scope = Scope(*orjson.loads(more)) if more else EVERYTHING
        scope = scope if scope.outputs is None else scope._replace(outputs=frozenset(scope.outputs))
        return cls(Batch(names, observations), now, max(room, 0), max(-room, 0), scope)

    def outcomes(self, engine: Engine, done: Container[str] = ()) -> Iterator[Outcome]:
        if self.room:
            return engine.load(self.batch, self.now, self.room, done, self.scope)
        return engine.process(self.batch, self.now, done, self.room_to_wait, self.scope)

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        for _ in self.outcomes(engine, done):
            pass


class Fitted(NamedTuple):
    result: FitResult

    @property
    def cost(self) -> int:
        """A new plan is run over the history, which is about as long as the wait for the next fit."""
        return PLAN_COST + self.result.next_fit if self.result.plan else ENTRY_COST

    def encode(self) -> bytes:
        return orjson.dumps(self.result.to_data())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(FitResult.from_data(orjson.loads(body)))

    def apply(self, engine: Engine, done: Container[str] = ()) -> list[PlanChange]:
        if self.result.series in done or self.result.series not in engine.names:
            return []
        return engine.jobs.apply(self.result)


class Commanded(NamedTuple):
    command: str
    names: list[str]
    now: float = 0.0
    score: float = 0.0  # for `least_score`

    @property
    def cost(self) -> int:
        return len(self.names) * (REBUILD_COST if self.command == "retune" else ENTRY_COST)

    def encode(self) -> bytes:
        """A worker of an earlier release knows no score."""
        return orjson.dumps(list(self if self.score else self[:-1]))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(*orjson.loads(body))

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        commands = engine.commands
        actions: dict[str, Callable[[str], None]] = {
            "delete": commands.delete,
            "reset": commands.reset,
            "complete": lambda name: deque(engine.complete([name], self.now), 0).clear(),
            "refit": commands.refit,
            "retune": commands.retune,
            "ration": commands.ration,
            "unration": partial(commands.ration, rationed=False),
            "retire": commands.retire,
            "stale": partial(commands.mark_stale, now=self.now),
            "intended": partial(commands.end_anomaly, is_intended=True),
            "dismiss": partial(commands.end_anomaly, is_intended=False),
            "least_score": partial(commands.set_least_score, score=self.score),
        }
        for name in self.names:
            if name not in done and name in engine.names:
                actions[self.command](name)


class RulesSet(NamedTuple):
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
        engine.set_rules(self.rules)


class OutlookMade(NamedTuple):
    result: OutlookResult

    @property
    def cost(self) -> int:
        return ENTRY_COST + sum(map(len, self.result.far)) // 10

    def encode(self) -> bytes:
        return orjson.dumps(self.result.to_data())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(OutlookResult.from_data(orjson.loads(body)))

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        if self.result.series not in done and self.result.series in engine.names:
            engine.jobs.apply(self.result)


class Erased(NamedTuple):
    names: list[str]
    start: float
    end: float

    @property
    def cost(self) -> int:
        return len(self.names) * REBUILD_COST

    def encode(self) -> bytes:
        return orjson.dumps(list(self))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(*orjson.loads(body))

    def apply(self, engine: Engine, done: Container[str] = ()) -> list[int]:
        names = [name for name in self.names if name not in done and name in engine.names]
        return [engine.commands.erase(name, self.start, self.end) for name in names]


class Merged(NamedTuple):
    """The past of one series, which may be live."""

    observed: Observed

    @property
    def cost(self) -> int:
        return REBUILD_COST + self.observed.cost

    def encode(self) -> bytes:
        return self.observed.encode()

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(Observed.decode(body))

    def apply(self, engine: Engine, done: Container[str] = ()) -> list[dict[str, Any]]:
        batch, now, room, *_ = self.observed
        return [] if batch.names[0] in done else engine.merge(batch, now, room)


class LabelsKept(NamedTuple):
    texts: dict[str, str]  # by series

    @property
    def cost(self) -> int:
        return ENTRY_COST + 10 * len(self.texts)

    def encode(self) -> bytes:
        return orjson.dumps(self.texts)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(orjson.loads(body))

    def apply(self, engine: Engine, done: Container[str] = ()) -> None:
        for name, text in self.texts.items():
            if name not in done and name in engine.names:
                engine.labels.keep(name, text.encode())


Change = Observed | Fitted | Commanded | RulesSet | OutlookMade | Erased | Merged | LabelsKept
# A kind's number in the journal is its place here, so new kinds go at the end.
KINDS: tuple[Any, ...] = (Observed, Fitted, Commanded, RulesSet, OutlookMade, Erased, Merged, LabelsKept)
