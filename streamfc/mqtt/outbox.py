"""Forecasts and alerts to the broker. Each series' latest forecast is retained there."""

import threading
from collections import deque
from contextlib import suppress
from functools import partial

from paho.mqtt.client import Client

from streamfc.config import Mqtt
from streamfc.daemon import queries
from streamfc.daemon.loop import Daemon
from streamfc.wire.messages import encode

# With more than this waiting, the oldest are dropped, and every current forecast is then sent afresh.
QUEUE = 20_000
# paho's own queue has no bound, so we wait for it after this many messages.
BURST = 200
# A topic cannot hold a wildcard.
_ESCAPES = str.maketrans({"%": "%25", "+": "%2B", "#": "%23"})


class Outbox:
    def __init__(self, daemon: Daemon, client: Client, settings: Mqtt) -> None:
        self._daemon, self._client, self._prefix = daemon, client, settings.prefix
        self._forecasts: deque[tuple[str, bytes]] = deque(maxlen=QUEUE)
        self._alerts: deque[tuple[str, bytes]] = deque(maxlen=QUEUE)
        self._cursor: int | None = None  # how far sending every current forecast has got
        self._waiting, self._closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        if settings.publish:
            daemon.service.publisher.add_tap(None, self._tap)
            self._thread.start()

    def refresh(self) -> None:
        """A broker that has restarted may have lost what it retained."""
        self._cursor = 0
        self._waiting.set()

    def close(self) -> None:
        self._closed = True
        self._waiting.set()

    def _tap(self, kind: str, series: str, body: bytes) -> None:
        """Runs on the loop."""
        if kind == "alert":
            self._alerts.append((series, body))
        elif kind in ("forecast", "deleted"):
            if len(self._forecasts) == QUEUE:
                self._cursor = 0
            self._forecasts.append((series, body if kind == "forecast" else b""))
        if not self._waiting.is_set():
            self._waiting.set()

    def _queue_page(self) -> None:
        """Runs on the loop, so that no older forecast can follow a newer one."""
        engine = self._daemon.service.engine
        names, self._cursor = queries.page(engine, "*", self._cursor or 0, BURST)
        self._forecasts += ((m["series"], encode(m)) for m in queries.forecasts_of(engine, names) if m["n"])

    def _run(self) -> None:
        while self._waiting.wait() and not self._closed:
            self._waiting.clear()
            while self._client.is_connected() and not self._closed:
                if self._alerts or self._forecasts:
                    self._send_burst()
                elif self._cursor is not None:
                    with suppress(TimeoutError):
                        self._daemon.mailbox.call(self._queue_page, always=True).result(10)
                else:
                    break

    def _send_burst(self) -> None:
        kind, queue = ("alert", self._alerts) if self._alerts else ("forecast", self._forecasts)
        publish = partial(self._client.publish, qos=int(kind == "alert"), retain=kind == "forecast")
        for _ in range(min(len(queue), BURST)):
            series, body = queue.popleft()
            last = publish(f"{self._prefix}/{kind}/{series.translate(_ESCAPES)}", body)
        with suppress(RuntimeError, ValueError):  # The connection has gone.
            while not last.is_published() and self._client.is_connected() and not self._closed:
                last.wait_for_publish(1)
