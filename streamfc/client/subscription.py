"""Following forecasts: the current ones, the live stream, and the current ones again after a loss."""

import fnmatch
import re
import time
import uuid
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import orjson
import zmq

from streamfc.client.alert_log import AlertFollower
from streamfc.client.link import Dialer, Link
from streamfc.errors import UserError
from streamfc.wire.messages import ARROW_TOPIC, Forecast, topic

QUEUE, ARROW_QUEUE = 100_000, 1000
CLOSED = "the subscription is closed"


class Subscription:
    """An endless iterator of forecasts, which has joined the stream by the time it is made.

    No forecast comes twice or out of order. Where some were lost, each series' latest is fetched, and
    `missed` counts those skipped. `TimeoutError` says that not even heartbeats are coming; iteration may
    go on after it. Memory is QUEUE messages, and one number a series.
    """

    def __init__(
        self, dialer: Dialer, address: str, control: str, glob: str, current: bool, alerts: bool
    ) -> None:
        self.missed, self._link = 0, Link(dialer, control)
        self._address, self._timeout = address, dialer.timeout
        self._fetch = partial(self._link.pages, "forecasts", "forecasts", glob)
        self._alerts = AlertFollower(self._link, glob) if alerts else None
        self._matches = re.compile(f"{fnmatch.translate(glob)}|{re.escape(glob)}\\Z").match
        self._seqs: dict[str, int] = {}
        self._ready: deque[dict[str, Any]] = deque()
        self._fetched: set[str] = set()  # series whose older messages may still be in the queue
        self._open: set[str] = set()  # those of them whose step was not complete
        self._beat: tuple[str, int] | None = None
        self._token = self._barrier = f"hello/{uuid.uuid4().hex}/".encode()
        # A SUB drops subscriptions beyond its own send limit.
        self._socket = dialer.connect(zmq.SUB, address, sndhwm=0, rcvhwm=QUEUE)
        prefix = re.split(r"[*?[]", glob)[0]
        self._sees_all = not prefix
        self._received: int | None = None  # what `published` should be, if no forecast has been lost
        topics = (
            topic(kind, prefix)[: None if prefix == glob else -1]
            for kind in ["forecast", *["alert"] * alerts]
        )
        for name in (*topics, b"heartbeat/", self._token):
            self._socket.subscribe(name)
        if not self._socket.poll(int(self._timeout * 1000)):
            self.close()
            raise dialer.no_answer(address)
        self._heard, self._joined, self._behind = time.monotonic(), False, False
        self._pages: Iterator[list[dict[str, Any]]] | None = None
        if current:  # The first page is fetched now, so that nothing published from here on is skipped.
            self._pages = self._fetch()
            self._take_page()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Forecast:
        while (message := self.poll(1.0)) is None:
            pass
        return message

    def poll(self, seconds: float) -> Forecast | None:
        """Return the next forecast, or None if there is none within `seconds`."""
        if self._socket.closed:
            raise UserError(CLOSED)
        deadline = time.monotonic() + seconds
        while not self._ready:
            if self._pages:
                self._take_page()
            elif self._socket.poll(0 if self._behind else int(max(0, deadline - time.monotonic()) * 1000)):
                self._take(self._socket.recv(), orjson.loads(self._socket.recv()))
            elif self._behind:  # Only once the queue is empty, or more would be lost meanwhile.
                self._pages, self._behind = self._fetch(), False
            elif time.monotonic() - self._heard > max(self._timeout, 2.5):
                self._heard = time.monotonic()
                raise TimeoutError(f"no heartbeat from {self._address} for {self._timeout:g} s")
            else:
                return None
        return Forecast(self._ready.popleft())

    def close(self) -> None:
        self._link.close()
        self._socket.close()

    def _take(self, name: bytes, message: dict[str, Any]) -> None:
        self._heard = time.monotonic()
        if name.startswith(b"forecast/"):
            self._received = None if self._received is None else self._received + 1
            series = message["series"]
            # An open bar that was fetched has the `seq` of the last finished one, which may be on its way.
            is_finished = series in self._open and message.get("complete", False)
            is_old = series in self._fetched and message["seq"] + is_finished <= self._seqs[series]
            if self._matches(series) and not is_old:
                self._behind |= self._deliver(message)
        elif name.startswith(b"alert/"):
            self._ready += (
                self._alerts.read(message) if self._alerts and self._matches(message["series"]) else ()
            )
        elif name == b"heartbeat/":
            lost = self._sees_all and self._received not in (None, message["published"])
            self._behind |= lost or self._beat not in (None, (message["boot"], message["beat"] - 1))
            self._beat, self._received = (message["boot"], message["beat"]), message["published"]
            self._ready += self._alerts.read() if self._alerts and self._alerts.is_due else ()
        elif name == self._token:  # The daemon answers it on every connection.
            self._behind |= self._joined
            self._joined, self._received = True, message["published"]
        elif name == self._barrier:
            self._fetched.clear()
            self._open.clear()

    def _take_page(self) -> None:
        try:
            page = next(self._pages or iter(()), None)
        except TimeoutError:
            self._pages, self._behind = None, True
            raise
        self._heard = time.monotonic()
        for message in page or ():
            if message["seq"] != self._seqs.get(message["series"]):
                self._deliver(message)
                if message.get("complete") is False:
                    self._open.add(message["series"])
            self._fetched.add(message["series"])
        if page is None:  # What follows the answer to this is newer than all that was fetched.
            if self._barrier != self._token:
                self._socket.unsubscribe(self._barrier)
            self._pages, self._barrier = None, self._token + uuid.uuid4().hex.encode()
            self._socket.subscribe(self._barrier)

    def _deliver(self, message: dict[str, Any]) -> bool:
        """Return whether any before it were skipped."""
        skipped = max(0, message["seq"] - self._seqs.get(message["series"], message["seq"]) - 1)
        self._seqs[message["series"]] = message["seq"]
        self.missed += skipped
        self._ready.append(message)
        return bool(skipped)


def arrow_batches(dialer: Dialer, address: str) -> Iterator[Any]:
    from streamfc.wire.arrow import decode_batches

    socket = dialer.connect(zmq.SUB, address, sndhwm=0, rcvhwm=ARROW_QUEUE)
    for name in (ARROW_TOPIC, b"heartbeat/", f"hello/{uuid.uuid4().hex}".encode()):
        socket.subscribe(name)
    if not socket.poll(int(dialer.timeout * 1000)):
        raise dialer.no_answer(address)

    def batches() -> Iterator[Any]:
        with socket:
            while socket.poll(int(max(dialer.timeout, 2.5) * 1000)):
                name, body = socket.recv(), socket.recv(copy=False)
                yield from decode_batches(body.buffer) if name == ARROW_TOPIC else ()
        raise TimeoutError(f"no heartbeat from {address} for {dialer.timeout:g} s")

    return batches()
