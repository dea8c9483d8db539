"""Sending many small messages in one call.

Sent one by one from Python, they come so slowly that ZeroMQ's thread wakes up, and writes to the connection,
for nearly each. So a kernel hands them straight to the library that pyzmq has loaded. Where that library
cannot be reached, pyzmq sends them.
"""

import ctypes
import sys
from itertools import chain
from typing import Any

import zmq
import zmq.backend

from streamfc._compiled import direct, long_entry
from streamfc._types import Ints
from streamfc.wire.joined import Joined

MORE = int(zmq.SNDMORE)
# The Python wrapper of `send` costs as much again as the call.
send_frame: Any = zmq.backend.Socket.send


def _find_send() -> Any:
    """Return libzmq's `zmq_send(socket, data, size, flags)`, or None. Addresses are passed as integers."""
    form = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int)
    try:
        return form(("zmq_send", ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)))
    except (OSError, AttributeError):
        return None


_zmq_send = _find_send()


def send_all(socket: zmq.Socket[bytes], topics: Joined, bodies: Joined) -> None:
    """Send each topic with its body, as a message of two frames."""
    assert len(topics) == len(bodies)
    sent = _send_directly(socket.underlying, topics, bodies) if _zmq_send else 0
    if sent < 2 * len(bodies):  # After a signal pyzmq goes on, and after any other fault it raises.
        frames = list(chain.from_iterable(zip(topics, bodies, strict=True)))
        for at in range(sent, len(frames)):
            send_frame(socket, frames[at], 0 if at % 2 else MORE)


def warm_sender() -> None:
    """Load or compile the kernel, so that no forecast waits for that."""
    if _zmq_send:
        _send_directly(0, Joined.of([]), Joined.of([]))


def _send_directly(socket: int, topics: Joined, bodies: Joined) -> int:
    starts = topics.content.ctypes.data, bodies.content.ctypes.data
    return _send(_zmq_send, socket, *starts, topics.sizes, bodies.sizes)


@direct
@long_entry
def _send(send: Any, socket: int, topic: int, body: int, topic_sizes: Ints, body_sizes: Ints) -> int:
    """Return how many frames were sent before one failed. `topic` and `body` are addresses."""
    for at in range(len(body_sizes)):
        if send(socket, topic, topic_sizes[at], MORE) < 0:
            return 2 * at
        if send(socket, body, body_sizes[at], 0) < 0:
            return 2 * at + 1
        topic, body = topic + topic_sizes[at], body + body_sizes[at]
    return 2 * len(body_sizes)
