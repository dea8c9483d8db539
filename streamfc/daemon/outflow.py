"""Sending on a socket whose queues are bounded in bytes.

ZeroMQ bounds each peer's queue in messages, and that bound cannot safely be lowered on a live connection. So
small messages are left to it. While some peer is not reading, large ones are lent to ZeroMQ and not copied,
which shows how many it still holds. If that is too many bytes, the peer that has been stuck longest is
disconnected, and its queue goes with it. Its own ZeroMQ connects it again.
"""

import os
import select
import socket
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import zmq

from streamfc.daemon.bursts import MORE, send_all, send_frame
from streamfc.logs import LimitedLog
from streamfc.wire.joined import Joined

# The peers are looked at this many times while the bound's worth of bytes is sent.
LOOKS = 32
# For fewer messages than this, sending each is the quicker.
LEAST_IN_A_BURST = 12


class Outflow:
    """Half of `most_bytes` is for each peer's small messages, and half for all the large ones."""

    def __init__(self, own: zmq.Socket[bytes], addresses: Sequence[str], most_bytes: int) -> None:
        self._socket, self._most = own, most_bytes // 2
        self._small = self._most // max(own.sndhwm, 1)
        self._places = {address.removeprefix("ipc://").rpartition(":")[2] for address in addresses}
        self._peers: dict[int, int] = {}  # by descriptor, the looks in a row at which each was stuck
        self._lent: list[tuple[zmq.MessageTracker, int]] = []
        self._unlooked, self._is_lending = 0, False
        self.disconnections = 0
        self._log = LimitedLog("a peer that does not read was disconnected")

    def note_peer(self, frame: zmq.Frame) -> None:
        """Take a frame that a peer has sent."""
        with suppress(zmq.ZMQError):
            self._peers.setdefault(int(frame.get(zmq.SRCFD)), 0)

    def send(self, envelope: Sequence[bytes | zmq.Frame], body: bytes) -> None:
        for part in envelope:
            send_frame(self._socket, part, MORE)
        if len(body) <= self._small:
            send_frame(self._socket, body)
            return
        if self._is_lending:
            frame = zmq.Frame(body, track=True, copy=False)
            self._lent.append((send_frame(self._socket, frame, 0, False, True), len(body)))
        else:
            send_frame(self._socket, body)
        self._unlooked += len(body)
        if self._unlooked > self._most // LOOKS:
            self._look()

    def send_each(self, topics: list[bytes], bodies: Collection[bytes]) -> None:
        if len(bodies) >= LEAST_IN_A_BURST and (joined := Joined.of(bodies)).sizes.max() <= self._small:
            send_all(self._socket, Joined.of(topics), joined)
            return
        for topic, body in zip(topics, bodies, strict=True):
            self.send((topic,), body)

    def _look(self) -> None:
        self._unlooked, poll = 0, select.poll()
        for descriptor in self._peers:
            poll.register(descriptor, select.POLLOUT)
        events = dict(poll.poll(0))
        self._peers = {
            descriptor: 0 if descriptor in events else looks + 1
            for descriptor, looks in self._peers.items()
            if events.get(descriptor, select.POLLOUT) == select.POLLOUT
        }
        self._lent = [(tracker, size) for tracker, size in self._lent if not tracker.done]
        self._is_lending = bool(self._lent) or any(self._peers.values())
        if sum(size for _, size in self._lent) > self._most and any(self._peers.values()):
            self._disconnect(max(self._peers, key=self._peers.__getitem__))

    def _disconnect(self, descriptor: int) -> None:
        """The descriptor may have come to stand for something else, so see that it is this socket's."""
        del self._peers[descriptor]
        with suppress(OSError):
            copy = os.dup(descriptor)
            try:
                connection = socket.socket(fileno=copy)
            except OSError:
                os.close(copy)
                raise
            with connection:
                place = connection.getsockname()
                if connection.getpeername() is not None and _name_of(place) in self._places:
                    connection.shutdown(socket.SHUT_RDWR)
                    self.disconnections += 1
                    self._log(held_bytes=sum(size for _, size in self._lent))
                    # ZeroMQ needs a moment to let go, in which no other peer must be blamed.
                    self._unlooked = -self._most // 4


def _name_of(place: Any) -> str:
    """Return a connection's own port, or its path as ZeroMQ writes it."""
    if isinstance(place, tuple):
        return str(place[1])
    return (f"@{place[1:].decode()}" if isinstance(place, bytes) else str(place)).rpartition(":")[2]
