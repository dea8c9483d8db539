"""The publish socket."""

from collections.abc import Mapping
from typing import Any

import zmq

from streamfc.daemon.sockets import Socket, waiting
from streamfc.wire.messages import encode, topic

_MORE = int(zmq.SNDMORE)
_SUBSCRIBE_TO_HELLO = b"\x01hello/"


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        self._socket.send(topic(kind, series), _MORE)
        self._socket.send(encode(message))

    def read_subscriptions(self) -> None:
        """Answer a subscription to `hello/<token>`, which tells a consumer that it has joined."""
        while frames := waiting(self._socket):
            if frames[0].startswith(_SUBSCRIBE_TO_HELLO):
                self._socket.send_multipart([frames[0][1:], b"{}"])
