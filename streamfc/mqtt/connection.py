"""The connection to the broker."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamfc.config import Mqtt, read_secret
from streamfc.daemon.loop import Daemon
from streamfc.errors import UserError
from streamfc.logs import LimitedLog, log
from streamfc.mqtt.inbox import IN_FLIGHT, Inbox
from streamfc.mqtt.outbox import Outbox

# How long the broker keeps our session, and so queues for us while we are away (MQTT 5).
SESSION_SECONDS = 7 * 86400


@contextmanager
def connected(daemon: Daemon) -> Iterator[None]:
    """The daemon starts whether or not the broker is there, and keeps trying to reach it."""
    settings = daemon.config.mqtt
    assert settings
    client = _client(settings)
    inbox, outbox = Inbox(daemon, client, settings), Outbox(daemon, client, settings)
    warn, state = LimitedLog("no connection to the MQTT broker"), daemon.health.links

    def on_connect(_: Client, __: object, ___: object, reason: Any, ____: object) -> None:
        state["mqtt"] = not reason.is_failure
        if reason.is_failure:
            warn(reason=str(reason))
            return
        log.info("connected to the MQTT broker", host=settings.host)
        if settings.topics:
            client.subscribe([(topic, 1) for topic in settings.topics])
        outbox.refresh()

    def on_disconnect(_: Client, __: object, ___: object, reason: Any, ____: object) -> None:
        state["mqtt"] = False
        inbox.forget_connection()
        if reason.is_failure:
            warn(reason=str(reason))

    def on_subscribe(_: Client, __: object, ___: int, reasons: list[Any], ____: object) -> None:
        for topic, reason in zip(settings.topics, reasons, strict=False):
            (log.error if reason.is_failure else log.info)(
                "MQTT subscription", topic=topic, answer=str(reason)
            )

    state["mqtt"] = False
    client.on_connect, client.on_disconnect, client.on_subscribe = on_connect, on_disconnect, on_subscribe
    client.on_connect_fail = lambda *_: warn(reason="unreachable, or its certificate is not trusted")
    client.on_message = lambda _, __, message: inbox.take(message)
    client.loop_start()
    try:
        yield
    finally:
        inbox.close()
        outbox.close()
        client.disconnect()
        client.loop_stop()


def _client(settings: Mqtt) -> Client:
    """The session outlives the connection, so the broker keeps what we have not acknowledged."""
    five, options = settings.version == "5", dict[str, Any]()
    protocol, clean = (MQTTv5, None) if five else (MQTTv311, False)
    client = Client(
        CallbackAPIVersion.VERSION2, settings.client_id, clean, protocol=protocol, manual_ack=True
    )
    if five:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_SECONDS, IN_FLIGHT
        options = {"clean_start": False, "properties": properties}
    if settings.username:
        client.username_pw_set(
            settings.username, read_secret(settings.password, settings.password_file, "mqtt.password")
        )
    tls = settings.tls or bool(settings.ca_file or settings.cert_file)
    try:
        if tls:
            client.tls_set(settings.ca_file, settings.cert_file, settings.key_file)
    except (OSError, ValueError, ssl.SSLError) as error:
        raise UserError(f"mqtt: cannot load ca_file, cert_file or key_file: {error}") from None
    client.reconnect_delay_set(1, 15)
    client.max_queued_messages_set(IN_FLIGHT)
    client.connect_async(settings.host, settings.port or (8883 if tls else 1883), keepalive=30, **options)
    return client
