"""A process with one loop, which other threads reach through its mailbox: a daemon, a worker or a bridge."""

import socket
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Self

import zmq

from streamfc.config import Config
from streamfc.daemon.mailbox import Mailbox
from streamfc.daemon.operations import Operation, Reply
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.sink import ObservationSink
from streamfc.daemon.tasks import Answer
from streamfc.store.alert_log import AlertLog


class EventLoop:
    """This is all that the HTTP server's writes and streams, and MQTT, need of it."""

    sink: ObservationSink | None = None  # what takes observations, if it takes any
    shares_its_configuration = False  # with other processes, which may be on the same machine
    derives = False  # its rules have derived series, which alone have a use for exponential buckets
    publisher: Publisher
    alert_log: AlertLog

    def __init__(self, config: Config) -> None:
        self.config, self.addresses = config, dict[str, list[str]]()
        self.links: dict[str, bool] = {}  # whether each broker is connected
        self.last_progress = time.monotonic()  # when the loop last showed that it is not stuck
        self._stopping, self._reloads = False, deque[Callable[[], Config]](maxlen=1)
        self.read_config: Callable[[], Config] = lambda: config  # from its file, as that now is
        self._poller, self._stack = zmq.Poller(), ExitStack()
        self._bell, self._ringer = map(self._stack.enter_context, socket.socketpair())
        self._ringer.setblocking(False)
        self._poller.register(self._bell.fileno(), zmq.POLLIN)
        self.mailbox = Mailbox(self.wake)

    @property
    def error(self) -> str:
        """Why it can make no change just now, if that is so."""
        return ""

    @property
    def unreadiness(self) -> str:
        """Why it is alive but not serving as it should, if that is so. Any thread may ask."""
        raise NotImplementedError

    def latest(self, name: str) -> bytes | None:
        """Return a series' present forecast message."""
        raise NotImplementedError

    def latest_page(self, cursor: int, count: int) -> tuple[list[tuple[str, bytes]], int | None]:
        """Return some series with their present forecasts, and the cursor of any next page."""
        raise NotImplementedError

    def kept_labels(self, names: Iterable[str]) -> dict[str, bytes]:
        return {}

    def operate(self, operation: Operation) -> Reply | Answer:
        """Serve a request of the control protocol, other than `observe`."""
        raise NotImplementedError

    def run(self) -> None:
        """Serve until `stop` is called."""
        raise NotImplementedError

    def attach(self, adapter: Callable[[Self], AbstractContextManager[object]]) -> None:
        """Start something that lives as long as the loop. If it cannot start, the loop closes."""
        try:
            self._stack.enter_context(adapter(self))
        except BaseException:
            self._stack.close()
            raise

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
