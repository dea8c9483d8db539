"""The publish socket."""

from collections import deque
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

import zmq
import zmq.backend

from streamfc.daemon.sockets import Socket, waiting
from streamfc.daemon.subscriptions import Subscriptions
from streamfc.engine.alert_messages import Alert
from streamfc.engine.layout import Forecasts
from streamfc.engine.table import SeriesTable
from streamfc.wire.messages import ARROW_TOPIC, encode, topic
from streamfc.wire.output import arrow_messages, forecast_messages

_HAS_ARROW = find_spec("pyarrow") is not None
# The Python wrapper of `send` costs as much again as the call.
_send_frame: Any = zmq.backend.Socket.send
_MORE = int(zmq.SNDMORE)
_SUBSCRIBE_TO_HELLO = b"\x01hello/"
SUBSCRIPTIONS_A_TURN = 10_000
RECENT_ALERTS = 1000
Tap = Callable[[str, str, bytes], None]


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self._socket, self._subscriptions = socket, Subscriptions()
        self.published = 0  # forecasts, whether or not anyone listened
        self.recent_alerts: deque[Alert] = deque(maxlen=RECENT_ALERTS)
        self.on_alert: list[Callable[[Alert], None]] = []
        # Consumers in this process, by the series they follow, or None for all. They must not block.
        self.taps: dict[str | None, list[Tap]] = {}

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        name = topic(kind, series)
        if self._subscriptions.covers(name) or (series and self._is_tapped(series)):
            self._send(name, kind, series, encode(message))

    def _send(self, name: bytes, kind: str, series: str | None, body: bytes) -> None:
        _send_frame(self._socket, name, _MORE)
        _send_frame(self._socket, body)
        if self.taps and series is not None:
            for tap in (*self.taps.get(series, ()), *self.taps.get(None, ())):
                tap(kind, series, body)

    def _is_tapped(self, series: str) -> bool:
        return series in self.taps or None in self.taps

    def send_alert(self, alert: Alert) -> None:
        self.recent_alerts.append(alert)
        self.send("alert", alert["series"], alert)
        for notify in self.on_alert:
            notify(alert)

    def add_tap(self, series: str | None, tap: Tap) -> None:
        self.taps.setdefault(series, []).append(tap)

    def remove_tap(self, series: str | None, tap: Tap) -> None:
        self.taps[series] = [other for other in self.taps.get(series, ()) if other is not tap]
        if not self.taps[series]:
            del self.taps[series]

    def send_forecasts(self, table: SeriesTable, forecasts: Forecasts) -> None:
        self.published += len(forecasts.heads)
        if self._subscriptions.has(ARROW_TOPIC) and _HAS_ARROW:
            for body in arrow_messages(table, forecasts):
                self._socket.send_multipart([ARROW_TOPIC, body], copy=False)
        if not self._subscriptions.covers(b"forecast/") and None not in self.taps:
            if not (self.taps or self._subscriptions.touches(b"forecast/")):
                return
            names = map(table.names.__getitem__, forecasts.heads["row"].tolist())
            wanted = [
                name in self.taps or self._subscriptions.covers(topic("forecast", name)) for name in names
            ]
            forecasts = Forecasts(forecasts.heads[wanted], forecasts.numbers[wanted])
        for message in forecast_messages(table, forecasts):
            self._send(topic("forecast", message["series"]), "forecast", message["series"], encode(message))

    def read_subscriptions(self) -> None:
        """Answer a subscription to `hello/<token>`, which tells a consumer that it has joined."""
        for _ in range(SUBSCRIPTIONS_A_TURN):
            if not (frames := waiting(self._socket)):
                return
            self._subscriptions.update(frames[0].bytes)
            if frames[0].bytes.startswith(_SUBSCRIBE_TO_HELLO):
                self._socket.send_multipart([frames[0].bytes[1:], encode({"published": self.published})])
