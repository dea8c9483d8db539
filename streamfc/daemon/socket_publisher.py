"""The publish socket. Forecasts are encoded only in the forms, and for the series, that someone takes."""

import time
import uuid
from collections.abc import Collection
from importlib.util import find_spec

from streamfc.daemon.publisher import Publisher
from streamfc.daemon.sockets import Sockets, waiting
from streamfc.daemon.subscriptions import Subscriptions
from streamfc.engine import Forecasts
from streamfc.wire.messages import ARROW_TOPIC, encode, topic, topics
from streamfc.wire.output import arrow_messages

SUBSCRIPTIONS_A_TURN = 10_000
_HAS_ARROW = find_spec("pyarrow") is not None


class SocketPublisher(Publisher):
    def __init__(self, sockets: Sockets) -> None:
        super().__init__()
        self._socket, self._bounded_sender, self._subscriptions = (
            sockets.publish,
            sockets.publishing,
            Subscriptions(),
        )
        self._boot, self._beats = uuid.uuid4().hex, 0
        self.published = 0  # forecasts, whether or not anyone listened

    def deliver(self, kind: str, series: str | None, body: bytes) -> None:
        self._bounded_sender.send((topic(kind, series),), body)

    def deliver_forecasts(self, names: list[str], bodies: Collection[bytes]) -> None:
        self._bounded_sender.send_each(topics("forecast", names), bodies)

    def is_wanted(self, kind: str, series: str) -> bool:
        return None in self.taps or series in self.taps or self._subscriptions.covers(topic(kind, series))

    def send_forecasts(self, forecasts: Forecasts) -> None:
        self.published += len(forecasts.heads)
        if self._subscriptions.has(ARROW_TOPIC) and _HAS_ARROW:
            for body in arrow_messages(forecasts):
                self._bounded_sender.send((ARROW_TOPIC,), body)
        if not self._subscriptions.covers(b"forecast/") and None not in self.taps:
            if not (self.taps or self._subscriptions.touches(b"forecast/")):
                return
            names = forecasts.names()
            wanted = [self.is_wanted("forecast", name) for name in names]
            if not all(wanted):
                forecasts = forecasts.select(wanted)
        super().send_forecasts(forecasts)

    def beat(self, health: str, lag: float) -> None:
        self._beats += 1
        counts = {"boot": self._boot, "beat": self._beats, "published": self.published}
        self.send("heartbeat", None, {"time": time.time(), **counts, "health": health, "lag": round(lag, 3)})

    def read_subscriptions(self) -> None:
        """Answer a subscription to `hello/<token>`, which tells a consumer that it has joined."""
        for _ in range(SUBSCRIPTIONS_A_TURN):
            if not (frames := waiting(self._socket)):
                return
            self._bounded_sender.note_peer(frames[0])
            self._subscriptions.update(frame := frames[0].bytes)
            if frame.startswith(b"\1hello/"):
                self._socket.send_multipart([frame[1:], encode({"published": self.published})])
