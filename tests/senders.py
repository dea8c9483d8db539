"""Other systems' encodings, written from their specifications and sharing no code with the decoders."""

import select
import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

import cramjam

from tests.daemons import free_ports

STALE = struct.pack("<Q", 0x7FF0000000000002)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, payload):
    return varint(number << 3 | 2) + varint(len(payload)) + payload


def remote_write(*series):
    """Each series is its labels, then pairs of milliseconds and a value or its eight bytes."""
    body = b""
    for labels, *samples in series:
        parts = [field(1, field(1, key.encode()) + field(2, value.encode())) for key, value in labels.items()]
        for time, value in samples:
            bits = value if isinstance(value, bytes) else struct.pack("<d", value)
            parts.append(field(2, b"\x09" + bits + b"\x10" + varint(time)))
        body += field(1, b"".join(parts))
    return bytes(cramjam.snappy.compress_raw(body))


class Broker:
    """Mosquitto on loopback."""

    def __init__(self, servers, folder, settings="allow_anonymous true", queue=0):
        (self.port,), self._servers, self._file = free_ports(1), servers, folder / "mosquitto.conf"
        self._file.write_text(
            f"user root\nlistener {self.port} 127.0.0.1\nmax_queued_messages {queue}\n{settings}\n"
        )
        self.start()

    def start(self):
        self.process = self._servers(self.port, "mosquitto", "-c", self._file)


@contextmanager
def gateway(port, admits):
    """Yield a port that leads to another, for connections that `admits(client, upstream)` allows."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as upstream, suppress(OSError):
                other, is_open = (
                    {self.request: upstream, upstream: self.request},
                    admits(self.request, upstream),
                )
                while is_open:
                    source = select.select(list(other), [], [])[0][0]
                    other[source].sendall(is_open := source.recv(65536))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()
