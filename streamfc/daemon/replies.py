"""Replies on the control socket. Each peer's keep the order of its requests, and wait for no other's."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import zmq

from streamfc.daemon.bounded_sender import BoundedSender
from streamfc.wire.messages import encode


@dataclass
class _Place:
    envelope: list[zmq.Frame]
    body: bytes = b""


class Replies:
    """Its length is the count of those that have yet to be sent."""

    def __init__(self, bounded_sender: BoundedSender) -> None:
        self._bounded_sender, self._count = bounded_sender, 0
        self.size = 0  # in bytes, of those that are ready, and wait for an earlier one
        self._by_peer: dict[bytes, deque[_Place]] = {}

    def __len__(self) -> int:
        return self._count

    def expect(self, envelope: list[zmq.Frame]) -> Callable[[Mapping[str, Any]], None]:
        """Keep a request's place, and return what is to be called with its reply."""
        peer, place = envelope[0].bytes, _Place(envelope)
        self._by_peer.setdefault(peer, deque()).append(place)
        self._count += 1
        return partial(self._fill, peer, place)

    def _fill(self, peer: bytes, place: _Place, reply: Mapping[str, Any]) -> None:
        place.body, places = encode(reply), self._by_peer[peer]
        self.size += len(place.body)
        while places and places[0].body:
            first = places.popleft()
            self._count, self.size = self._count - 1, self.size - len(first.body)
            self._bounded_sender.send(first.envelope, first.body)
        if not places:
            del self._by_peer[peer]
