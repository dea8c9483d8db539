"""What the daemon does with input, whichever way it came."""

import time
from collections import Counter
from typing import Any

import numpy as np

from streamfc.daemon.publisher import Publisher
from streamfc.daemon.workers import Workers
from streamfc.engine.engine import Engine
from streamfc.engine.layout import STATUSES
from streamfc.engine.refits import Verdict
from streamfc.engine.rejections import Rejection
from streamfc.logs import LimitedLog
from streamfc.wire.collector import Collector
from streamfc.wire.output import forecast_messages


class Service:
    def __init__(self, engine: Engine, publisher: Publisher, workers: Workers) -> None:
        self.workers = workers
        self.engine, self.table, self.publisher = engine, engine.table, publisher
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self.fits: Counter[str] = Counter()
        self._started = time.monotonic()
        self._log_rejection = LimitedLog("input rejected")
        self._log_failure = LimitedLog("fit failed")

    def submit(self, collected: Collector) -> list[Rejection]:
        """Apply and publish a batch, and return what of it was not used."""
        rejections = list(collected.faults)
        for outcome in self.engine.process(collected.batch(), time.time()):
            self.accepted += len(outcome.forecasts.heads)
            for message in forecast_messages(self.table, outcome.forecasts):
                self.publisher.send("forecast", message["series"], message)
            rejections += (r.at(collected.positions) for r in outcome.rejections)
        for rejection in rejections:
            self.reject(rejection)
        return sorted(rejection for rejection in rejections if rejection.position >= 0)

    def apply_fit(self, verdict: Verdict) -> None:
        swap = self.engine.refits.apply(verdict)
        self.fits["failed" if verdict.failure else "swapped" if swap else "kept"] += 1
        if verdict.failure:
            self._log_failure(series=verdict.series, reason=verdict.failure)
        if swap:
            self.publisher.send("model", swap.series, swap.describe())

    def reject(self, fault: Rejection) -> None:
        self.rejected[fault.kind] += 1
        message = {"kind": fault.kind, "reason": fault.reason, "series": fault.series}
        self.publisher.send("reject", None, message)
        self._log_rejection(**message)

    def stats(self) -> dict[str, Any]:
        statuses = self.table.arrays.rows["status"][: len(self.table.names)]
        return {
            "series": len(self.table.index),
            "accepted": self.accepted,
            "rejected": self.rejected.total(),
            "rejected_by_kind": dict(self.rejected),
            "series_by_status": dict(zip(STATUSES, np.bincount(statuses, minlength=3).tolist(), strict=True)),
            "fits": dict(self.fits),
            "fit_queue": len(self.engine.refits),
            "fit_workers": self.workers.pids,
            "uptime": round(time.monotonic() - self._started, 1),
        }
