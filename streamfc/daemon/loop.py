"""The daemon's one loop."""

import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

import zmq

from streamfc.config import Config
from streamfc.daemon.control import Control
from streamfc.daemon.health import Health
from streamfc.daemon.idleness import Idleness
from streamfc.daemon.ingest import Ingest
from streamfc.daemon.mailbox import Mailbox
from streamfc.daemon.notifier import Notifier
from streamfc.daemon.operations import Context
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.daemon.sockets import Sockets
from streamfc.daemon.workers import Workers
from streamfc.engine.engine import warm_up
from streamfc.engine.refits import Verdict
from streamfc.errors import UserError
from streamfc.logs import log
from streamfc.store.store import Store, UnwritableError

TICK = 1.0  # seconds between heartbeats, and between rounds of housekeeping
# The control socket is not read while this many replies wait for the disk.
MOST_UNACKNOWLEDGED = 1000
# The longest that another thread, HTTP say, can keep the interpreter from the loop.
SWITCH_INTERVAL = 0.0005


class Daemon:
    def __init__(self, config: Config) -> None:
        self.config, self._stopping = config, False
        self._reloads: deque[Callable[[], Config]] = deque(maxlen=1)
        self._verdicts: deque[Verdict] = deque()
        self._poller = zmq.Poller()
        self._reported_error = ""
        with ExitStack() as stack:
            self._bell, self._ringer = map(stack.enter_context, socket.socketpair())
            self._ringer.setblocking(False)
            self.sockets = Sockets(config)
            stack.callback(self.sockets.close)
            self.store = Store(Path(config.store.path), config.rules, self.wake)
            stack.push(lambda failure, *_: self.store.abandon() if failure else self.store.close())
            warm_up()
            self.workers = Workers(config.fitting.workers, config.fitting.timeout, self._poller)
            stack.callback(self.workers.close)
            self.service = Service(self.store, Publisher(self.sockets.publish), config.limits)
            self.health = Health(self.service, self.workers, self.sockets.access)
            self.mailbox, self._idleness = Mailbox(self.wake), Idleness(self.service)
            self.notifiers = [Notifier(receiver, self.service.table) for receiver in config.receivers]
            for notifier in self.notifiers:
                self.service.publisher.on_alert.append(notifier.put)
                stack.callback(notifier.close)
            self._ingest = Ingest(self.sockets, self.service, config)
            self._control = Control(self.sockets, Context(self.service, self.health))
            try:
                self.service.set_rules(config.rules)
            except UnwritableError as error:
                raise UserError(str(error)) from None
            self._stack = stack.pop_all()

    def attach(self, adapter: Callable[["Daemon"], AbstractContextManager[object]]) -> None:
        """Start something that lives as long as the daemon. If it cannot start, the daemon closes."""
        try:
            self._stack.enter_context(adapter(self))
        except BaseException:
            self._stack.close()
            raise

    def run(self) -> None:
        """Serve until `stop` is called."""
        sockets = self.sockets
        readers: dict[object, Callable[[], object]] = {
            self._bell.fileno(): lambda: self._bell.recv(4096),
            sockets.access.socket: sockets.access.answer,
            sockets.monitor: self._ingest.watch_connections,
            sockets.publish: self.service.publisher.read_subscriptions,
            sockets.ingest: self._ingest.read,
            sockets.control: self._control.read,
        }
        for source in readers:
            self._poller.register(source, zmq.POLLIN)
        sys.setswitchinterval(SWITCH_INTERVAL)
        log.info(
            "running", **sockets.addresses, store=str(self.store.path), series=len(self.service.table.index)
        )
        with self._stack:
            next_tick = time.monotonic()
            while not self._stopping:
                busy = self.store.is_sweeping or (self.service.unchecked and not self.store.error)
                ready = dict(
                    self._poller.poll(0 if busy else int(max(0, next_tick - time.monotonic()) * 1000) + 1)
                )
                for source, read in readers.items():
                    if source in ready:
                        read()
                self.mailbox.serve()
                self._verdicts += self.workers.collect(ready)
                with suppress(UnwritableError):
                    if time.monotonic() >= next_tick:
                        next_tick = time.monotonic() + TICK
                        self._tick()
                    if not self.store.error:
                        self._background()
                self.service.acknowledge()
                self._hold_back()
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

    def _background(self) -> None:
        """A little of each long job, between batches."""
        while self._verdicts:
            self.service.apply_fit(self._verdicts[0])
            self._verdicts.popleft()
        self.workers.dispatch(self.service.engine.refits)
        if self._reloads:
            self._reload(self._reloads.pop())
        if self.service.unchecked:
            self.service.retune_some()
        if self.store.is_sweeping:
            self.store.sweep()

    def _tick(self) -> None:
        if self.store.error:
            self.store.probe()
        self._ingest.retry()
        if self.store.error != self._reported_error:
            self._reported_error = self.store.error
            if self.store.error:
                log.error("not accepting observations", reason=self.store.error)
            else:
                log.info("accepting observations again")
        self.service.publisher.send("heartbeat", None, self.health.heartbeat())
        self._ingest.reconnect()
        for notifier in self.notifiers:
            notifier.tick()
        self._idleness.tick()

    def _hold_back(self) -> None:
        """Leave input in its socket while it cannot be journalled or acknowledged."""
        crowded = self.service.unacknowledged >= MOST_UNACKNOWLEDGED
        for source, held in ((self.sockets.ingest, self._ingest.is_blocked), (self.sockets.control, crowded)):
            if held == (source in self._poller):
                self._poller.register(source, 0 if held else zmq.POLLIN)

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = load()
            self.sockets.access.allow(config.security)
        except UserError as error:
            log.error("the configuration was not reloaded", reason=str(error))
            return
        try:
            self.service.set_rules(config.rules)
        except UnwritableError:
            self._reloads.append(load)
            raise
        log.info("configuration reloaded", need_a_restart=self.config.fixed_sections_changed(config))

    def _finish(self) -> None:
        """Acknowledge what has been applied."""
        deadline = time.monotonic() + 5
        while self.service.unacknowledged and time.monotonic() < deadline:
            time.sleep(0.005)
            self.service.acknowledge()
