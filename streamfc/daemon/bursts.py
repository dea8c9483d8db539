"""Sending many small messages in one call.

Sent one by one from Python, they come so slowly that ZeroMQ's thread wakes up, and writes to the connection,
for nearly each. So a kernel hands them straight to the library that pyzmq has loaded. Where that library
cannot be reached, pyzmq sends them.
"""

import ctypes
import sys
from itertools import chain
from typing import Any

import numpy as np
import zmq
import zmq.backend

from streamfc._compiled import direct, long_entry
from streamfc._types import Ints

# For fewer messages than this, sending each is the quicker.
LEAST_IN_A_BURST = 12
_MORE = int(zmq.SNDMORE)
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


def send_all(socket: zmq.Socket[bytes], topics: list[bytes], bodies: list[bytes]) -> None:
    """Send each topic with its body, as a message of two frames."""
    frames, sent = list(chain.from_iterable(zip(topics, bodies, strict=True))), 0
    if _zmq_send and len(bodies) >= LEAST_IN_A_BURST:
        sent = _send_joined(socket.underlying, frames)
    for at in range(sent, len(frames)):  # After a signal pyzmq goes on, and after any other fault it raises.
        send_frame(socket, frames[at], 0 if at % 2 else _MORE)


def warm_sender() -> None:
    """Load or compile the kernel, so that no forecast waits for that."""
    if _zmq_send:
        _send_joined(0, [])


def _send_joined(socket: int, frames: list[bytes]) -> int:
    joined = np.frombuffer(b"".join(frames), np.uint8)
    return _send(_zmq_send, socket, joined.ctypes.data, np.fromiter(map(len, frames), np.int64, len(frames)))


@direct
@long_entry
def _send(send: Any, socket: int, address: int, sizes: Ints) -> int:
    """Return how many frames were sent before one failed."""
    for at in range(len(sizes)):
        if send(socket, address, sizes[at], 0 if at % 2 else _MORE) < 0:
            return at
        address += sizes[at]
    return len(sizes)
