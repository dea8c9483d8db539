"""What waits for the readers of streams, within one bound for them all."""

import math
import sys
import time
from typing import cast

from streamfc._queues import ByteQueue, LatestQueue
from streamfc.daemon.mailbox import BusyError

MOST_STREAMS = 200
# A reader that falls more bytes behind loses the oldest events, and sees a jump in `seq`.
QUEUE_BYTES = 256 << 10
# The server buffers whatever it is handed, so it is handed no more than this at a time.
CHUNK_BYTES = 16 << 10
# The streams' bytes are added up this many times while the bound's worth is put.
COUNTS = 16
# A stream has stalled once an event has waited unread for this many seconds.
STALLED = 1.0


class StreamQueue:
    """Alerts wait apart, so that no forecast pushes one out."""

    def __init__(self, is_latest: bool = False) -> None:
        self.events = LatestQueue[bytes]() if is_latest else ByteQueue[bytes](QUEUE_BYTES)
        self.alerts = ByteQueue[bytes](sys.maxsize)
        self.has_ended, self.last_read = False, time.monotonic()
        self._taken, self._sent = b"", 0  # events that are on their way, and how far they have got

    @property
    def size(self) -> int:
        return 0 if self.has_ended else self.events.size + self.alerts.size + len(self._taken)

    def next_chunk(self) -> bytes:
        self.last_read = time.monotonic()
        taken = self._taken or self._take()
        chunk = taken[self._sent : self._sent + CHUNK_BYTES]
        is_through = self._sent + len(chunk) == len(taken)
        self._taken, self._sent = (b"", 0) if is_through else (taken, self._sent + len(chunk))
        return b"" if self.has_ended else chunk

    def _take(self) -> bytes:
        taken = b""
        for queue, end in ((self.events, CHUNK_BYTES // 2), (self.alerts, 0), (self.events, CHUNK_BYTES)):
            end = end or len(taken) + CHUNK_BYTES // 2
            while len(taken) < end and (events := queue.take_all(1)):
                taken += events[0]
        return taken

    def end(self) -> None:
        self.has_ended, self._taken = True, b""
        self.events.take_all()
        self.alerts.take_all()


class StreamQueues:
    """The server's thread opens, reads and closes them, and the loop puts events."""

    def __init__(self, most_bytes: int) -> None:
        self._most, self._uncounted = most_bytes, 0
        self._open = set[StreamQueue]()

    def open(self, is_latest: bool = False) -> StreamQueue:
        if len(self._open) >= MOST_STREAMS:
            raise BusyError(f"there are already {MOST_STREAMS} streams")
        self._open.add(queue := StreamQueue(is_latest))
        return queue

    def close(self, queue: StreamQueue) -> None:
        queue.end()
        self._open.discard(queue)

    def put(self, queue: StreamQueue, event: bytes, key: object = None, is_alert: bool = False) -> None:
        """Where only the latest is wanted, an event replaces one of the same key that still waits."""
        if queue.has_ended:
            return
        if not queue.size:
            queue.last_read = time.monotonic()
        if isinstance(queue.events, LatestQueue) and not is_alert:
            queue.events.put(key, event, len(event))
        else:
            (queue.alerts if is_alert else cast(ByteQueue[bytes], queue.events)).put(event, len(event))
        self._uncounted += len(event)
        if self._uncounted > self._most // COUNTS:
            self._uncounted = 0
            self._make_room([each for each in self._open.copy() if each.size])

    def _make_room(self, queues: list[StreamQueue]) -> None:
        """Each loses its oldest events beyond an equal share. Failing that, stalled ones are ended.

        One of the latest loses nothing. It is ended, stalled or not, once all hold twice their bound.
        """
        if sum(queue.size for queue in queues) > self._most:
            for queue in queues:
                if isinstance(queue.events, ByteQueue):
                    queue.events.trim(self._most // (2 * len(queues)))
        excess = sum(queue.size for queue in queues) - self._most
        for queue in sorted(queues, key=lambda each: each.last_read):
            if excess > (
                0
                if time.monotonic() - queue.last_read > STALLED
                else self._most
                if isinstance(queue.events, LatestQueue)
                else math.inf
            ):
                excess -= queue.size
                queue.end()
