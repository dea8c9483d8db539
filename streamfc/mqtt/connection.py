"""Keeping the connections to the broker. Output has its own, so that nothing it does can cost input."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.sockets import HARD_FRAME_FACTOR
from streamfc.errors import UserError
from streamfc.logs import LimitedLog, log
from streamfc.mqtt.inbox import Inbox
from streamfc.mqtt.outbox import Outbox
from streamfc.mqtt.session import BrokerSession, make_client

# Seconds between tries, which double from the first to the second.
SHORTEST_WAIT, LONGEST_WAIT = 0.25, 15.0


@contextmanager
def connected(daemon: EventLoop) -> Iterator[None]:
    """The daemon starts whether or not the broker is there, and keeps trying to reach it."""
    settings = daemon.config.mqtt
    assert settings
    make_client(
        settings, settings.client_id, "5", keeps_session=False
    )  # A file that is missing stops the start.
    inbox, outbox = Inbox(daemon, settings), Outbox(daemon, settings)
    taking = _Reconnector(daemon, "mqtt", inbox.listen, inbox.serve)
    reconnectors = [taking]
    if settings.publish:
        reconnectors.append(_Reconnector(daemon, "mqtt_output", lambda _: None, outbox.serve, taking))
    try:
        yield
    finally:
        inbox.close()
        for reconnector in reconnectors:
            reconnector.close()


class _Reconnector:
    """`prepare` is given each connection before it opens, and `serve` uses it until it ends.

    With a `spare`, whose connection is used if the broker allows no second client, it keeps no session.
    """

    def __init__(
        self,
        daemon: EventLoop,
        name: str,
        prepare: Callable[[BrokerSession], None],
        serve: Callable[[BrokerSession], None],
        spare: "_Reconnector | None" = None,
    ) -> None:
        assert daemon.config.mqtt
        self._settings, self._name, self._links, self._spare = (
            daemon.config.mqtt,
            name,
            daemon.links,
            spare,
        )
        self._client_id = self._settings.client_id + "-out" * bool(spare)
        self._largest = HARD_FRAME_FACTOR * daemon.config.quotas.frame_bytes
        self._prepare, self._serve = prepare, serve
        self.session: BrokerSession | None = None
        self._stopped, self._warn = threading.Event(), LimitedLog("no connection to the MQTT broker")
        self._links[name] = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self.session:
            self.session.ended.set()
        self._thread.join(2)

    def _run(self) -> None:
        wait = 0.0
        while not self._stopped.wait(wait):
            wait = min(max(2 * wait, SHORTEST_WAIT), LONGEST_WAIT)
            try:
                session = self._dial()
            except UserError as error:  # A password or a certificate is being replaced, perhaps.
                self._warn(client=self._client_id, reason=str(error))
                continue
            if session.is_open and not self._stopped.is_set():
                log.info(
                    "connected to the MQTT broker",
                    host=self._settings.host,
                    client=self._client_id,
                    version=session.version,
                )
                self._use(session)
                wait = SHORTEST_WAIT
            session.close()
            if not self._stopped.is_set():
                self._warn(client=self._client_id, reason=session.failure or "the connection was lost")
            if session.is_refused and self._spare and (shared := self._spare.session) and shared.is_open:
                self._use(shared)

    def _dial(self) -> BrokerSession:
        """An old broker may just hang up on version 5, but so does a proxy whose broker is away.

        So that counts only if it happens again, after the broker has answered the older version.
        """
        if self._settings.version != "auto":
            return self._open(self._settings.version)
        if not (session := self._open("5")).is_misunderstood:
            return session
        session.close()
        (probe := self._open("3.1.1", is_probe=True)).close()
        if probe.failure and not probe.is_refused:
            return probe
        if not (session := self._open("5")).is_misunderstood:
            return session
        session.close()
        return self._open("3.1.1")

    def _open(self, version: str, is_probe: bool = False) -> BrokerSession:
        session = BrokerSession(self._settings, self._client_id, version, keeps_session=not self._spare)
        if not is_probe:
            self.session = session
            self._prepare(session)
        session.open(self._largest)
        return session

    def _use(self, session: BrokerSession) -> None:
        self._links[self._name] = True
        try:
            self._serve(session)
        finally:
            self._links[self._name] = False
