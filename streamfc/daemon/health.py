"""The daemon's account of itself."""

import time
from importlib.metadata import version
from typing import Any

import numpy as np

from streamfc.daemon.access import Access
from streamfc.daemon.service import Service
from streamfc.daemon.workers import Workers
from streamfc.engine.layout import ALERTS, STATUSES


class Health:
    def __init__(self, service: Service, workers: Workers) -> None:
        self._service, self._workers = service, workers
        self.access: Access | None = None
        self.started, self._version = time.time(), version("streamfc")
        self.links: dict[str, bool] = {}  # whether each broker is connected

    def stats(self) -> dict[str, Any]:
        service, store, rows = self._service, self._service.store, self._service.table.rows
        engine, firing = service.engine, rows["firing"].copy()
        statuses = np.bincount(rows["status"][rows["version"] > 0], minlength=len(STATUSES)).tolist()
        return {
            "health": store.error or "ok",
            "series": len(service.table.index),
            "accepted": service.accepted,
            "rejected": service.rejected.total(),
            "rejected_by_kind": dict(service.rejected),
            "series_by_status": dict(zip(STATUSES, statuses, strict=True)),
            "alerts": {kind: int(np.count_nonzero(firing >> bit & 1)) for bit, kind in enumerate(ALERTS)},
            "coverage": round(engine.covered / engine.judged, 4) if engine.judged else None,
            "lag": round(service.lag, 3),
            "fits": dict(service.fits),
            "fit_queue": len(service.engine.refits),
            "fit_workers": self._workers.pids,
            "store": {"bytes": store.size, "position": store.position, "snapshots": store.sweeps},
            "history_reserved": service.table.reserved,
            "refused_connections": self.access.refused if self.access else 0,
            "connected": dict(self.links),
            "uptime": round(time.time() - self.started, 1),
            "version": self._version,
        }
