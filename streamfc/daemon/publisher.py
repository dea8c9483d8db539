"""The publish socket."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import zmq

from streamfc.daemon.sockets import Socket, waiting
from streamfc.engine.alert_messages import Alert
from streamfc.engine.layout import Forecasts
from streamfc.engine.table import SeriesTable
from streamfc.wire.messages import encode, topic
from streamfc.wire.output import forecast_messages

_MORE = int(zmq.SNDMORE)
_SUBSCRIBE_TO_HELLO = b"\x01hello/"
SUBSCRIPTIONS_A_TURN = 10_000
RECENT_ALERTS = 1000
Tap = Callable[[str, str, bytes], None]


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self.published = 0  # forecasts, whether or not anyone listened
        self.recent_alerts: deque[Alert] = deque(maxlen=RECENT_ALERTS)
        self.on_alert: list[Callable[[Alert], None]] = []
        # Consumers in this process, by the series they follow, or None for all. They must not block.
        self.taps: dict[str | None, list[Tap]] = {}

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        body = encode(message)
        self._socket.send(topic(kind, series), _MORE)
        self._socket.send(body)
        if self.taps and series is not None:
            for tap in (*self.taps.get(series, ()), *self.taps.get(None, ())):
                tap(kind, series, body)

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
        for message in forecast_messages(table, forecasts):
            self.send("forecast", message["series"], message)

    def read_subscriptions(self) -> None:
        """Answer a subscription to `hello/<token>`, which tells a consumer that it has joined."""
        for _ in range(SUBSCRIPTIONS_A_TURN):
            if not (frames := waiting(self._socket)):
                return
            if frames[0].bytes.startswith(_SUBSCRIBE_TO_HELLO):
                self._socket.send_multipart([frames[0].bytes[1:], encode({"published": self.published})])
