"""Posting alerts to one receiver, from a thread of its own."""

import json
import threading

from streamfc._queues import ByteQueue
from streamfc.config import Receiver
from streamfc.endpoints import Caller, RequestError
from streamfc.engine import Alert
from streamfc.logs import LimitedLog
from streamfc.notify.formats import for_alertmanager, for_chat
from streamfc.notify.throttle import key_of

BATCH = 200
TIMEOUT = 10.0
RETRY_DELAYS = (0.5, 1, 2, 4, 8, 16)


class Poster:
    """Up to `room` bytes of alerts wait, as JSON. Beyond that, the oldest are dropped."""

    def __init__(self, receiver: Receiver, room: int) -> None:
        self._kind, self._caller = receiver.kind, Caller(receiver, TIMEOUT)
        self._url = self._caller.url
        if self._kind == "alertmanager" and not self._url.endswith("/alerts"):
            self._url = self._url.rstrip("/") + "/api/v2/alerts"
        self.sent = self.dropped = 0
        self._room, self._queue = room, ByteQueue[bytes](room)
        self._waiting, self._stopped = threading.Event(), threading.Event()
        self._log_failure = LimitedLog("alerts were not delivered")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def has_room(self) -> bool:
        return self._queue.size < self._room // 2

    def put(self, alert: Alert) -> None:
        self.dropped += self._queue.put(text := json.dumps(alert).encode(), len(text))
        self._waiting.set()

    def close(self) -> None:
        self._stopped.set()
        self._waiting.set()
        self._thread.join(2)

    def _run(self) -> None:
        most = BATCH if self._kind == "alertmanager" else 1
        while self._queue or not self._stopped.is_set():
            self._waiting.clear()
            if self._queue:
                self._deliver([json.loads(text) for text in self._queue.take_all(most)])
            elif not self._stopped.is_set():
                self._waiting.wait()

    def _body(self, alerts: list[Alert]) -> object:
        if self._kind == "alertmanager":
            return [
                for_alertmanager(alert)
                for alert in {(key_of(each), each["severity"]): each for each in alerts}.values()
            ]
        return for_chat(alerts[0]) if self._kind == "slack" else alerts[0]

    def _deliver(self, alerts: list[Alert]) -> None:
        body = json.dumps(self._body(alerts)).encode()
        for delay in (*RETRY_DELAYS, None):
            try:
                self._caller.request(self._url, body, {"Content-Type": "application/json"})
                self.sent += len(alerts)
                return
            except RequestError as error:
                reason, final = str(error), not error.may_pass
            if final or delay is None or self._stopped.wait(delay):
                break
        self.dropped += len(alerts)
        self._log_failure(host=self._caller.host, reason=reason, count=len(alerts))
