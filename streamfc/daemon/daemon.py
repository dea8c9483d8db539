"""The daemon's one loop: socket, decode, journal, engine, encode, socket."""

import time
from collections.abc import Callable
from pathlib import Path

import zmq

from streamfc.config import Config
from streamfc.daemon.bursts import warm_sender
from streamfc.daemon.control import ControlServer
from streamfc.daemon.engine_process import TICK, EngineProcess
from streamfc.daemon.ingest import IngestReader
from streamfc.daemon.socket_publisher import SocketPublisher
from streamfc.daemon.sockets import Sockets
from streamfc.daemon.stored_service import StoredService
from streamfc.errors import PassingError
from streamfc.grouping import Record
from streamfc.logs import log
from streamfc.store.store import Store
from streamfc.wire.messages import encode

# The control socket is not read while this many replies, or bytes, wait for the disk, or behind an outlook.
MOST_UNACKNOWLEDGED, MOST_UNANSWERED_BYTES = 1000, 16 << 20
# A heartbeat may come this many seconds early, so that no tick just misses one.
EARLY = 0.02


class Daemon(EngineProcess):
    service: StoredService

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        warm_sender()
        sockets, self._reported_error = self._sockets, ""
        self.health.access, self.health.bounded_senders = (
            sockets.access,
            [sockets.publishing, sockets.replying],
        )
        self._ingest = IngestReader(sockets, self.service, config)
        self._control = ControlServer(sockets, self.service, self.operate)
        self._readers: dict[object, Callable[[], object]] = {
            sockets.access.socket: sockets.access.answer,
            sockets.monitor: self._ingest.watch_connections,
            sockets.publish: self._publisher.read_subscriptions,
            sockets.ingest: self._ingest.read,
            sockets.control: self._control.read,
        }
        for source in self._readers:
            self._poller.register(source, zmq.POLLIN)

    def _open(self) -> StoredService:
        """The store comes first: a daemon that is refused it must not have touched another's sockets."""
        self.config.require_safe_binding()
        self._store = Store(Path(self.config.store.path), self.config.rules, self.wake, self.config.quotas)
        self._stack.push(lambda failure, *_: self._store.abandon() if failure else self._store.close())
        self._sockets = Sockets(self.config)
        self._stack.callback(self._sockets.close)
        self.addresses |= self._sockets.addresses
        self._publisher, self._next_beat = SocketPublisher(self._sockets), 0.0
        self.sink = service = StoredService(self._store, self._publisher, self.config.quotas)
        return service

    def _storage(self) -> dict[str, int]:
        return {
            "bytes": self._store.size,
            "position": self._store.position,
            "snapshots": self._store.snapshots,
        }

    def _turn(self) -> None:
        busy = self._store.is_snapshotting or self._is_busy
        ready = dict(
            self._poller.poll(0 if busy else int(max(0, self._next_tick - time.monotonic()) * 1000) + 1)
        )
        for source, read in self._readers.items():
            if source in ready:
                read()
        self._between_batches(ready)
        self.service.acknowledge()
        self._hold_back()
        if self._store.syncer.error:
            raise PassingError(f"{self._store.syncer.error}; a restart recovers all that was acknowledged")

    def _note_progress(self) -> None:
        super()._note_progress()
        if self.last_progress >= self._next_beat:
            self._next_beat = self.last_progress + TICK - EARLY
            self._publisher.beat(self._store.error or "ok", self.service.lag)

    def _background(self) -> None:
        super()._background()
        if self._store.is_snapshotting:
            self._store.snapshot()

    def _tick(self) -> None:
        if self._store.error:
            self._store.probe()
        self._ingest.retry()
        if self._store.error != self._reported_error:
            self._reported_error = self._store.error
            if self._store.error:
                log.error("not accepting observations", reason=self._store.error)
            else:
                log.info("accepting observations again")
        self._ingest.reconnect()
        super()._tick()

    def _hold_back(self) -> None:
        """Leave input in its socket while it cannot be journalled or acknowledged."""
        crowded = max(self.service.unacknowledged, len(self._control.replies)) >= MOST_UNACKNOWLEDGED
        crowded |= self._control.replies.size >= MOST_UNANSWERED_BYTES
        for source, held in (
            (self._sockets.ingest, self._ingest.is_blocked),
            (self._sockets.control, crowded),
        ):
            if held == (source in self._poller):
                self._poller.register(source, 0 if held else zmq.POLLIN)

    def _adopt(self, config: Config) -> None:
        self.service.budget.check(config.rules)
        self._sockets.access.allow(config.security)
        super()._adopt(config)

    def _publish_problem(self, problem: Record) -> None:
        self._publisher.deliver("problem", str(problem["id"]), encode(problem))

    def _finish(self) -> None:
        """Acknowledge what has been applied."""
        deadline = time.monotonic() + 5
        while self.service.unacknowledged and time.monotonic() < deadline:
            time.sleep(0.005)
            self.service.acknowledge()
