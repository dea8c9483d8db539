"""Where messages go: to a transport, and to consumers in this process."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from streamfc.engine import Alert, Forecasts
from streamfc.wire.forecast_json import encoded_forecasts
from streamfc.wire.messages import encode

Tap = Callable[[str, str, bytes], None]
# Forecasts are encoded this many numbers at a time, which stay in the cache.
NUMBERS_AT_ONCE = 1 << 14


class Publisher:
    def __init__(self) -> None:
        self.on_alert: list[Callable[[Alert], None]] = []
        # Consumers in this process, by the series they follow, or None for all. They must not block.
        self.taps: dict[str | None, list[Tap]] = {}

    def deliver(self, kind: str, series: str | None, body: bytes) -> None:
        """Hand a message to the transport."""
        raise NotImplementedError

    def deliver_forecasts(self, names: list[str], bodies: Collection[bytes]) -> None:
        for name, body in zip(names, bodies, strict=True):
            self.deliver("forecast", name, body)

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        self.pass_on(kind, series, encode(message))

    def is_wanted(self, kind: str, series: str) -> bool:
        """Whether anyone may take such a message. If not, it need not be made."""
        return True

    def pass_on(self, kind: str, series: str | None, body: bytes) -> None:
        self.deliver(kind, series, body)
        if self.taps and series is not None:
            self._tap(kind, series, body)

    def _tap(self, kind: str, series: str, body: bytes) -> None:
        for tap in (*self.taps.get(series, ()), *self.taps.get(None, ())):
            tap(kind, series, body)

    def send_forecasts(self, forecasts: Forecasts) -> None:
        for start in range(
            0, len(forecasts.heads), step := max(NUMBERS_AT_ONCE // forecasts.numbers.shape[1], 1)
        ):
            some = forecasts.select(slice(start, start + step))
            names, bodies = some.names(), encoded_forecasts(some)
            self.deliver_forecasts(names, bodies)
            for name, body in zip(names, bodies, strict=True) if self.taps else ():
                self._tap("forecast", name, body)

    def send_alert(self, alert: Alert, number: int | None = None) -> None:
        """`number` is its id in the log, if that has taken it."""
        self.send("alert", alert["series"], alert | {"id": number})
        for notify in self.on_alert:
            notify(alert)

    def add_tap(self, series: str | None, tap: Tap) -> None:
        self.taps.setdefault(series, []).append(tap)

    def remove_tap(self, series: str | None, tap: Tap) -> None:
        self.taps[series] = [other for other in self.taps.get(series, ()) if other is not tap]
        if not self.taps[series]:
            del self.taps[series]
