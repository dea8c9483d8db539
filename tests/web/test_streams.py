import json
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

from streamfc.web.stream_queues import STALLED, StreamQueues
from tests.daemons import AR1, wait_for


def ask_for_streams(daemon, count, stack):
    """All ask before any is answered, and none reads more than its status."""
    peers = [stack.enter_context(socket.socket()) for _ in range(count)]
    for peer in peers:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)
        peer.connect(("127.0.0.1", daemon.http_port))
    for peer in peers:
        peer.sendall(b"GET /api/stream?series=s HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
    return peers, [int(peer.recv(12, socket.MSG_WAITALL)[-3:]) for peer in peers]


def test_streams_that_open_together_do_not_pass_the_cap(daemons):
    daemon = daemons(AR1)
    with ExitStack() as stack:
        daemon.process.send_signal(signal.SIGSTOP)
        threading.Timer(0.5, daemon.process.send_signal, [signal.SIGCONT]).start()
        assert sorted(ask_for_streams(daemon, 205, stack)[1]) == [200] * 200 + [503] * 5
    wait_for(lambda: status_of_a_stream(daemon) == 200)


def status_of_a_stream(daemon):
    with ExitStack() as stack:
        return ask_for_streams(daemon, 1, stack)[1][0]


def test_streams_that_are_not_read_are_ended_once_they_hold_too_much_and_a_reader_loses_nothing(daemons):
    daemon = daemons(f"{AR1}horizon = 10080\n", limits='memory = "480MB"')
    with ExitStack() as stack:
        stalled, _ = ask_for_streams(daemon, 30, stack)
        reader = stack.enter_context(closing(HTTPConnection("127.0.0.1", daemon.http_port, timeout=60)))
        daemon.observe([("t", None, 9.1)])
        reader.request("GET", "/api/stream?series=t")
        messages = (json.loads(line[6:]) for line in reader.getresponse() if line.startswith(b"data"))
        for seq in range(1, 25):
            assert next(messages)["seq"] == seq
            time.sleep(1.1 * STALLED * (seq == 20))
            daemon.observe([("s", None, 9.1), ("t", None, 9.1)])
        with ThreadPoolExecutor(len(stalled)) as readers:
            assert sum(readers.map(has_ended, stalled)) >= 15


def has_ended(peer):
    """Read until the last chunk, or until it is up to date and only kept alive."""
    tail = b""
    while not tail.endswith((b"\r\n0\r\n\r\n", b"\r\n:\n\n\r\n" + b"3\r\n:\n\n\r\n")):
        tail = (tail + peer.recv(1 << 20))[-40:]
    return tail.endswith(b"0\r\n\r\n")


def test_a_burst_ends_no_stream_that_is_being_read(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    queues = StreamQueues(2_000_000)
    streams = [queues.open() for _ in range(100)]
    for number in range(500):
        for stream in streams:
            queues.put(stream, b"%999d\n" % number)
    assert sum(stream.size for stream in streams) < 1.1 * 2_000_000
    assert {b"".join(iter(stream.next_chunk, b""))[-4:] for stream in streams} == {b"499\n"}
