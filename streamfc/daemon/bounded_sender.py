"""Sending on a socket whose queues are bounded in bytes.

ZeroMQ bounds each peer's queue in messages, and that bound cannot safely be lowered on a live connection. Nor
does it say how much it holds. So while some peer is not reading, a random sample of the messages is lent to
ZeroMQ and not copied, and those that it has yet to give back show that. Only a sample is, because a lent
message takes some KB more. If it holds too many bytes, the peers that have been stuck longest are
disconnected, and their queues go with them. Their own ZeroMQ connects them again.
"""

import os
import random
import select
import socket
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import zmq

from streamfc.daemon.bursts import MORE, send_all, send_frame
from streamfc.logs import LimitedLog
from streamfc.wire.joined import Joined

# The peers are checked so many times, and so many messages are sampled, for each queue's worth of bytes sent.
LOOKS, SAMPLES = 32, 1024
# Besides its body, a waiting message takes about this many bytes, and so many more in each peer's queue.
MESSAGE_OVERHEAD, QUEUE_OVERHEAD = 160, 128
# For fewer messages than this, sending each is the quicker.
LEAST_IN_A_BURST = 12


class BoundedSender:
    def __init__(self, own: zmq.Socket[bytes], addresses: Sequence[str], most_bytes: int) -> None:
        self._socket, self._most = own, most_bytes
        self._places = {address.removeprefix("ipc://").rpartition(":")[2] for address in addresses}
        self._peers: dict[int, int] = {}  # by descriptor, the looks in a row at which each was stuck
        self._stuck = 0  # how many are
        self._lent: list[tuple[zmq.MessageTracker, float]] = []  # with the bytes that each stands for
        self._unlooked = 0
        self.disconnections = 0
        self._log = LimitedLog("a peer that does not read was disconnected")

    def note_peer(self, frame: zmq.Frame) -> None:
        """Take a frame that a peer has sent."""
        with suppress(zmq.ZMQError):
            self._peers.setdefault(int(frame.get(zmq.SRCFD)), 0)

    def send(self, envelope: Sequence[bytes | zmq.Frame], body: bytes) -> None:
        for part in envelope:
            send_frame(self._socket, part, MORE)
        cost = self._cost(len(body), 1)
        if weight := self._draw(cost):
            self._lend(body, weight * cost)
        else:
            send_frame(self._socket, body)
        self._count(cost)

    def send_each(self, topics: list[bytes], bodies: Collection[bytes]) -> None:
        if (count := len(bodies)) < LEAST_IN_A_BURST:
            for topic, body in zip(topics, bodies, strict=True):
                self.send((topic,), body)
            return
        joined, rest = Joined.of(bodies), 0
        if weight := self._draw(cost := self._cost(len(joined.content), count)):
            rest = (at := random.randrange(count)) + 1
            send_all(self._socket, Joined.of(topics[:at]), joined.part(0, at))
            send_frame(self._socket, topics[at], MORE)
            body = joined.part(at, rest).content.tobytes()
            self._lend(body, weight * count * self._cost(len(body), 1))
        send_all(self._socket, Joined.of(topics[rest:]), joined.part(rest, count) if rest else joined)
        self._count(cost)

    def _cost(self, length: int, messages: int) -> int:
        return length + messages * (MESSAGE_OVERHEAD + QUEUE_OVERHEAD * self._stuck)

    def _draw(self, cost: int) -> float:
        """Decide whether to sample a message of this cost. Return 0 if not, or else the sample's weight."""
        weight = max(self._most / SAMPLES / cost, 1.0)
        return weight if (self._stuck or self._lent) and weight * random.random() < 1 else 0.0

    def _lend(self, body: bytes, stands_for: float) -> None:
        frame = zmq.Frame(body, track=True, copy=False)
        self._lent.append((send_frame(self._socket, frame, 0, False, True), stands_for))

    def _count(self, cost: int) -> None:
        self._unlooked += cost
        if self._unlooked > self._most // LOOKS:
            self._look()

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
        self._stuck = sum(map(bool, self._peers.values()))
        self._lent = [(tracker, size) for tracker, size in self._lent if not tracker.done]
        if self._stuck and sum(size for _, size in self._lent) > self._most:
            longest = max(self._peers.values())  # Those that are stuck together hold the same messages.
            for descriptor in [each for each, looks in self._peers.items() if 2 * looks > longest]:
                self._disconnect(descriptor)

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
                    self._log(held_bytes=round(sum(size for _, size in self._lent)))
                    # ZeroMQ needs a moment to let go, in which no other peer must be blamed.
                    self._unlooked = -self._most // 8


def _name_of(place: Any) -> str:
    """Return a connection's own port, or its path as ZeroMQ writes it."""
    if isinstance(place, tuple):
        return str(place[1])
    return (f"@{place[1:].decode()}" if isinstance(place, bytes) else str(place)).rpartition(":")[2]
