"""The three ZeroMQ sockets."""

import errno
import os
from collections.abc import Callable
from pathlib import Path
from socket import AF_UNIX
from socket import socket as system_socket
from typing import TypeAlias

import zmq

from streamfc.config import Config
from streamfc.daemon.access import Access
from streamfc.daemon.bounded_sender import BoundedSender
from streamfc.errors import PassingError, UserError, kind_for

Socket: TypeAlias = zmq.Socket[bytes]
# How long a stopping daemon keeps trying to deliver what it has published.
LINGER_MS = 1000
# A frame over the limit is refused with a reason. One this many times the limit is never read into
# memory: ZeroMQ drops the connection.
HARD_FRAME_FACTOR = 2
LONGEST_SUBSCRIPTION = 1024
CONTROL_QUEUE = 64  # requests, and replies, for each client
# Frames of a message beyond this many are read and dropped.
MOST_FRAMES = 8


class Sockets:
    def __init__(self, config: Config) -> None:
        config.require_safe_binding()
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.setsockopt(zmq.LINGER, LINGER_MS)
        # ZeroMQ's own heartbeats abort the process when a SUB's queue stays full.
        self.context.setsockopt(zmq.TCP_KEEPALIVE, 1)
        self.context.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 60)
        self.addresses: dict[str, list[str]] = {}
        self.ingest = self.context.socket(zmq.SUB)
        # ZeroMQ counts messages, so a queue is no longer than if each were as large as it may be.
        most = max(config.quotas.incoming_bytes // (HARD_FRAME_FACTOR * config.quotas.frame_bytes), 2)
        self.ingest.rcvhwm = min(config.ingest.queue, most)
        self.ingest.sndhwm = self.ingest.linger = 0
        for topic in config.ingest.topics:
            self.ingest.subscribe(topic)
        self.publish = self.context.socket(zmq.XPUB)
        self.publish.sndhwm, self.publish.maxmsgsize = config.publish.queue, LONGEST_SUBSCRIPTION
        self.publish.xpub_verbose = True
        self.control = self.context.socket(zmq.ROUTER)
        self.control.rcvhwm, self.control.sndhwm = min(CONTROL_QUEUE, most), 16 * CONTROL_QUEUE
        self.ingest.maxmsgsize = self.control.maxmsgsize = HARD_FRAME_FACTOR * config.quotas.frame_bytes
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self.monitor: Socket = self.ingest.get_monitor_socket(events)
        try:
            self.access = Access(self.context, config.security)
            for name in ("ingest", "publish", "control"):
                socket: Socket = getattr(self, name)
                self.access.protect(socket, name)
                self.addresses[name] = []
                for address in getattr(config, name).bind:
                    _require_free(address, f"{name}.bind")
                    _attach(socket, socket.bind, address, f"{name}.bind")
                    self.addresses[name].append(socket.getsockopt_string(zmq.LAST_ENDPOINT))
            for address in config.ingest.connect:
                _attach(self.ingest, self.ingest.connect, address, "ingest.connect")
        except UserError:
            self.close()
            raise
        self.publishing = BoundedSender(
            self.publish, self.addresses["publish"], config.quotas.bytes_for("consumers")
        )
        self.replying = BoundedSender(
            self.control, self.addresses["control"], config.quotas.bytes_for("replies")
        )

    def close(self) -> None:
        self.ingest.disable_monitor()
        self.context.destroy()


def _require_free(address: str, key: str) -> None:
    """ZeroMQ removes whatever is at the path of an ipc:// address, even another daemon's socket or a file."""
    path = Path(address.removeprefix("ipc://"))
    if not address.startswith("ipc://") or not path.exists():
        return
    if not path.is_socket():
        raise UserError(f"cannot use {address} ({key}): something that is no socket is there")
    with system_socket(AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) in (0, errno.EAGAIN):
            raise PassingError(f"cannot use {address} ({key}): address already in use")


def _attach(socket: Socket, attach: Callable[[str], object], address: str, key: str) -> None:
    socket.ipv6 = "[" in address
    try:
        attach(address)
    except zmq.ZMQError as error:
        raise kind_for(error.errno)(
            f"cannot use {address} ({key}): {os.strerror(error.errno or 0).lower()}"
        ) from None


_NOBLOCK = int(zmq.NOBLOCK)


def sender_of(frame: zmq.Frame) -> dict[str, str]:
    """Return the address from which a frame came, if its transport has one."""
    try:
        return {"sender": str(frame.get("Peer-Address"))}
    except zmq.ZMQError:
        return {}


def waiting(socket: Socket) -> list[zmq.Frame] | None:
    """Return the frames of the next message, if one is there. `recv_multipart` costs several times this."""
    try:
        frame = socket.recv(_NOBLOCK, False)
    except zmq.Again:
        return None
    frames = [frame]
    while frame.more:
        frame = socket.recv(copy=False)
        frames[MOST_FRAMES:] = [frame]
    return frames
