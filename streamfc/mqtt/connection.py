"""Keeping the connections to the broker. Output has its own, so that nothing it does can cost input."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle

from streamfc.config import Mqtt
from streamfc.daemon.loop import Daemon
from streamfc.logs import LimitedLog, log
from streamfc.mqtt.inbox import Inbox
from streamfc.mqtt.line import Line, make_client
from streamfc.mqtt.outbox import Outbox

# Seconds between tries, which double from the first to the second.
SHORTEST_WAIT, LONGEST_WAIT = 0.25, 15.0


@contextmanager
def connected(daemon: Daemon) -> Iterator[None]:
    """The daemon starts whether or not the broker is there, and keeps trying to reach it."""
    settings = daemon.config.mqtt
    assert settings
    make_client(
        settings, settings.client_id, "5", keeps_session=False
    )  # A file that is missing stops the start.
    inbox, outbox, links = Inbox(daemon, settings), Outbox(daemon, settings), daemon.health.links
    taking = _Dialler(settings, "mqtt", links, inbox.listen, inbox.serve)
    diallers = [taking]
    if settings.publish:
        diallers.append(_Dialler(settings, "mqtt_output", links, lambda _: None, outbox.serve, taking))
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
        settings: Mqtt,
        name: str,
        links: dict[str, bool],
        prepare: Callable[[Line], None],
        serve: Callable[[Line], None],
        spare: "_Dialler | None" = None,
    ) -> None:
        self._settings, self._name, self._links, self._spare = settings, name, links, spare
        self._prepare, self._serve = prepare, serve
        self.line: Line | None = None
        self._stopped, self._warn = threading.Event(), LimitedLog("no connection to the MQTT broker")
        links[name] = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self.line:
            self.line.ended.set()
        self._thread.join(2)

    def _run(self) -> None:
        settings, wait = self._settings, 0.0
        versions = cycle(("5", "3.1.1") if settings.version == "auto" else (settings.version,))
        version, client_id = next(versions), settings.client_id + "-out" * bool(self._spare)
        while not self._stopped.wait(wait):
            self.line = line = Line(settings, client_id, version, keeps_session=not self._spare)
            self._prepare(line)
            wait = min(max(2 * wait, SHORTEST_WAIT), LONGEST_WAIT)
            if line.open() and not self._stopped.is_set():
                log.info(
                    "connected to the MQTT broker", host=settings.host, client=client_id, version=version
                )
                self._use(line)
                wait = SHORTEST_WAIT
            line.close()
            if not self._stopped.is_set():
                self._warn(client=client_id, reason=line.failure or "the connection was lost")
            if line.is_misunderstood:
                version = next(versions)
            elif line.is_refused and self._spare and (shared := self._spare.line) and shared.is_open:
                self._use(shared)

    def _use(self, line: Line) -> None:
        self._links[self._name] = True
        try:
            self._serve(line)
        finally:
            self._links[self._name] = False
