"""Every change to the daemon's state: journalled, then applied, then published."""

import time
from collections import Counter, deque
from collections.abc import Callable, Container, Iterable, Sequence
from itertools import islice
from typing import Any, Protocol

import numpy as np

from streamfc.config import Limits
from streamfc.daemon.latency import Latency
from streamfc.daemon.publisher import Publisher
from streamfc.engine.alert_messages import Alert, firing_alerts, resolved
from streamfc.engine.batch import Rejection
from streamfc.engine.engine import Engine
from streamfc.engine.refits import Verdict
from streamfc.engine.rules import Rule
from streamfc.logs import LimitedLog
from streamfc.store.changes import Change, Commanded, Fitted, Observed, Ruled
from streamfc.store.receipts import Receipt
from streamfc.store.store import Store
from streamfc.wire.collector import Collector

# Series are checked against new rules this many a turn, and up to so many of them rebuilt.
CHECKED_A_TURN, RETUNED_A_TURN = 512, 8


class Journal(Protocol):
    """What a `Service` needs of a store in any case. Receipts and acknowledgements need a real `Store`."""

    engine: Engine
    position: int
    sweeps: int

    @property
    def error(self) -> str: ...

    @property
    def size(self) -> int: ...

    def append(
        self, change: Change, receipt: Receipt | None = None, reply: dict[str, Any] | None = None, /
    ) -> None: ...


class Service:
    """On a full disk, a method that would change something raises `UnwritableError` instead."""

    def __init__(self, store: Journal, publisher: Publisher, limits: Limits) -> None:
        self.store, self.publisher, self.limits = store, publisher, limits
        self.engine, self.table = store.engine, store.engine.table
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self.fits: Counter[str] = Counter()
        self.unchecked: dict[str, None] = {}  # series that may still follow an old rule
        self.latency = Latency()
        self._behind_since: float | None = None
        self._waiting: deque[tuple[int, Callable[[str], None]]] = deque()
        self._log_rejection = LimitedLog("input rejected")
        self._log_failure = LimitedLog("fit failed")

    def submit(
        self,
        collected: Collector,
        receipt: Receipt | None = None,
        history: bool = False,
        done: Container[str] = (),
        now: float | None = None,
    ) -> dict[str, Any]:
        """Apply a batch, and return the reply to `observe`. No forecast of `history` is published.

        The series in `done` already show the batch.
        """
        if receipt and (earlier := self._durable.earlier_reply(receipt)):
            return earlier
        collected.admit(self.table.index, self.limits.series)
        batch, rejections, held = collected.batch(), list(collected.faults), list[int]()
        self._retune(batch.names)
        change = Observed(batch, now or time.time(), self._room(len(batch.names)) if history else 0)
        if batch.names or receipt:
            self.store.append(change, receipt, receipt and _reply(len(collected), rejections, held))
        for outcome in change.outcomes(self.engine, done):
            self.accepted += len(outcome.forecasts.heads)
            if not history:
                self.publisher.send_forecasts(self.table, outcome.forecasts)
            rejections += (rejection.at(collected.positions) for rejection in outcome.rejections)
            for alert in outcome.alerts:
                self.publisher.send_alert(alert)
            held += (collected.positions[position] for position in outcome.held)
        for rejection in rejections:
            self.reject(rejection)
        self.latency.observe(time.perf_counter() - collected.began)
        reply = _reply(len(collected), rejections, held)
        if receipt and (held or len(rejections) > len(collected.faults)):
            self._durable.amend_reply(receipt, reply)
        return reply

    def reject(self, rejection: Rejection) -> None:
        self.rejected[rejection.kind] += 1
        message = rejection.message()
        self.publisher.send("reject", None, message)
        self._log_rejection(**message)

    def apply_fit(self, verdict: Verdict) -> None:
        if not self.engine.refits.is_current(verdict):
            return
        most = self.table.capacity(self.table.index[verdict.series]) + self._room(1)
        change = Fitted(verdict._replace(history=min(verdict.history, most)))
        self.store.append(change)
        swaps = change.apply(self.engine)
        self.fits["failed" if verdict.failure else "swapped" if swaps else "kept"] += 1
        if verdict.failure:
            self._log_failure(series=verdict.series, reason=verdict.failure)
        for swap in swaps:
            self.publisher.send("model", swap.series, swap.describe())

    def command(self, command: str, names: list[str]) -> None:
        if names:
            change = Commanded(command, names, time.time())
            self.store.append(change)
            before = self._alerts_of(names)
            change.apply(self.engine)
            after = self._alerts_of(names)
            for key in sorted(before.keys() ^ after.keys()):
                self.publisher.send_alert(after.get(key) or resolved(before[key]))
            for name in names if command in ("delete", "reset") else ():
                self.publisher.send("deleted", name, {"series": name, "reset": command == "reset"})

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Each series comes under the new rules before its next observation, or sooner."""
        change = Ruled(list(rules))
        if not self.store.position or change.encode() != Ruled(list(self.table.book.rules)).encode():
            self.store.append(change)
            change.apply(self.engine)
        self.unchecked = dict.fromkeys(self.table.index)

    def retune_some(self) -> None:
        names = [self.unchecked.popitem()[0] for _ in range(min(CHECKED_A_TURN, len(self.unchecked)))]
        stale = self._under_old_rules(names)
        self.unchecked.update(dict.fromkeys(stale))
        self._retune(list(islice(stale, RETUNED_A_TURN)))

    def when_durable(self, then: Callable[[str], None]) -> None:
        """Call `then`, in order, once the changes so far would survive power loss, or with why not."""
        self._waiting.append((self.store.position, then))
        self._durable.syncer.hurry()

    @property
    def unacknowledged(self) -> int:
        return len(self._waiting)

    def acknowledge(self) -> None:
        syncer = self._durable.syncer
        while self._waiting and ((durable := self._waiting[0][0] <= syncer.durable) or syncer.error):
            self._waiting.popleft()[1]("" if durable else syncer.error or "cannot sync")

    def note_backlog(self, more_waiting: bool) -> None:
        self._behind_since = (self._behind_since or time.monotonic()) if more_waiting else None

    @property
    def lag(self) -> float:
        """Seconds since the ingest socket was last empty, which no waiting message there can exceed."""
        return time.monotonic() - self._behind_since if self._behind_since else 0.0

    @property
    def _durable(self) -> Store:
        assert isinstance(self.store, Store)
        return self.store

    def _alerts_of(self, names: list[str]) -> dict[tuple[str, str], Alert]:
        rows = (self.table.index[name] for name in names if name in self.table.index)
        return {(a["series"], a["kind"]): a for row in rows for a in firing_alerts(self.table, row)}

    def _retune(self, names: list[str]) -> None:
        if self.unchecked:
            suspects = list(dict.fromkeys(name for name in names if name in self.unchecked))
            self.command("retune", self._under_old_rules(suspects))
            for name in suspects:
                del self.unchecked[name]

    def _under_old_rules(self, names: Iterable[str]) -> list[str]:
        table, rules = self.table, self.table.rows["rule"]
        return [n for n in names if n in table.index and rules[table.index[n]] != table.number_for(n)]

    def _room(self, series: int) -> int:
        """Return how many more steps of history each of this many series may hold."""
        return int(
            np.clip(
                (self.limits.total_history - self.table.reserved) // max(series, 1), 1, self.limits.history
            )
        )


def _reply(count: int, rejections: list[Rejection], held: list[int]) -> dict[str, Any]:
    own = sorted((rejection for rejection in rejections if rejection.position >= 0), key=lambda r: r.position)
    reply = {
        "accepted": count - len(own),
        "rejected": [{"index": r.position, "reason": r.reason} for r in own],
    }
    return reply | ({"held": held} if held else {})
