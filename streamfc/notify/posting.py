"""Posting alerts to one receiver, from a thread of its own."""

import json
import math
import threading
import time
from collections import deque

from streamfc._queues import ByteQueue
from streamfc.config import Receiver
from streamfc.endpoints import Caller, RequestError
from streamfc.engine import Alert
from streamfc.logs import LimitedLog
from streamfc.notify.formats import for_alertmanager, for_slack, for_teams
from streamfc.notify.throttle import key_of

BATCH = 200
TIMEOUT = 10.0
# The wait after a failure doubles from the first to the second. A post is given up once those waits add up
# to the third. Waits that the receiver asks for do not count.
FIRST_WAIT, LONGEST_WAIT, PATIENCE = 0.5, 60.0, 900.0
# Slack takes about one post a second on a hook, and Teams and Discord not many more.
CHAT_PACE = 1.0
# Alertmanager keeps no alert across a restart, so it asks to be sent a resolution for five minutes.
REPEAT_EVERY, REPEATS = 60.0, 5
# At a stop, posts are still begun for so many seconds, and the last has so many more to be answered.
LAST_POSTS, LAST_ANSWER = 1.0, 1.0
_CHATS = {"slack": for_slack, "teams": for_teams}


class Poster:
    """Up to `room` bytes of alerts wait, as JSON. Beyond that, the oldest are dropped.

    `finished` gets each alert that it is done with, and whether that was delivered. The loop empties it.
    """

    def __init__(self, receiver: Receiver, room: int) -> None:
        self._kind, self._caller = receiver.kind, Caller(receiver, TIMEOUT)
        self._url, self._is_manager = self._caller.url, receiver.kind == "alertmanager"
        if self._is_manager and not self._url.endswith("/alerts"):
            self._url = self._url.rstrip("/") + "/api/v2/alerts"
        self.sent = self.dropped = 0
        self.finished = deque[tuple[Alert, bool]]()
        self._room, self._queue = room, ByteQueue[bytes](2 * room)  # `put` keeps it within `room`.
        self._resolutions = _Resolutions(room)
        self._needs_legacy_names, self._not_before, self._stop_by = False, 0.0, math.inf
        self._waiting, self._stopped = threading.Event(), threading.Event()
        self._log_failure = LimitedLog("alerts were not delivered")
        self._log_retry = LimitedLog("a receiver is being tried again")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def has_room(self) -> bool:
        return self._queue.size < self._room // 2

    def put(self, alert: Alert) -> None:
        self._queue.put(text := json.dumps(alert).encode(), len(text))
        while self._queue.size > self._room and len(self._queue) > 1:
            self._finish([*map(json.loads, self._queue.take_all(1))], False)
        self._waiting.set()

    def stop(self) -> None:
        """Go on for a moment with what waits."""
        self._stop_by = min(self._stop_by, time.monotonic() + LAST_POSTS)
        self._stopped.set()
        self._waiting.set()

    def close(self) -> None:
        self.stop()
        self._thread.join(max(self._stop_by + LAST_ANSWER - time.monotonic(), 0.0))

    def _finish(self, alerts: list[Alert], is_delivered: bool) -> None:
        self.sent += len(alerts) * is_delivered
        self.dropped += len(alerts) * (not is_delivered)
        self.finished += ((alert, is_delivered) for alert in alerts)

    def _run(self) -> None:
        while self._queue or not self._stopped.is_set():
            if max(time.monotonic(), self._not_before) > self._stop_by:
                return
            self._waiting.clear()
            if alerts := [*map(json.loads, self._queue.take_all(BATCH if self._is_manager else 1))]:
                is_delivered = self._deliver(self._resolutions.noted(alerts) if self._is_manager else alerts)
                if not is_delivered and self._stopped.is_set():
                    return  # What is left is not finished, and so goes after the restart.
                self._finish(alerts, is_delivered)
            elif again := self._resolutions.take_due(BATCH):
                self._deliver(again, patience=0.0)
            elif not self._stopped.is_set():
                self._waiting.wait(self._resolutions.seconds_to_next)

    def _deliver(self, alerts: list[Alert], patience: float = PATIENCE) -> bool:
        wait = FIRST_WAIT
        while True:
            try:
                self._post(alerts)
                return True
            except RequestError as error:
                patience -= 0.0 if error.retry_after else wait
                if not error.may_pass or patience <= 0:
                    self._log_failure(host=self._caller.host, reason=error.in_full, count=len(alerts))
                    return False
                seconds = max(error.retry_after or wait, FIRST_WAIT)
                self._log_retry(host=self._caller.host, reason=error.in_full, seconds=round(seconds, 1))
            if self._stopped.wait(seconds):
                return False
            wait = min(2 * wait, LONGEST_WAIT)

    def _post(self, alerts: list[Alert]) -> None:
        time.sleep(max(self._not_before - time.monotonic(), 0.0))
        body = self._body(alerts, self._needs_legacy_names)
        try:
            self._request(body)
        except RequestError as error:
            # Before version 0.27, Alertmanager refuses the names of labels that Prometheus 3 allows.
            if error.status not in (400, 422) or not self._is_manager or "invalid name" not in error.said:
                raise
            self._needs_legacy_names = True
            self._request(self._body(alerts, True))
        finally:
            self._not_before = time.monotonic() + CHAT_PACE * (self._kind in _CHATS)

    def _request(self, body: object) -> None:
        self._caller.request(self._url, json.dumps(body).encode(), {"Content-Type": "application/json"})

    def _body(self, alerts: list[Alert], legacy_names: bool) -> object:
        if self._is_manager:
            latest = {_identity(alert): alert for alert in alerts}
            return [for_alertmanager(alert, legacy_names) for alert in latest.values()]
        return _CHATS[self._kind](alerts[0]) if self._kind in _CHATS else alerts[0]


def _identity(alert: Alert) -> object:
    return key_of(alert), alert["severity"]


class _Resolutions:
    """Those still to be repeated, in the order in which they are due. They take up to `room` bytes."""

    def __init__(self, room: int) -> None:
        self._room, self._due = room, dict[object, tuple[float, int, bytes]]()

    @property
    def seconds_to_next(self) -> float | None:
        due = next(iter(self._due.values()), (math.inf,))[0]
        return max(due - time.monotonic(), 0.0) if self._due else None

    def noted(self, alerts: list[Alert]) -> list[Alert]:
        """Return these, each resolution with the time at which it ended, which its repeats keep."""
        alerts = [each if each["state"] == "firing" else each | {"ended": time.time()} for each in alerts]
        for alert in alerts:
            self._remove(_identity(alert))
            if alert["state"] != "firing":
                self._add(alert, REPEATS)
        return alerts

    def take_due(self, most: int) -> list[Alert]:
        found: list[Alert] = []
        while len(found) < most and self.seconds_to_next == 0:
            _, left, text = self._due[key := next(iter(self._due))]
            self._remove(key)
            found.append(json.loads(text))
            self._add(found[-1], left - 1)
        return found

    def _add(self, alert: Alert, repeats: int) -> None:
        if repeats and len(text := json.dumps(alert).encode()) <= self._room:
            self._due[_identity(alert)] = time.monotonic() + REPEAT_EVERY, repeats, text
            self._room -= len(text)

    def _remove(self, key: object) -> None:
        self._room += len(self._due.pop(key, (0.0, 0, b""))[2])
