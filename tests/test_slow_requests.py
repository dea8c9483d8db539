"""A request that takes the daemon long is waited for, and sent again only if the connection is lost."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from streamfc import Client
from streamfc.client import link
from tests.daemons import free_ports

SLOW = ["outlook", "accuracy", "record", "try", "reload"]


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(link, "FIRST_WAIT", 0.02)
    monkeypatch.setattr(link, "LONGEST_WAIT", 0.02)


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_ports(1)[0]}"


def bind(context, address):
    server = context.socket(zmq.ROUTER)
    server.linger, server.rcvtimeo = 0, 60_000
    server.bind(address)
    return server


@pytest.mark.parametrize("op", SLOW)
def test_it_is_sent_once_and_its_late_answer_is_taken(address, op):
    with (
        zmq.Context() as context,
        bind(context, address) as server,
        Client(address, address) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        asked = thread.submit(client.request, op)
        *envelope, _ = server.recv_multipart()
        was_repeated = bool(server.poll(200))
        server.send_multipart([*envelope, b'{"ok": true, "found": 7}'])
        assert (asked.result(), was_repeated) == ({"found": 7}, False)


def test_it_is_sent_again_to_a_daemon_that_has_restarted(address):
    with Client(address, address) as client, ThreadPoolExecutor(1) as thread:
        with zmq.Context() as context, bind(context, address) as server:
            asked = thread.submit(client.request, "outlook")
            server.recv_multipart()
        with zmq.Context() as context, bind(context, address) as server:
            while not asked.done():
                if server.poll(20):
                    server.send_multipart([*server.recv_multipart()[:-1], b'{"ok": true, "found": 7}'])
        assert asked.result() == {"found": 7}


def test_it_is_given_up_at_the_timeout(address):
    with zmq.Context() as context, bind(context, address), Client(address, address, timeout=0.2) as client:
        for _ in range(3):
            with pytest.raises(TimeoutError, match=r"no answer .* needs a longer timeout"):
                client.request("outlook")
