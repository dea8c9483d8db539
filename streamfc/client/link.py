"""Requests to the control socket, retried until they are answered."""

import time
from collections.abc import Mapping
from typing import Any

import orjson
import zmq

from streamfc.errors import UserError
from streamfc.wire.messages import encode

FIRST_WAIT = 1.0  # seconds before a request is sent again; each later wait is twice the last


class Dialer:
    """Makes a client's sockets, and ends them all together."""

    def __init__(self) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._context.setsockopt(zmq.TCP_KEEPALIVE, 1)

    def connect(self, kind: int, address: str, **options: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.ipv6 = "[" in address
        for option, value in options.items():
            setattr(socket, option, value)
        try:
            socket.connect(address)
        except zmq.ZMQError:
            socket.close()
            raise UserError(f"{address!r} is not an address such as tcp://127.0.0.1:5557") from None
        return socket

    def close(self) -> None:
        self._context.destroy()


class Link:
    """One thread's line to the daemon."""

    def __init__(self, dialer: Dialer, address: str, timeout: float) -> None:
        self._dialer, self._address, self._timeout = dialer, address, timeout
        self._socket = dialer.connect(zmq.REQ, address)

    def request(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Return the reply. A refusal is a `UserError`, and silence a `TimeoutError`."""
        frame, deadline, wait = encode(request), time.monotonic() + self._timeout, FIRST_WAIT
        while (left := deadline - time.monotonic()) > 0:
            reply = self._exchange(frame, min(wait, left))
            if reply is not None:
                if not reply.pop("ok"):
                    raise UserError(reply["error"])
                return reply
            wait *= 2
        raise TimeoutError(f"no daemon answered at {self._address} within {self._timeout:g} s")

    def _exchange(self, frame: bytes, wait: float) -> dict[str, Any] | None:
        reply = None
        try:
            self._socket.send(frame)
            if self._socket.poll(int(wait * 1000)):
                reply = dict(orjson.loads(self._socket.recv()))
        finally:
            if reply is None:  # A new socket drops the request, so it cannot arrive after a later one.
                self._socket.close()
                self._socket = self._dialer.connect(zmq.REQ, self._address)
        return reply
