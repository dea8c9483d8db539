"""The daemon's one loop."""

import socket
from contextlib import suppress

import zmq

from streamfc.config import Config
from streamfc.daemon.control import answer
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.daemon.sockets import Sockets, waiting
from streamfc.daemon.workers import Workers
from streamfc.engine.engine import Engine, warm_up
from streamfc.logs import log
from streamfc.wire.collector import Collector
from streamfc.wire.json_input import read_frame
from streamfc.wire.messages import encode

# A turn takes what is waiting up to these bounds, so that no socket starves the others.
OBSERVATIONS_A_TURN = 1000
REQUESTS_A_TURN = 16


class Daemon:
    def __init__(self, config: Config) -> None:
        self.sockets = Sockets(config)
        warm_up()
        self._poller = zmq.Poller()
        self.workers = Workers(config.fitting.workers, config.fitting.timeout, self._poller)
        self.service = Service(Engine(config.rules), Publisher(self.sockets.publish), self.workers)
        self._stopping = False
        self._bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)

    def run(self) -> None:
        """Serve until `stop` is called."""
        poller = self._poller
        for source in (self.sockets.ingest, self.sockets.publish, self.sockets.control, self._bell):
            poller.register(source, zmq.POLLIN)
        log.info("running", **self.sockets.addresses)
        try:
            while not self._stopping:
                ready = dict(poller.poll(1000))
                if self.sockets.publish in ready:
                    self.service.publisher.read_subscriptions()
                if self.sockets.ingest in ready:
                    self._ingest()
                if self.sockets.control in ready:
                    self._answer()
                for verdict in self.workers.collect(ready):
                    self.service.apply_fit(verdict)
                self.workers.dispatch(self.service.engine.refits)
        finally:
            self.workers.close()
            self.sockets.close()
        log.info("stopped")

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._stopping = True
        with suppress(OSError):
            self._ringer.send(b"!")

    def _ingest(self) -> None:
        collected = Collector()
        while len(collected) < OBSERVATIONS_A_TURN and (frames := waiting(self.sockets.ingest)):
            if len(frames) > 2:
                collected.refuse(len(collected), f"a message has one or two frames, not {len(frames)}")
            else:
                read_frame(frames[-1], collected)
        self.service.submit(collected)

    def _answer(self) -> None:
        for _ in range(REQUESTS_A_TURN):
            if not (frames := waiting(self.sockets.control)):
                return
            self.sockets.control.send_multipart([*frames[:-1], encode(answer(frames[-1], self.service))])
