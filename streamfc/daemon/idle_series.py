"""Series that have gone quiet: the end of a step, a `stale` alert, its end, and deletion after `expire`."""

import time

from streamfc.daemon.service import Service
from streamfc.logs import log

# A tick looks at this many rows, in turn, and acts on no more than so many.
ROWS_A_TICK, CHANGES_A_TICK = 20_000, 1000


class IdleCheck:
    def __init__(self, service: Service) -> None:
        self._service, self._next, self._listening_since = service, 0, time.time()

    def start_listening(self) -> None:
        self._listening_since = time.time()

    def tick(self) -> None:
        """Time in which the daemon was down, or could not take input, does not count as quiet."""
        service, now = self._service, time.time()
        if service.error or service.unchecked:
            self._listening_since = now if service.error else self._listening_since
            return
        service.complete(service.engine.overdue(now - service.lag, self._listening_since, ROWS_A_TICK))
        first = self._next if self._next < service.engine.places else 0
        idle = service.engine.idle(first, first + ROWS_A_TICK, now - service.lag, self._listening_since)
        stale, ended, gone = (names[:CHANGES_A_TICK] for names in idle)
        self._next = first if CHANGES_A_TICK in map(len, (stale, ended, gone)) else first + ROWS_A_TICK
        service.command("stale", stale)
        service.command("retire", ended)
        service.command("delete", gone)
        if gone:
            log.info("idle series expired", count=len(gone), first=gone[0])
