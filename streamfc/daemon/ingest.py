"""The SUB socket: whatever is waiting becomes one batch."""

import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamfc.config import Config
from streamfc.daemon.sink import ObservationSink
from streamfc.daemon.sockets import Sockets, sender_of, waiting
from streamfc.logs import LimitedLog
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame, read_in_columns
from streamfc.wire.json_input import SHORT

# A turn takes no more than this, so that no socket starves the others.
OBSERVATIONS_A_TURN, BYTES_A_TURN = 1000, 1 << 20
# ZeroMQ announces a retry at once after an ordinary loss of connection.
RETRY_GRACE = 0.2


class IngestReader:
    def __init__(self, sockets: Sockets, service: ObservationSink, config: Config) -> None:
        self._socket, self._monitor, self._service = sockets.ingest, sockets.monitor, service
        self._quotas, self._feeds = config.quotas, config.ingest.connect
        self._paths, self._queue = config.json_paths, sockets.ingest.rcvhwm
        self._unjournalled: Collector | None = None
        self._dropped: dict[str, float] = {}
        self._log_drop = LimitedLog("reconnecting to a feed that sent an oversized or invalid frame")

    @property
    def is_blocked(self) -> bool:
        """Whether a batch waits for the store. The socket is not read meanwhile, so feeds are held back."""
        return self._unjournalled is not None

    def read(self) -> None:
        """Read the waiting frames.

        Those of one JSON object are decoded together, and all keep their order.
        """
        collected, short, size, count, frames = Collector(self._quotas.batch), list[bytes](), 0, 0, None
        messages = list[list[zmq.Frame]]()  # those whose bodies are in `short`
        room, longest = OBSERVATIONS_A_TURN, -1 if self._paths else min(SHORT, self._quotas.frame_bytes)
        while (
            len(short) < room
            and size < BYTES_A_TURN
            and (frames := waiting(self._socket) or self._await(count))
        ):
            length, count = len(frames[-1]), count + 1
            size += length
            if length <= longest and len(frames) <= 2 and (body := frames[-1].bytes).count(b"{") == 1:
                short.append(body)
                messages.append(frames)
            else:
                _read_short(short, messages, collected)
                self._read_message(frames, collected)
                short, messages, room = [], [], OBSERVATIONS_A_TURN - len(collected)
        _read_short(short, messages, collected)
        self._unjournalled = collected
        self.retry(emptied=frames is None)

    def _read_message(self, frames: list[zmq.Frame], collected: Collector) -> None:
        first = len(collected.faults)
        if len(frames) > 2:
            collected.refuse(len(collected), "a message has one frame, or a topic and one frame")
        elif len(frames[-1]) > self._quotas.frame_bytes:
            collected.refuse(len(collected), self._quotas.explain_frame(len(frames[-1])), "limit")
        else:
            topic = frames[0].bytes.decode(errors="replace") if self._paths and len(frames) > 1 else None
            read_frame(frames[-1].bytes, collected, self._paths, topic)
        _note_source(frames, collected, first)

    def _await(self, taken: int) -> list[zmq.Frame] | None:
        """If a whole queue has been taken, more is likely to be on its way from the connection."""
        return waiting(self._socket) if taken >= self._queue and self._socket.poll(1) else None

    def retry(self, emptied: bool = False) -> None:
        if self._unjournalled is not None:
            try:
                self._service.submit(self._unjournalled)
                self._unjournalled = None
                self._service.note_backlog(not emptied and bool(self._socket.poll(0)))
            except UnwritableError:
                self._service.note_backlog(True)

    def watch_connections(self) -> None:
        event = recv_monitor_message(self._monitor)
        address = event["endpoint"].decode()
        if event["event"] == zmq.EVENT_DISCONNECTED and address in self._feeds:
            self._dropped[address] = time.monotonic()
        else:
            self._dropped.pop(address, None)

    def reconnect(self) -> None:
        """ZeroMQ gives up a feed for good after a frame that is too long, so connect to it anew."""
        for address, since in list(self._dropped.items()):
            if time.monotonic() - since > RETRY_GRACE and not self._monitor.poll(0):
                del self._dropped[address]
                self._log_drop(feed=address)
                self._socket.disconnect(address)
                self._socket.connect(address)


def _read_short(bodies: list[bytes], messages: list[list[zmq.Frame]], collected: Collector) -> None:
    if not read_in_columns(bodies, collected):
        for body, frames in zip(bodies, messages, strict=True):
            first = len(collected.faults)
            read_frame(body, collected)
            _note_source(frames, collected, first)


def _note_source(frames: list[zmq.Frame], collected: Collector, first: int) -> None:
    if len(collected.faults) > first:
        topic = frames[0].bytes[:255].decode(errors="replace") if len(frames) > 1 else ""
        way = {"topic": topic} if topic else {"socket": "ingest"}
        collected.note_source(first, way | sender_of(frames[-1]))
