"""Deleting series that have been idle for their rule's `expire`."""

import math
import time

import numpy as np

from streamfc.daemon.service import Service
from streamfc.logs import log

EXPIRED_A_TICK = 1000


def expire_idle(service: Service, started: float) -> None:
    """Time when the daemon was down does not count as idle."""
    table = service.table
    limits = np.array([rule.expire or math.inf for rule in table.rules])
    now = time.time()
    if now - started > limits.min():
        rows = table.rows
        idle = np.flatnonzero(
            (now - np.fmax(rows["arrived"], started) > limits[rows["rule"]]) & (rows["version"] > 0)
        )
        names = [
            table.names[row] for row in idle[:EXPIRED_A_TICK] if table.names[row] not in service.unchecked
        ]
        if names:
            service.command("delete", names)
            log.info("idle series expired", count=len(names), first=names[0])
