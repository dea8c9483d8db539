import pytest
import zmq

from streamfc.daemon import bursts
from streamfc.wire.joined import Joined

TOPICS = [b"topic/%d" % k for k in range(300)]
BODIES = [b"\0\xff" * k for k in range(300)]


@pytest.fixture
def ends():
    """A publisher, and a subscriber that has joined it."""
    context = zmq.Context()
    publisher, subscriber = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    subscriber.rcvtimeo = 60_000
    subscriber.connect(f"tcp://127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}")
    subscriber.subscribe(b"")
    publisher.recv()
    yield publisher, subscriber
    context.destroy(0)


def assert_all_arrive(publisher, subscriber):
    bursts.send_all(publisher, Joined.of(TOPICS), Joined.of(BODIES))
    publisher.send(b"end")
    received = iter(subscriber.recv_multipart, [b"end"])
    assert list(map(tuple, received)) == list(zip(TOPICS, BODIES, strict=True))


def test_a_burst_arrives_whole_and_in_order_without_pyzmqs_help(ends, monkeypatch):
    monkeypatch.setattr(bursts, "send_frame", None)
    assert_all_arrive(*ends)


def test_pyzmq_sends_it_where_libzmq_cannot_be_reached(ends, monkeypatch):
    monkeypatch.setattr(bursts, "_zmq_send", None)
    assert_all_arrive(*ends)


@pytest.mark.parametrize("sent", [0, 7, 8])
def test_a_burst_that_a_signal_stops_goes_on_even_within_a_message(ends, monkeypatch, sent):
    real, left = bursts._zmq_send, iter(range(sent, -1, -1))
    stopping = type(real)(lambda *arguments: real(*arguments) if next(left) else -1)
    monkeypatch.setattr(bursts, "_zmq_send", stopping)
    assert_all_arrive(*ends)


def test_a_fault_is_raised(ends):
    with pytest.raises(zmq.ZMQError, match="not supported"):
        bursts.send_all(ends[1], Joined.of(TOPICS), Joined.of(BODIES))
