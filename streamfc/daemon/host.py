"""What the daemon and a Kafka worker share: an engine with its fitting workers, alerts and housekeeping."""

import gc
import re
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Container
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Self

import zmq

from streamfc.config import Config
from streamfc.daemon.erasing import Eraser
from streamfc.daemon.errands import Errands
from streamfc.daemon.health import Health
from streamfc.daemon.idleness import Idleness
from streamfc.daemon.intake import Intake
from streamfc.daemon.mailbox import Mailbox
from streamfc.daemon.service import Service
from streamfc.daemon.workers import Workers
from streamfc.engine import warm_up
from streamfc.errors import PassingError, UserError
from streamfc.logs import log
from streamfc.notify.notifier import Notifier
from streamfc.store.store import UnwritableError

TICK = 1.0  # seconds between heartbeats, and between rounds of housekeeping
# The longest that another thread, HTTP say, can keep the interpreter from the loop.
SWITCH_INTERVAL = 0.0005


class Host:
    intake: Intake | None = None  # what takes writes over HTTP, if this host does

    def __init__(self, config: Config) -> None:
        self.config, self.addresses = config, dict[str, list[str]]()
        self._stopping, self._next_tick = False, 0.0
        self.last_progress = time.monotonic()  # when the loop last showed that it is not stuck
        self._reloads: deque[Callable[[], Config]] = deque(maxlen=1)
        self._poller, self._stack = zmq.Poller(), ExitStack()
        self._bell, self._ringer = map(self._stack.enter_context, socket.socketpair())
        self._ringer.setblocking(False)
        self._poller.register(self._bell.fileno(), zmq.POLLIN)
        self.mailbox = Mailbox(self.wake)
        try:
            config.limits.check_memory()
            self._assemble(self._open())
        except BaseException:
            self._stack.__exit__(*sys.exc_info())
            raise

    def _open(self) -> Service:
        """Open what is this host's own, and have `_stack` close it."""
        raise NotImplementedError

    def _storage(self) -> dict[str, int]:
        """Return the `store` field of `stats`."""
        raise NotImplementedError

    def _assemble(self, service: Service) -> None:
        config, self.service = self.config, service
        warm_up()
        service.on_progress = self._note_progress
        self.workers = Workers(config.fitting.workers, config.fitting.timeout, self._poller)
        self._stack.callback(self.workers.close)
        self.errands = Errands(service)
        self.health, self._idleness = Health(service, self.workers, self._storage), Idleness(self.service)
        self._eraser, self.notifiers = Eraser(service), list[Notifier]()
        for receiver in config.receivers:
            self.notifiers.append(
                notifier := Notifier(receiver, service.engine, service.silences, self._dashboard)
            )
            service.publisher.on_alert.append(notifier.put)
            self._stack.callback(notifier.close)
        try:
            self.service.set_rules(config.rules)
        except UnwritableError as error:
            raise PassingError(str(error)) from None

    def _dashboard(self) -> str | None:
        """Return the address at which people reach the dashboard."""
        if url := self.config.http.url:
            return url.rstrip("/") + "/"
        bound = next(iter(self.addresses.get("http", ())), None)
        return bound and re.sub(r"//(0\.0\.0\.0|\[::\]):", f"//{socket.gethostname()}:", bound)

    @property
    def _is_busy(self) -> bool:
        """Whether there is work to go on with, even if no input comes."""
        return bool(self.service.unchecked or self._eraser.is_busy) and not self.service.error

    def attach(self, adapter: Callable[[Self], AbstractContextManager[object]]) -> None:
        """Start something that lives as long as the host. If it cannot start, the host closes."""
        try:
            self._stack.enter_context(adapter(self))
        except BaseException:
            self._stack.close()
            raise

    def run(self) -> None:
        """Serve until `stop` is called."""
        self._note_progress()
        sys.setswitchinterval(SWITCH_INTERVAL)
        gc.freeze()  # A full collection would otherwise walk all that numba and scipy have loaded.
        log.info("running", **self.addresses, series=len(self.service.engine.names))
        with self._stack:
            while not self._stopping:
                self._turn()
                self._note_progress()
            self._finish()
        log.info("stopped")

    def wake(self) -> None:
        """This, `stop` and `reload` are safe to call from a signal handler or another thread."""
        with suppress(OSError):
            self._ringer.send(b"!")

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def reload(self, load: Callable[[], Config]) -> None:
        self._reloads.append(load)
        self.wake()

    def _note_progress(self) -> None:
        self.last_progress = time.monotonic()

    def _turn(self) -> None:
        """Wait for input and take it, then call `_between_batches`."""
        raise NotImplementedError

    def _finish(self) -> None:
        raise NotImplementedError

    def _between_batches(self, ready: Container[object]) -> None:
        """Do a little of each long job."""
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        self.mailbox.serve()
        self.workers.collect(ready)
        with suppress(UnwritableError):
            if time.monotonic() >= self._next_tick:
                self._next_tick = time.monotonic() + TICK
                self._tick()
            if not self.service.error:
                self._background()
        self.workers.dispatch(self.errands)

    def _background(self) -> None:
        self.errands.apply_results()
        if self._reloads:
            self._reload(self._reloads.pop())
        if self.service.unchecked:
            self.service.retune_some()
        elif self._eraser.is_busy:
            self._eraser.step()

    def _tick(self) -> None:
        try:
            self._idleness.tick()
            self.service.ration()
        finally:
            for notifier in self.notifiers:
                notifier.tick()

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = load()
            self._adopt(config)
        except UserError as error:
            log.error("the configuration was not reloaded", reason=str(error))
            self.health.reload_error = str(error)
        except UnwritableError:
            self._reloads.append(load)
            raise
        else:
            self.health.reload_error = ""
            log.info("configuration reloaded", need_a_restart=self.config.fixed_sections_changed(config))

    def _adopt(self, config: Config) -> None:
        self.service.set_rules(config.rules)
