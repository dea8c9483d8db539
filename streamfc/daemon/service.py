"""What the daemon does with input, whichever way it came."""

import time
from collections import Counter
from typing import Any

import numpy as np

from streamfc.daemon.publisher import Publisher
from streamfc.engine.engine import Engine
from streamfc.engine.layout import STATUSES
from streamfc.logs import LimitedLog
from streamfc.wire.collector import Collector, Fault
from streamfc.wire.output import forecast_messages


class Service:
    def __init__(self, engine: Engine, publisher: Publisher) -> None:
        self.engine, self.publisher = engine, publisher
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self._started = time.monotonic()
        self._log_rejection = LimitedLog("input rejected")

    def submit(self, collected: Collector) -> list[Fault]:
        """Apply and publish a batch, and return what was not used."""
        for forecasts in self.engine.process(collected.batch()):
            self.accepted += len(forecasts.heads)
            for message in forecast_messages(self.engine, forecasts):
                self.publisher.send("forecast", message["series"], message)
        for fault in collected.faults:
            self.reject(fault)
        return collected.faults

    def reject(self, fault: Fault) -> None:
        self.rejected[fault.kind] += 1
        message = {"kind": fault.kind, "reason": fault.reason, "series": fault.series}
        self.publisher.send("reject", None, message)
        self._log_rejection(**message)

    def stats(self) -> dict[str, Any]:
        statuses = self.engine.tables.rows["status"][: len(self.engine.names)]
        return {
            "series": len(self.engine.index),
            "accepted": self.accepted,
            "rejected": self.rejected.total(),
            "rejected_by_kind": dict(self.rejected),
            "series_by_status": dict(zip(STATUSES, np.bincount(statuses, minlength=3).tolist(), strict=True)),
            "uptime": round(time.monotonic() - self._started, 1),
        }
