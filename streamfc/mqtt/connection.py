"""Keeping the connections to the broker. Output has its own, so that nothing it does can cost input."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamfc.daemon.site import Site
from streamfc.daemon.sockets import HARD_FRAME_FACTOR
from streamfc.errors import UserError
from streamfc.logs import LimitedLog, log
from streamfc.mqtt.inbox import Inbox
from streamfc.mqtt.line import Line, make_client
from streamfc.mqtt.outbox import Outbox

# Seconds between tries, which double from the first to the second.
SHORTEST_WAIT, LONGEST_WAIT = 0.25, 15.0


@contextmanager
def connected(daemon: Site) -> Iterator[None]:
    """The daemon starts whether or not the broker is there, and keeps trying to reach it."""
    settings = daemon.config.mqtt
    assert settings
    make_client(
        settings, settings.client_id, "5", keeps_session=False
    )  # A file that is missing stops the start.
    inbox, outbox = Inbox(daemon, settings), Outbox(daemon, settings)
    taking = _Dialler(daemon, "mqtt", inbox.listen, inbox.serve)
    diallers = [taking]
    if settings.publish:
        diallers.append(_Dialler(daemon, "mqtt_output", lambda _: None, outbox.serve, taking))
    try:
        yield
    finally:
        inbox.close()
        for dialler in diallers:
            dialler.close()


class _Dialler:
    """`prepare` is given each line before it opens, and `serve` uses it until it ends.

    With a `spare`, whose line is used if the broker allows no second client, it keeps no session.
    """

    def __init__(
        self,
        daemon: Site,
        name: str,
        prepare: Callable[[Line], None],
        serve: Callable[[Line], None],
        spare: "_Dialler | None" = None,
    ) -> None:
        assert daemon.config.mqtt
        self._settings, self._name, self._links, self._spare = (
            daemon.config.mqtt,
            name,
            daemon.links,
            spare,
        )
        self._client_id = self._settings.client_id + "-out" * bool(spare)
        self._largest = HARD_FRAME_FACTOR * daemon.config.limits.frame_bytes
        self._prepare, self._serve = prepare, serve
        self.line: Line | None = None
        self._stopped, self._warn = threading.Event(), LimitedLog("no connection to the MQTT broker")
        self._links[name] = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self.line:
            self.line.ended.set()
        self._thread.join(2)

    def _run(self) -> None:
        wait = 0.0
        while not self._stopped.wait(wait):
            wait = min(max(2 * wait, SHORTEST_WAIT), LONGEST_WAIT)
            try:
                line = self._dial()
            except UserError as error:  # A password or a certificate is being replaced, perhaps.
                self._warn(client=self._client_id, reason=str(error))
                continue
            if line.is_open and not self._stopped.is_set():
                log.info(
                    "connected to the MQTT broker",
                    host=self._settings.host,
                    client=self._client_id,
                    version=line.version,
                )
                self._use(line)
                wait = SHORTEST_WAIT
            line.close()
            if not self._stopped.is_set():
                self._warn(client=self._client_id, reason=line.failure or "the connection was lost")
            if line.is_refused and self._spare and (shared := self._spare.line) and shared.is_open:
                self._use(shared)

    def _dial(self) -> Line:
        """An old broker may just hang up on version 5, but so does a proxy whose broker is away.

        So that counts only if it happens again, after the broker has answered the older version.
        """
        if self._settings.version != "auto":
            return self._open(self._settings.version)
        if not (line := self._open("5")).is_misunderstood:
            return line
        line.close()
        (probe := self._open("3.1.1", is_probe=True)).close()
        if probe.failure and not probe.is_refused:
            return probe
        if not (line := self._open("5")).is_misunderstood:
            return line
        line.close()
        return self._open("3.1.1")

    def _open(self, version: str, is_probe: bool = False) -> Line:
        line = Line(self._settings, self._client_id, version, keeps_session=not self._spare)
        if not is_probe:
            self.line = line
            self._prepare(line)
        line.open(self._largest)
        return line

    def _use(self, line: Line) -> None:
        self._links[self._name] = True
        try:
            self._serve(line)
        finally:
            self._links[self._name] = False
