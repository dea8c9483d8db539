"""Forecasts and alerts to the broker. Each series' latest forecast is retained there.

A broker ends the connection of a client that publishes what it will not take, and does not say which message
it was. So the last burst before a lost connection is sent again one at a time, until the culprit is found.
"""

import re
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from streamfc._queues import ByteQueue
from streamfc.config import Mqtt
from streamfc.daemon.event_loop import EventLoop
from streamfc.logs import LimitedLog
from streamfc.mqtt.session import BrokerSession

# paho's own queue has no bound, so we wait for the broker after this many messages, or bytes.
BURST, BURST_BYTES = 200, 1 << 20
# A message that has ended this many connections is given up, and its topic for so many seconds.
STRIKES, BARRED_FOR, MOST_BARRED = 3, 3600.0, 10_000
# Mosquitto takes no topic with more levels. A packet has at most this many bytes besides its topic and body.
MOST_LEVELS, HEADER = 200, 10
# A topic cannot hold a wildcard, or one of Unicode's noncharacters.
_PLANE_ENDS = "".join(chr(plane + end) for plane in range(0, 0x110000, 0x10000) for end in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[%+#\ufdd0-\ufdef{_PLANE_ENDS}]")


class _Message(NamedTuple):
    topic: str
    body: bytes
    is_alert: bool

    @property
    def size(self) -> int:
        return sys.getsizeof(self) + sys.getsizeof(self.topic) + len(self.body)


class Outbox:
    def __init__(self, daemon: EventLoop, settings: Mqtt) -> None:
        self._daemon, self._prefix = daemon, settings.prefix
        # When one is full its oldest are dropped, and every current forecast is then sent afresh.
        room = daemon.config.quotas.bytes_for("mqtt") // 2
        self._forecasts, self._alerts = ByteQueue[_Message](room), ByteQueue[_Message](room)
        self._cursor: int | None = None  # how far sending every current forecast has got
        self._suspects, self._strikes = deque[_Message](), 0
        self._barred: dict[str, float] = {}  # topics, and until when
        self._may_retain = True  # as far as has been found by trying
        self._waiting, self._log_drop = (
            threading.Event(),
            LimitedLog("the MQTT broker does not take a message"),
        )
        if settings.publish:
            daemon.publisher.add_tap(None, self._tap)

    def serve(self, session: BrokerSession) -> None:
        """A broker that has restarted may have lost what it retained, so all forecasts are sent again."""
        self._cursor = self._cursor if self._strikes and self._cursor is not None else 0
        while session.is_open:
            self._waiting.clear()
            if self._suspects:
                self._try_suspect(session)
            elif self._alerts or self._forecasts:
                self._send_burst(session)
            elif self._cursor is not None and session.retains and self._may_retain:
                with suppress(TimeoutError):
                    self._daemon.mailbox.call(self._queue_page, always=True).result(1)
            else:
                self._waiting.wait(0.2)

    def _tap(self, kind: str, series: str, body: bytes) -> None:
        """Runs on the loop."""
        if kind == "alert":
            self._alerts.put(message := _Message(self._topic("alert", series), body, True), message.size)
        elif kind in ("forecast", "deleted"):
            message = _Message(self._topic("forecast", series), body if kind == "forecast" else b"", False)
            if self._forecasts.put(message, message.size):
                self._cursor = 0
        if not self._waiting.is_set():
            self._waiting.set()

    def _topic(self, kind: str, series: str) -> str:
        name = _UNSAFE.sub(lambda found: quote(found[0]), series)
        if self._prefix.count("/") + name.count("/") + 2 > MOST_LEVELS:
            name = name.replace("/", "%2F")
        return f"{self._prefix}/{kind}/{name}"

    def _queue_page(self) -> None:
        """Runs on the loop, so that no older forecast can follow a newer one."""
        found, self._cursor = self._daemon.latest_page(self._cursor or 0, BURST)
        for series, body in found:
            self._tap("forecast", series, body)

    def _send_burst(self, session: BrokerSession) -> None:
        queue, burst, size = self._alerts or self._forecasts, list[_Message](), 0
        while queue and len(burst) < BURST and size < BURST_BYTES:
            if self._is_taken(session, message := queue.take()):
                burst.append(message)
                size += len(message.body)
        if burst and not self._publish(session, burst, self._may_retain):
            self._suspects, self._strikes = deque(burst), 0

    def _try_suspect(self, session: BrokerSession) -> None:
        """Its last try is without retaining. If that is what it takes, the broker retains nothing."""
        message, is_last_try = self._suspects[0], self._strikes == STRIKES - 1
        if not self._is_taken(session, message) or self._publish(
            session, [message], self._may_retain and not is_last_try
        ):
            if is_last_try and not message.is_alert:
                self._may_retain = False
                self._log_drop(topic=message.topic, reason="it retains none, so they are sent without")
        elif not is_last_try:
            self._strikes += 1
            return
        else:
            self._barred[message.topic] = time.monotonic() + BARRED_FOR
            if len(self._barred) > MOST_BARRED:
                del self._barred[next(iter(self._barred))]
            self._log_drop(topic=message.topic, reason="it ends the connection, so is left out for an hour")
        self._suspects.popleft()
        self._strikes = 0

    def _is_taken(self, session: BrokerSession, message: _Message) -> bool:
        if HEADER + len(message.topic.encode()) + len(message.body) > session.most_bytes:
            self._log_drop(
                topic=message.topic, reason=f"it is over the broker's {session.most_bytes:,} bytes"
            )
            return False
        is_pointless = not message.body and not (session.retains and self._may_retain)
        return not is_pointless and self._barred.get(message.topic, 0) <= time.monotonic()

    def _publish(self, session: BrokerSession, burst: list[_Message], retain: bool) -> bool:
        """Return whether the broker took them all.

        It acknowledges no forecast, so a request that it must answer is sent after them.
        """
        for topic, body, is_alert in burst:
            last = session.client.publish(
                topic, body, min(int(is_alert), session.most_qos), retain and session.retains and not is_alert
            )
        with suppress(RuntimeError, ValueError):  # The connection has gone.
            while burst[-1].is_alert and not last.is_published() and session.is_open:
                last.wait_for_publish(0.2)
            return session.unsubscribe([f"{self._prefix}/none"])
        return False
