"""Messages from the broker, acknowledged once they are safely stored."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamfc.config import Mqtt
from streamfc.daemon.event_loop import EventLoop
from streamfc.logs import log
from streamfc.mqtt.filters import Filters, identifier
from streamfc.mqtt.session import BrokerSession
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.json_paths import JsonPaths

# Messages waiting for the loop. With this many, or this many bytes, the broker's socket is not read.
MOST_WAITING, MOST_BYTES = 2000, 16 << 20
RETRY_SECONDS = 1.0
_EVERY_NUMBER = JsonPaths(value=["*"])


class Inbox:
    def __init__(self, daemon: EventLoop, settings: Mqtt) -> None:
        self._daemon, self._own, self._paths = daemon, f"{settings.prefix}/", daemon.config.json_paths
        assert daemon.sink
        self._sink = daemon.sink
        self._key = f"mqtt {settings.host} {settings.port} {settings.client_id}"
        self._filters = Filters(settings.topics, daemon.alert_log.kept(self._key) or [])
        self._keep([*self._filters.current, *self._filters.removed])
        self._waiting: deque[tuple[BrokerSession, MQTTMessage]] = deque()
        self._bytes, self._scheduled, self._closed = 0, False, False
        self._room = threading.Condition()

    def listen(self, session: BrokerSession) -> None:
        """The broker sends what it has queued as soon as the connection opens."""
        session.client.on_message = lambda _, __, message: self._take(session, message)

    def serve(self, session: BrokerSession) -> None:
        """Bring the session's subscriptions up to date, and wait for the connection to end."""
        client, filters, asked = session.client, self._filters, deque(self._filters.current)

        def on_subscribe(_: Client, __: object, ___: int, reasons: list[Any], ____: object) -> None:
            say = log.error if reasons[0].is_failure else log.info
            say("MQTT subscription", topic=asked.popleft(), answer=str(reasons[0]))

        client.on_subscribe = on_subscribe
        for each in filters.current:
            properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
            properties.SubscriptionIdentifier = identifier(each)
            client.subscribe(each, 1, properties=properties if session.has_identifiers else None)
        if filters.removed and session.unsubscribe(filters.removed):
            self._daemon.mailbox.call(partial(self._keep, filters.current), always=True)
        session.ended.wait()

    def _keep(self, filters: list[str]) -> None:
        """The broker cannot be asked what a session is subscribed to."""
        with suppress(UnwritableError):
            self._daemon.alert_log.keep(self._key, filters)

    def _take(self, session: BrokerSession, message: MQTTMessage) -> None:
        """Runs on paho's thread."""
        with self._room:
            self._room.wait_for(
                lambda: self._closed or (len(self._waiting) < MOST_WAITING and self._bytes < MOST_BYTES)
            )
            self._waiting.append((session, message))
            self._bytes += len(message.payload)
            if not self._scheduled:
                self._scheduled = True
                self._schedule()

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify_all()

    def _schedule(self) -> None:
        self._daemon.mailbox.call(self._submit, always=True)

    def _submit(self) -> None:
        """Runs on the loop."""
        service = self._sink
        with self._room:
            taken, collected = list(self._waiting), Collector(service.quotas.batch)
        for _, message in taken:
            self._read(message, collected)
        try:
            service.submit(collected)
        except UnwritableError:
            self._later(self._submit)
            return
        if receipts := [(session, m.mid, m.qos) for session, m in taken if m.qos]:
            service.when_durable(partial(self._acknowledge, receipts))
        with self._room:
            self._bytes -= sum(len(self._waiting.popleft()[1].payload) for _ in taken)
            self._room.notify_all()
            self._scheduled = bool(self._waiting)
            if self._scheduled:
                self._schedule()

    def _read(self, message: MQTTMessage, into: Collector) -> None:
        """A retained message is an old one, which the broker repeats at every subscription."""
        quotas, payload = self._daemon.config.quotas, bytes(message.payload)
        try:
            topic = message.topic
        except UnicodeError:
            into.refuse(len(into), "the MQTT topic is not UTF-8")
            return
        if topic.startswith(self._own) or message.retain or not payload:
            return
        if not self._filters.counts(topic, getattr(message.properties, "SubscriptionIdentifier", ())):
            return
        first = len(into.faults)
        if len(payload) > quotas.frame_bytes:
            into.refuse(len(into), quotas.explain_frame(len(payload)), "limit")
        elif payload[:1] in b"+-.0123456789" and b"=" not in payload and b"\n" not in payload.strip():
            into.add(len(into), topic, None, payload.decode(errors="replace"))
        else:
            read_frame(payload, into, (self._paths and self._paths.for_topic(topic)) or _EVERY_NUMBER, topic)
        into.faults[first:] = [
            f._replace(reason=f"topic {topic[:255]!r}: {f.reason}") for f in into.faults[first:]
        ]
        into.note_source(first, {"topic": topic})

    def _acknowledge(self, receipts: list[tuple[BrokerSession, int, int]], failure: str) -> None:
        if failure:
            self._later(lambda: self._sink.when_durable(partial(self._acknowledge, receipts)))
            return
        for session, number, qos in receipts:
            if not session.ended.is_set():  # If it has, the broker sends the message again.
                session.client.ack(number, qos)

    def _later(self, call: Callable[[], None]) -> None:
        retry = threading.Timer(RETRY_SECONDS, self._daemon.mailbox.call, (call, True))
        retry.daemon = True
        retry.start()
