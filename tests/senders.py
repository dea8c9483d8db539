"""Other systems' encodings, written from their specifications and sharing no code with the decoders."""

import struct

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

    def __init__(self, servers, folder, settings="allow_anonymous true"):
        (self.port,), self._servers, self._file = free_ports(1), servers, folder / "mosquitto.conf"
        self._file.write_text(
            f"user root\nlistener {self.port} 127.0.0.1\nmax_queued_messages 0\n{settings}\n"
        )
        self.start()

    def start(self):
        self.process = self._servers(self.port, "mosquitto", "-c", self._file)
