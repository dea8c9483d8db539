"""What the ingest and control sockets hand their observations to: the daemon, or a bridge to Kafka."""

from collections.abc import Callable
from typing import Any, Protocol

from streamfc.engine import Rejection
from streamfc.quotas import Quotas
from streamfc.store.receipts import Receipt
from streamfc.wire.collector import Collector


class ObservationSink(Protocol):
    @property
    def quotas(self) -> Quotas: ...

    @property
    def unacknowledged(self) -> int: ...

    def submit(
        self, collected: Collector, receipt: Receipt | None = None, history: bool = False
    ) -> dict[str, Any]:
        """Return the reply to `observe`, or raise `UnwritableError` and change nothing."""

    def when_durable(self, then: Callable[[str], None]) -> None:
        """Call `then`, in order, once what has been submitted would survive power loss, or with why not."""

    def reject(self, rejection: Rejection) -> None:
        """Count and report input that was refused before it could be submitted."""

    def note_backlog(self, more_waiting: bool) -> None: ...
