"""Requests to the control socket, retried until they are answered."""

import math
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import orjson
import zmq

from streamfc.errors import UserError
from streamfc.keys import public_key, read_key
from streamfc.wire.messages import encode

# Seconds before a request is sent again; each wait is twice the last.
FIRST_WAIT, LONGEST_WAIT = 1.0, 8.0
CLIENT_CLOSED = "the client is closed"


class Dialer:
    """Makes a client's sockets, and ends them all together."""

    def __init__(self, timeout: float, key: Path | str | None, server_key: Path | str | None) -> None:
        if (key is None) != (server_key is None):
            raise UserError("a client needs both its own secret key file and the server's public key")
        self.timeout, self._keyed = timeout, bool(key)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._context.setsockopt(zmq.TCP_KEEPALIVE, 1)
        if key and server_key:
            secret = read_key(key)
            self._context.setsockopt(zmq.CURVE_SERVERKEY, public_key(server_key))
            self._context.setsockopt(zmq.CURVE_SECRETKEY, secret)
            self._context.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))

    def no_answer(self, address: str, is_slow: bool = False) -> TimeoutError:
        cause = "it does not allow this key here" if self._keyed else "it wants a key"
        cause += ", or it is still at work and needs a longer timeout" * is_slow
        return TimeoutError(
            f"no answer from {address} in {self.timeout:g} s: no daemon runs there, or {cause}"
        )

    def connect(self, kind: int, address: str, **options: int) -> zmq.Socket[bytes]:
        if self._context.closed:
            raise UserError(CLIENT_CLOSED)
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
    """One thread's connection to the daemon's control socket."""

    def __init__(self, dialer: Dialer, address: str) -> None:
        self._dialer, self._address = dialer, address
        self._socket = dialer.connect(zmq.REQ, address)

    def request(
        self, request: Mapping[str, Any] | bytes, repeatable: bool = True, is_slow: bool = False
    ) -> dict[str, Any]:
        """Return the reply. A slow request is sent again only if the connection has been lost.

        A refusal raises `UserError`. No answer in time, or a disk that stays full, raises `TimeoutError`.
        """
        frame = request if isinstance(request, bytes) else encode(request)
        deadline, wait = time.monotonic() + self._dialer.timeout, FIRST_WAIT if repeatable else math.inf
        failure = self._dialer.no_answer(self._address, is_slow)
        while (left := deadline - time.monotonic()) > 0:
            reply = self._exchange(frame, min(wait, left), left if is_slow else 0.0)
            if reply is None:
                wait = min(2 * wait, LONGEST_WAIT)
            elif reply.pop("ok"):
                return reply
            elif reply.get("retry"):
                failure = TimeoutError(reply["error"])
                time.sleep(min(FIRST_WAIT / 4, left))
            else:
                raise UserError(reply["error"])
        raise failure

    def pages(self, op: str, field: str, glob: str) -> Iterator[list[dict[str, Any]]]:
        cursor = 0
        while cursor is not None:
            reply = self.request({"op": op, "match": glob, "cursor": cursor})
            yield reply[field]
            cursor = reply["cursor"]

    def close(self) -> None:
        self._socket.close()

    def _exchange(self, frame: bytes, wait: float, patience: float) -> dict[str, Any] | None:
        """After `wait`, go on waiting for as long as the connection holds, up to `patience` in all."""
        reply, socket, start = None, self._socket, time.monotonic()
        try:
            with _watch(socket) if patience else nullcontext(lambda: False) as is_connected:
                # A socket whose handshake was refused is never ready.
                if socket.poll(int(wait * 1000), zmq.POLLOUT):
                    socket.send(frame, zmq.NOBLOCK)
                    end = start + wait
                    while not socket.poll(int(max(end - time.monotonic(), 0) * 1000)):
                        if end >= start + patience or not is_connected():
                            return None
                        end = min(end + wait, start + patience)
                    reply = dict(orjson.loads(socket.recv()))
        except zmq.Again:
            pass
        finally:
            if reply is None:  # A new socket drops the request, so it cannot arrive after a later one.
                self._socket.close()
                self._socket = self._dialer.connect(zmq.REQ, self._address)
        return reply


@contextmanager
def _watch(socket: zmq.Socket[bytes]) -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether the socket has lost no connection since."""
    with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED, f"inproc://{uuid.uuid4().hex}") as losses:
        try:
            yield lambda: not losses.poll(0)
        finally:
            socket.disable_monitor()
