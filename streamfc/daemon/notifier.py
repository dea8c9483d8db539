"""Posting alerts to Alertmanager or a webhook, from a thread for each."""

import json
import threading
import time
from collections import deque
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from streamfc._times import iso_time
from streamfc.config import Receiver
from streamfc.engine import Alert, Engine
from streamfc.logs import LimitedLog

# When the queue is full, the oldest alert is dropped.
QUEUE, BATCH = 10_000, 200
TIMEOUT = 10.0
RETRY_DELAYS = (0.5, 1, 2, 4, 8, 16)
# Alertmanager ends an alert that is not repeated. Each is sent this often, and is good for LIFETIME.
REPEAT, LIFETIME = 60.0, 900.0
REPEATS_A_TICK = 500


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and might hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


class Notifier:
    def __init__(self, receiver: Receiver, engine: Engine) -> None:
        self._receiver, self._engine, self._url = receiver, engine, receiver.url.get_secret_value()
        self._is_manager = receiver.kind == "alertmanager"
        if self._is_manager and not self._url.endswith("/alerts"):
            self._url = self._url.rstrip("/") + "/api/v2/alerts"
        self._host = urlsplit(self._url).hostname  # The rest of a webhook's address is often its secret.
        self.sent = self.dropped = 0
        self._queue: deque[Alert] = deque(maxlen=QUEUE)
        self._repeats: list[str] = []
        self._next_round = 0.0
        self._waiting, self._stopped = threading.Event(), threading.Event()
        self._log_failure = LimitedLog("alerts were not delivered")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, alert: Alert) -> None:
        self.dropped += len(self._queue) == QUEUE
        self._queue.append(alert)
        self._waiting.set()

    def tick(self) -> None:
        """Repeat some of the firing alerts. The first round also covers any that a crash left unsent."""
        if self._is_manager and not self._repeats and time.monotonic() >= self._next_round:
            self._repeats = self._engine.census().alerting()
            self._next_round = time.monotonic() + REPEAT
        for _ in range(min(len(self._repeats), REPEATS_A_TICK) if len(self._queue) < QUEUE // 2 else 0):
            name = self._repeats.pop()
            for alert in self._engine.series(name).alerts() if name in self._engine.names else ():
                self.put(alert)

    def close(self) -> None:
        self._stopped.set()
        self._waiting.set()
        self._thread.join(2)

    def _run(self) -> None:
        while self._queue or not self._stopped.is_set():
            self._waiting.clear()
            if self._queue:
                self._deliver(
                    [
                        self._queue.popleft()
                        for _ in range(min(len(self._queue), BATCH if self._is_manager else 1))
                    ]
                )
            elif not self._stopped.is_set():
                self._waiting.wait()

    def _deliver(self, alerts: list[Alert]) -> None:
        latest = {(alert["series"], alert["kind"]): alert for alert in alerts}
        body = [_for_alertmanager(alert) for alert in latest.values()] if self._is_manager else alerts[0]
        headers = {"Content-Type": "application/json", "User-Agent": "streamfc"}
        if self._receiver.token:
            headers["Authorization"] = f"Bearer {self._receiver.token.get_secret_value()}"
        for delay in (*RETRY_DELAYS, None):
            try:
                with build_opener(_NoRedirects).open(
                    Request(self._url, json.dumps(body).encode(), headers), timeout=TIMEOUT
                ):
                    self.sent += len(alerts)
                    return
            except HTTPError as error:
                reason, final = f"HTTP {error.code}", error.code < 500 and error.code not in (408, 429)
            except (OSError, HTTPException, ValueError) as error:
                reason, final = type(getattr(error, "reason", error)).__name__, False
            if final or delay is None or self._stopped.wait(delay):
                break
        self.dropped += len(alerts)
        self._log_failure(host=self._host, reason=reason, count=len(alerts))


def _for_alertmanager(alert: Alert) -> dict[str, Any]:
    now = time.time()
    return {
        "labels": {
            "alertname": f"Streamfc{alert['kind'].title()}",
            "kind": alert["kind"],
            "series": alert["series"],
        },
        "annotations": {"summary": f"{alert['series']}: {alert['summary']}"},
        "startsAt": iso_time(min(alert["since"] or now, now)),
        "endsAt": iso_time(now + LIFETIME * (alert["state"] == "firing")),
    }
