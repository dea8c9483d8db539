"""The public client."""

from datetime import date
from typing import Any, Self

from streamfc.client.link import Dialer, Link
from streamfc.client.producer import Producer
from streamfc.client.subscription import Subscription
from streamfc.wire.fields import check_name, parse_time, parse_value
from streamfc.wire.messages import Forecast, observation


class Client:
    """A connection to a daemon, for use by one thread.

    A request that goes unanswered for `timeout` seconds, retries included, raises `TimeoutError`;
    one that the daemon refuses raises `ValueError`.
    """

    def __init__(
        self,
        control: str = "tcp://127.0.0.1:5557",
        publish: str = "tcp://127.0.0.1:5556",
        *,
        timeout: float = 30.0,
    ) -> None:
        self._control, self._publish, self._timeout = control, publish, timeout
        self._dialer = Dialer()
        self._link = Link(self._dialer, control, timeout)
        self._producer: Producer | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def observe(self, series: str, value: float | None, time: float | str | date | None = None) -> None:
        """Queue an observation, which is sent at once along with any others that are waiting."""
        checked = observation(check_name(series), *parse_time(time), parse_value(value))
        self._producer = self._producer or Producer(Link(self._dialer, self._control, self._timeout))
        self._producer.put(checked)

    def flush(self) -> list[dict[str, Any]]:
        """Wait until all observations are acknowledged; return those rejected, each with its `reason`."""
        return self._producer.flush() if self._producer else []

    def request(self, op: str, **arguments: Any) -> dict[str, Any]:
        """Run a control operation, after any observations still waiting, and return the reply."""
        if self._producer:
            self._producer.wait()
        return self._link.request({"op": op, **arguments})

    def get(self, series: str) -> Forecast:
        return Forecast(self.request("get", series=series)["forecast"])

    def stats(self) -> dict[str, Any]:
        return self.request("stats")

    def subscribe(self, glob: str = "*") -> Subscription:
        """Return an iterator over the forecasts of the series that match."""
        return Subscription(self._dialer, self._publish, glob, self._timeout)

    def close(self) -> None:
        """Deliver what is waiting, and disconnect."""
        try:
            self.flush()
        finally:
            if self._producer:
                self._producer.close()
            self._producer = None
            self._dialer.close()
