"""Where messages go: to a transport, and to consumers in this process."""

from collections.abc import Callable, Mapping
from typing import Any

from streamfc.engine import Alert, Forecasts
from streamfc.wire.messages import encode
from streamfc.wire.output import forecast_messages

Tap = Callable[[str, str, bytes], None]


class Publisher:
    def __init__(self) -> None:
        self.on_alert: list[Callable[[Alert], None]] = []
        # Consumers in this process, by the series they follow, or None for all. They must not block.
        self.taps: dict[str | None, list[Tap]] = {}

    def deliver(self, kind: str, series: str | None, body: bytes) -> None:
        """Hand a message to the transport."""
        raise NotImplementedError

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        self.pass_on(kind, series, encode(message))

    def pass_on(self, kind: str, series: str | None, body: bytes) -> None:
        self.deliver(kind, series, body)
        if self.taps and series is not None:
            for tap in (*self.taps.get(series, ()), *self.taps.get(None, ())):
                tap(kind, series, body)

    def send_forecasts(self, forecasts: Forecasts) -> None:
        for message in forecast_messages(forecasts):
            self.send("forecast", message["series"], message)

    def send_alert(self, alert: Alert) -> None:
        self.send("alert", alert["series"], alert)
        for notify in self.on_alert:
            notify(alert)

    def add_tap(self, series: str | None, tap: Tap) -> None:
        self.taps.setdefault(series, []).append(tap)

    def remove_tap(self, series: str | None, tap: Tap) -> None:
        self.taps[series] = [other for other in self.taps.get(series, ()) if other is not tap]
        if not self.taps[series]:
            del self.taps[series]
