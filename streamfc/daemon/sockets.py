"""The three ZeroMQ sockets."""

import os
from collections.abc import Callable
from typing import TypeAlias

import zmq

from streamfc.config import Config
from streamfc.errors import UserError

Socket: TypeAlias = zmq.Socket[bytes]
# How long a stopping daemon keeps trying to deliver what it has published.
LINGER_MS = 1000


class Sockets:
    def __init__(self, config: Config) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.setsockopt(zmq.LINGER, LINGER_MS)
        # ZeroMQ's own heartbeats abort the process when a SUB's queue stays full.
        self.context.setsockopt(zmq.TCP_KEEPALIVE, 1)
        self.context.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 60)
        self.addresses: dict[str, list[str]] = {}
        self.ingest = self.context.socket(zmq.SUB)
        self.ingest.rcvhwm = config.ingest.queue
        self.ingest.sndhwm = self.ingest.linger = 0
        for topic in config.ingest.topics:
            self.ingest.subscribe(topic)
        self.publish = self.context.socket(zmq.XPUB)
        self.publish.sndhwm = config.publish.queue
        self.control = self.context.socket(zmq.ROUTER)
        try:
            for name in ("ingest", "publish", "control"):
                self.addresses[name] = [self._bind(name, address) for address in getattr(config, name).bind]
            for address in config.ingest.connect:
                _attach(self.ingest.connect, address, "ingest.connect")
        except UserError:
            self.close()
            raise

    def close(self) -> None:
        self.context.destroy()

    def _bind(self, name: str, address: str) -> str:
        socket: Socket = getattr(self, name)
        _attach(socket.bind, address, f"{name}.bind", socket)
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _attach(attach: Callable[[str], object], address: str, key: str, socket: Socket | None = None) -> None:
    if socket is not None:
        socket.ipv6 = "[" in address
    try:
        attach(address)
    except zmq.ZMQError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise UserError(f"cannot use {address} ({key}): {cause}") from None


def waiting(socket: Socket) -> list[bytes] | None:
    """Return the frames of the next message, if one is there. `recv_multipart` costs several times this."""
    try:
        frame = socket.recv(zmq.NOBLOCK, copy=False)
    except zmq.Again:
        return None
    frames = [frame.bytes]
    while frame.more:
        frame = socket.recv(copy=False)
        frames.append(frame.bytes)
    return frames
