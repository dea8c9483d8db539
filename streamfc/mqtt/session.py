"""One connection to the broker, and what the broker has said that it takes."""

import math
import socket
import ssl
import threading
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamfc.config import Mqtt, read_secret
from streamfc.endpoints import explain_certificate
from streamfc.errors import UserError

# How long the broker keeps our session, and so queues for us while we are away (MQTT 5).
SESSION_SECONDS = 7 * 86400
KEEP_ALIVE = 30
# The most that MQTT 5 allows. A burst then waits in the connection, and not in the broker's short queue.
RECEIVE_MAXIMUM = 65_535
# Seconds for the broker to answer a connection.
PATIENCE = 10.0
LARGEST_PACKET = (1 << 28) - 1
_UNSUPPORTED_VERSION = 132


def make_client(settings: Mqtt, name: str, version: str, keeps_session: bool) -> Client:
    """A session that is kept outlives the connection, so the broker holds what we have not acknowledged."""
    protocol, clean = (MQTTv5, None) if version == "5" else (MQTTv311, not keeps_session)
    client = Client(
        CallbackAPIVersion.VERSION2,
        name,
        clean,
        protocol=protocol,
        manual_ack=True,
        reconnect_on_failure=False,
    )
    if settings.username:
        password = read_secret(settings.password, settings.password_file, "mqtt.password")
        client.username_pw_set(settings.username, password)
    try:
        if settings.uses_tls:
            client.tls_set(settings.ca_file, settings.cert_file, settings.key_file)
    except (OSError, ValueError, ssl.SSLError) as error:
        raise UserError(f"mqtt: cannot load ca_file, cert_file or key_file: {error}") from None
    return client


class BrokerSession:
    """It is used for one connection only, since paho would send again whatever had ended the last."""

    def __init__(self, settings: Mqtt, name: str, version: str, keeps_session: bool) -> None:
        self.client, self.version = make_client(settings, name, version, keeps_session), version
        self._settings, self._keeps_session = settings, keeps_session
        self.ended, self._answered = threading.Event(), threading.Event()
        self.failure = "it does not answer"
        self.is_refused = False  # by a broker that understood the request
        self.is_misunderstood = False  # perhaps for its version
        self.retains = self.has_identifiers = True
        self.most_qos, self.most_bytes = 1, math.inf
        self.client.on_connect, self.client.on_disconnect = self._on_connect, self._on_disconnect
        self.client.on_unsubscribe = self._on_unsubscribe
        self._unsubscribed, self._news = set[int](), threading.Condition()

    @property
    def is_open(self) -> bool:
        return not self.failure and not self.ended.is_set()

    def open(self, largest: int) -> bool:
        """Connect, and wait for the broker's answer. With version 5, it sends no packet over `largest`."""
        settings, options = self._settings, dict[str, Any]()
        if self.version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_SECONDS * self._keeps_session
            properties.ReceiveMaximum, properties.MaximumPacketSize = (
                RECEIVE_MAXIMUM,
                min(largest, LARGEST_PACKET),
            )
            options = {"clean_start": not self._keeps_session, "properties": properties}
        try:
            port = settings.port or (8883 if settings.uses_tls else 1883)
            self.client.connect(settings.host, port, KEEP_ALIVE, **options)
            # Otherwise each acknowledgement waits for the last, while the broker's queue fills.
            connection: Any = self.client.socket()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, ValueError) as error:
            self.failure = explain_certificate(error) or "unreachable, or its certificate is not trusted"
            return False
        self.client.loop_start()
        self._answered.wait(PATIENCE)
        self.is_misunderstood = bool(self.failure) and not self.is_refused
        return not self.failure

    def unsubscribe(self, filters: list[str]) -> bool:
        """Return whether the broker answered, which shows too that it took all that was sent before."""
        _, number = self.client.unsubscribe(filters)
        with self._news:
            while number not in self._unsubscribed and self.is_open:
                self._news.wait(0.2)
            is_answered = number in self._unsubscribed
            self._unsubscribed -= {number}
        return is_answered

    def close(self) -> None:
        self.ended.set()
        self._answered.set()
        self.client.disconnect()
        self.client.loop_stop()

    def _on_connect(self, client: Client, _: object, __: object, reason: Any, allowed: Any) -> None:
        self.retains = bool(getattr(allowed, "RetainAvailable", 1))
        self.has_identifiers = self.version == "5" and bool(
            getattr(allowed, "SubscriptionIdentifierAvailable", 1)
        )
        self.most_qos, self.most_bytes = (
            getattr(allowed, "MaximumQoS", 1),
            getattr(allowed, "MaximumPacketSize", math.inf),
        )
        # paho has no public way to change these on a connection that is open.
        client._keepalive = getattr(allowed, "ServerKeepAlive", KEEP_ALIVE)  # noqa: SLF001
        client._max_inflight_messages = min(getattr(allowed, "ReceiveMaximum", 20), 20)  # noqa: SLF001
        self.failure = str(reason) if reason.is_failure else ""
        self.is_refused = reason.is_failure and reason.value != _UNSUPPORTED_VERSION
        self._answered.set()

    def _on_disconnect(self, *_: object) -> None:
        self.ended.set()
        self._answered.set()

    def _on_unsubscribe(self, _: object, __: object, number: int, *___: object) -> None:
        with self._news:
            self._unsubscribed.add(number)
            self._news.notify_all()
