"""Messages from the broker, acknowledged once they are safely stored."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from paho.mqtt.client import Client, MQTTMessage

from streamfc.config import Mqtt
from streamfc.daemon.loop import Daemon
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.json_paths import JsonPaths

# Messages waiting for the loop. With this many, or this many bytes, the broker's socket is not read.
IN_FLIGHT, MOST_BYTES = 2000, 16 << 20
RETRY_SECONDS = 1.0


class Inbox:
    def __init__(self, daemon: Daemon, client: Client, settings: Mqtt) -> None:
        self._daemon, self._client, self._own = daemon, client, f"{settings.prefix}/"
        self._paths = daemon.config.json_paths or JsonPaths(value=["*"])
        self._waiting: deque[tuple[int, MQTTMessage]] = deque()
        self._bytes = self._connection = 0
        self._scheduled = self._closed = False
        self._room = threading.Condition()

    def take(self, message: MQTTMessage) -> None:
        """Runs on paho's thread."""
        with self._room:
            self._room.wait_for(
                lambda: self._closed or (len(self._waiting) < IN_FLIGHT and self._bytes < MOST_BYTES)
            )
            self._waiting.append((self._connection, message))
            self._bytes += len(message.payload)
            if not self._scheduled:
                self._scheduled = True
                self._schedule()

    def forget_connection(self) -> None:
        """A message's number means nothing on the next connection; the broker sends it again."""
        with self._room:
            self._connection += 1

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify_all()

    def _schedule(self) -> None:
        self._daemon.mailbox.call(self._submit, always=True)

    def _submit(self) -> None:
        """Runs on the loop."""
        service = self._daemon.service
        with self._room:
            taken, collected = list(self._waiting), Collector(service.limits.batch)
        for _, message in taken:
            self._read(message, collected)
        try:
            service.submit(collected)
        except UnwritableError:
            self._later(self._submit)
            return
        if receipts := [(connection, m.mid, m.qos) for connection, m in taken if m.qos]:
            service.when_durable(partial(self._acknowledge, receipts))
        with self._room:
            self._bytes -= sum(len(self._waiting.popleft()[1].payload) for _ in taken)
            self._room.notify_all()
            self._scheduled = bool(self._waiting)
            if self._scheduled:
                self._schedule()

    def _read(self, message: MQTTMessage, into: Collector) -> None:
        """A retained message is an old one, which the broker repeats at every subscription."""
        limits, payload = self._daemon.service.limits, bytes(message.payload)
        try:
            topic = message.topic
        except UnicodeError:
            into.refuse(len(into), "the MQTT topic is not UTF-8")
            return
        if topic.startswith(self._own) or message.retain or not payload:
            return
        if len(payload) > limits.frame_bytes:
            into.refuse(len(into), limits.explain_frame(len(payload)), "limit")
        elif payload[:1] in b"+-.0123456789" and b"=" not in payload and b"\n" not in payload.strip():
            into.add(len(into), topic, None, payload.decode(errors="replace"))
        else:
            read_frame(payload, into, self._paths, topic)

    def _acknowledge(self, receipts: list[tuple[int, int, int]], failure: str) -> None:
        if failure:
            self._later(lambda: self._daemon.service.when_durable(partial(self._acknowledge, receipts)))
            return
        for connection, number, qos in receipts:
            if connection == self._connection:
                self._client.ack(number, qos)

    def _later(self, call: Callable[[], None]) -> None:
        retry = threading.Timer(RETRY_SECONDS, self._daemon.mailbox.call, (call, True))
        retry.daemon = True
        retry.start()
