"""The daemon's counters, as `stats` gives them."""

import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from streamfc.daemon.access import Access
from streamfc.daemon.bounded_sender import BoundedSender
from streamfc.daemon.service import Service
from streamfc.daemon.workers import Workers


class Health:
    def __init__(self, service: Service, workers: Workers, storage: Callable[[], dict[str, int]]) -> None:
        self._service, self._workers, self._storage = service, workers, storage
        self.access: Access | None = None
        self.started, self._version = time.time(), version("streamfc")
        self.reload_error = ""  # why the last reload failed, if it did
        self.more: Callable[[], dict[str, Any]] = dict  # what this kind of process adds to `stats`
        self.verdicts: Callable[[], dict[str, dict[str, int]]] = dict
        self.bounded_senders: list[BoundedSender] = []
        self.links: dict[str, bool] = {}  # whether each broker is connected
        # Of gauges, by remote write: samples sent, requests or rounds that failed, and the last round's time.
        self.pushes: dict[str, float] = {"samples": 0, "failures": 0, "seconds": 0}

    def stats(self) -> dict[str, Any]:
        service, engine = self._service, self._service.engine
        status_snapshot = engine.status_snapshot()
        return {
            "health": service.error or "ok",
            "series": len(engine.names),
            "members": engine.derived.members,
            "accepted": service.accepted,
            "rejected": service.rejected.total(),
            "rejected_by_kind": dict(service.rejected),
            "skipped": dict(service.skipped),
            "clock_events": dict(service.clock_events),
            "series_by_status": status_snapshot.by_status(),
            "alerts": status_snapshot.by_alert(),
            "verdicts": self.verdicts(),
            "coverage": round(engine.covered / engine.judged, 4) if engine.judged else None,
            "lag": round(service.lag, 3),
            "fits": dict(service.fits),
            "fit_queue": engine.jobs.fits_waiting,
            "outlook_queue": engine.jobs.outlooks_waiting,
            "fit_workers": self._workers.pids,
            "store": self._storage(),
            "memory": service.budget.figures(),
            "reload_error": self.reload_error or None,
            "stalled_peers": sum(bounded_sender.disconnections for bounded_sender in self.bounded_senders),
            "history_reserved": engine.history_reserved,
            "refused_connections": self.access.refused if self.access else 0,
            "connected": dict(self.links),
            "push": dict(self.pushes),
            "uptime": round(time.time() - self.started, 1),
            "version": self._version,
            **self.more(),
        }
