"""Observations sent in acknowledged batches, from a thread of their own."""

import threading
import uuid
from collections import deque
from typing import Any

from streamfc.client.link import Link
from streamfc.errors import UserError

BATCH = 2000
# `put` waits while this many observations are unacknowledged.
BACKLOG = 20_000
KEPT_REJECTIONS = 10_000


class Producer:
    """Sends whatever is waiting as one batch. A batch keeps its number, so a retry is applied once."""

    def __init__(self, link: Link) -> None:
        self._link, self._name, self._number = link, uuid.uuid4().hex, 1
        self._waiting: list[dict[str, Any]] = []
        self._in_flight = 0  # how many of `_waiting` make up batch `_number`
        self._rejections: deque[dict[str, Any]] = deque(maxlen=KEPT_REJECTIONS)
        self._failure: Exception | None = None
        self._closed, self._most = False, BATCH
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="streamfc producer", daemon=True)
        self._thread.start()

    def put(self, observation: dict[str, Any]) -> None:
        with self._changed:
            self._wait_until_fewer_than(BACKLOG)
            self._waiting.append(observation)
            self._changed.notify_all()

    def flush(self) -> list[dict[str, Any]]:
        with self._changed:
            self._wait_until_fewer_than(1)
            rejections = list(self._rejections)
            self._rejections.clear()
            return rejections

    def wait(self) -> None:
        with self._changed:
            self._wait_until_fewer_than(1)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()

    def _wait_until_fewer_than(self, count: int) -> None:
        """Raise the sender's failure, if it has one; it then tries the same batch again."""
        self._changed.wait_for(lambda: self._failure or len(self._waiting) < count)
        failure, self._failure = self._failure, None
        if failure:
            self._changed.notify_all()
            raise failure

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or (self._waiting and not self._failure))
                if self._closed:
                    return
                self._in_flight = self._in_flight or min(len(self._waiting), self._most)
                batch = self._waiting[: self._in_flight]
            self._send(batch)

    def _send(self, batch: list[dict[str, Any]]) -> None:
        request = {"op": "observe", "observations": batch, "producer": self._name, "batch": self._number}
        try:
            rejected = self._link.request(request)["rejected"]
        except UserError as error:
            if "limits." in str(error) and len(batch) > 1:  # The daemon takes less at a time.
                self._most, self._in_flight = len(batch) // 2, 0
                return
            rejected = [{"index": index, "reason": str(error)} for index in range(len(batch))]
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()
            return
        with self._changed:
            self._rejections.extend(batch[r["index"]] | {"reason": r["reason"]} for r in rejected)
            del self._waiting[: len(batch)]
            self._number, self._in_flight = self._number + 1, 0
            self._changed.notify_all()
