"""Series that have gone quiet: a `stale` alert, and deletion after `expire`."""

import math
import time

import numpy as np

from streamfc.daemon.service import Service
from streamfc.engine.layout import STALE
from streamfc.logs import log

# By default a feed is stale after this many steps, but no sooner than this many seconds.
STALE_STEPS, LEAST_STALE = 10, 60.0
# A tick looks at this many rows, in turn, and acts on no more than so many.
ROWS_A_TICK, CHANGES_A_TICK = 20_000, 1000


class Idleness:
    def __init__(self, service: Service) -> None:
        self._service, self._next, self._listening_since = service, 0, time.time()

    def start_listening(self) -> None:
        self._listening_since = time.time()

    def tick(self) -> None:
        """Time in which the daemon was down, or could not take input, does not count as quiet."""
        service, table, now = self._service, self._service.table, time.time()
        if service.store.error or service.unchecked:
            self._listening_since = now if service.store.error else self._listening_since
            return
        first = self._next if self._next < len(table.names) else 0
        rows = table.rows[first : first + ROWS_A_TICK]
        rules, used = rows["rule"], rows["version"] > 0
        quiet = now - service.lag - np.fmax(rows["arrived"], self._listening_since)
        patience = np.array([math.nan if r.stale is True else r.stale or math.inf for r in table.rules])[
            rules
        ]
        patience = np.where(np.isnan(patience), np.maximum(STALE_STEPS * rows["step"], LEAST_STALE), patience)
        expired = used & (quiet > np.array([rule.expire or math.inf for rule in table.rules])[rules])
        stale = used & ~expired & (quiet > patience) & (rows["firing"] >> STALE & 1 == 0)
        gone, silent = (
            [table.names[first + k] for k in np.flatnonzero(f)[:CHANGES_A_TICK]] for f in (expired, stale)
        )
        self._next = first if CHANGES_A_TICK in (len(gone), len(silent)) else first + ROWS_A_TICK
        service.command("stale", silent)
        service.command("delete", gone)
        if gone:
            log.info("idle series expired", count=len(gone), first=gone[0])
