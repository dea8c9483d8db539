"""The daemon's service, which journals each change before it is applied, and acknowledges it once durable."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.engine import Rejection
from streamfc.quotas import Quotas
from streamfc.store import record_table
from streamfc.store.changes import Change, Commanded, RulesSet
from streamfc.store.published import Entry, Reader
from streamfc.store.receipts import Receipt
from streamfc.store.store import Store, UnwritableError
from streamfc.wire.collector import Collector


class StoredService(Service):
    """On a full disk, a method that would change something raises `UnwritableError` instead."""

    def __init__(self, store: Store, publisher: Publisher, quotas: Quotas) -> None:
        super().__init__(store.engine, publisher, quotas, store.alert_log)
        self._store = store
        self._waiting: deque[tuple[int, Callable[[str], None]]] = deque()

    @property
    def error(self) -> str:
        return self._store.error

    def submit(
        self, collected: Collector, receipt: Receipt | None = None, history: bool = False
    ) -> dict[str, Any]:
        """Apply a batch, unless its receipt shows that it has been, and return the reply to `observe`."""
        if receipt and (earlier := self._store.earlier_reply(receipt)):
            return earlier
        change = self._prepare(collected, time.time(), history)
        if change.batch.names or receipt:
            self._store.append(change, receipt, receipt and _reply(len(collected), collected.faults, []))
        rejections, held = self._apply(change, collected)
        reply = _reply(len(collected), rejections, held)
        if receipt and (held or len(rejections) > len(collected.faults)):
            self._store.amend_reply(receipt, reply)
        return reply

    def when_durable(self, then: Callable[[str], None]) -> None:
        """Call `then`, in order, once the changes so far would survive power loss, or with why not."""
        self._waiting.append((self._store.position, then))
        self._store.syncer.hurry()

    @property
    def unacknowledged(self) -> int:
        return len(self._waiting)

    def acknowledge(self) -> None:
        syncer = self._store.syncer
        while self._waiting and ((durable := self._waiting[0][0] <= syncer.durable) or syncer.error):
            self._waiting.popleft()[1]("" if durable else syncer.error or "cannot sync")

    def _record(self, change: Change) -> None:
        self._store.append(change)

    def _add_to_record(self, entries: list[Entry]) -> None:
        with suppress(UnwritableError):
            self._store.record.add(entries, self.quotas.record)

    def _drop_from_record(self, names: list[str]) -> None:
        with suppress(UnwritableError):
            self._store.record.forget(names)

    def record_reader(self) -> Reader:
        return partial(record_table.read, self._store.path)

    def ration(self) -> None:
        super().ration()
        with suppress(UnwritableError):
            self._store.record.expire()

    def _keep(self, key: str, document: object) -> None:
        """An acknowledgement waits for a journal entry, so an empty one follows the document."""
        super()._keep(key, document)
        with suppress(UnwritableError):
            self._record(Commanded("refit", []))

    def _are_new(self, ruled: RulesSet) -> bool:
        """A journal starts with its rules, so that it is never replayed under others."""
        return not self._store.position or super()._are_new(ruled)


def _reply(count: int, rejections: list[Rejection], held: list[int]) -> dict[str, Any]:
    own = sorted((rejection for rejection in rejections if rejection.position >= 0), key=lambda r: r.position)
    reply = {
        "accepted": count - len(own),
        "rejected": [{"index": r.position, "reason": r.reason} for r in own],
    }
    return reply | ({"held": held} if held else {})
