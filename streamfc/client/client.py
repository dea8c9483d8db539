"""The public client."""

import uuid
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self
from weakref import WeakSet

from streamfc.client.latest import LatestSubscription
from streamfc.client.link import Dialer, Link
from streamfc.client.producer import Producer
from streamfc.client.subscription import Subscription, arrow_batches
from streamfc.errors import UserError, require
from streamfc.wire.fields import check_name, parse_time, parse_value
from streamfc.wire.messages import Forecast, Outlook, observation, span_of, start_of

UNREPEATABLE = {"reset", "delete"}
# These may take the daemon many seconds. Sending one again would only have it start the work over.
SLOW = {"outlook", "accuracy", "record", "try", "reload"}


class Client:
    """A connection to a daemon, for use by one thread.

    A request that goes unanswered for `timeout` seconds, retries included, raises `TimeoutError`;
    one that the daemon refuses raises `ValueError`. For a daemon with keys, `key` is the file of this
    client's secret key, and `server_key` the daemon's public key or its file.
    """

    def __init__(
        self,
        control: str = "tcp://127.0.0.1:5557",
        publish: str = "tcp://127.0.0.1:5556",
        *,
        timeout: float = 30.0,
        key: Path | str | None = None,
        server_key: Path | str | None = None,
    ) -> None:
        self._control, self._publish = control, publish
        self._dialer = Dialer(timeout, key, server_key)
        self._link = Link(self._dialer, control)
        self._name, self._batches = uuid.uuid4().hex, 0
        self._producer: Producer | None = None
        self._threads = WeakSet[LatestSubscription]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def observe(self, series: str, value: float | None, time: float | str | date | None = None) -> None:
        """Queue an observation, which is sent at once along with any others that are waiting."""
        checked = observation(check_name(series), *parse_time(time), parse_value(value))
        self._producer = self._producer or Producer(Link(self._dialer, self._control))
        self._producer.put(checked)

    def observe_arrow(self, table: Any) -> dict[str, Any]:
        """Send a table or record batch of series, value and perhaps time; return the acknowledgement."""
        require("pyarrow", "arrow")
        from streamfc.wire.arrow import encode_table

        if self._producer:
            self._producer.wait()
        self._batches += 1
        return self._link.request(encode_table(table, {"producer": self._name, "batch": str(self._batches)}))

    def subscribe_arrow(self) -> Iterator[Any]:
        """Return an endless iterator over Arrow record batches of every forecast from now on."""
        require("pyarrow", "arrow")
        return arrow_batches(self._dialer, self._publish)

    def flush(self) -> list[dict[str, Any]]:
        """Wait until all observations are acknowledged; return those rejected, each with its `reason`."""
        return self._producer.flush() if self._producer else []

    def request(self, op: str, **arguments: Any) -> dict[str, Any]:
        """Run a control operation, after any observations still waiting, and return the reply."""
        if self._producer:
            self._producer.wait()
        if op == "observe" and "producer" not in arguments:
            self._batches += 1
            arguments |= {"producer": self._name, "batch": self._batches}
        return self._link.request({"op": op, **arguments}, op not in UNREPEATABLE, op in SLOW)

    def get(self, series: str) -> Forecast:
        return Forecast(self.request("get", series=series)["forecast"])

    def outlook(
        self,
        series: str,
        span: str | float | timedelta = "7d",
        threshold: float | None = None,
        direction: Literal["above", "below"] | None = None,
        start: str | float | datetime | None = None,
    ) -> Outlook:
        """Look ahead over a span, and with a `threshold`, say when that is reached."""
        reply = self.request(
            "outlook",
            series=series,
            span=span_of(span),
            threshold=threshold,
            direction=direction,
            **start_of(start),
        )
        return Outlook(reply["outlook"])

    def accuracy(self, glob: str = "*", **period: str | float) -> list[dict[str, Any]]:
        """Return how good the published forecasts were, best first. A period has `start`, `end` or `last`."""
        return list(self.request("accuracy", match=glob, **period)["series"])

    def stats(self) -> dict[str, Any]:
        return self.request("stats")

    def series(self, glob: str = "*") -> Iterator[dict[str, Any]]:
        """Yield a summary of each series that matches."""
        if self._producer:
            self._producer.wait()
        for page in self._link.pages("list", "series", glob):
            yield from page

    def subscribe(
        self, glob: str = "*", *, current: bool = True, latest: bool = False, alerts: bool = False
    ) -> Subscription | LatestSubscription:
        """Return an iterator over the forecasts of the series that match, first the `current` ones.

        With `latest`, a slow reader gets only each series' newest. With `alerts`, those come too, each with
        its `kind`.
        """
        if not isinstance(glob, str):
            raise UserError(f"a glob is text such as 'boiler/*', not {type(glob).__name__}")
        if self._producer and current:
            self._producer.wait()
        source = Subscription(self._dialer, self._publish, self._control, glob, current, alerts)
        if not latest:
            return source
        self._threads.add(own := LatestSubscription(source))
        return own

    def close(self) -> None:
        """Deliver what is waiting, and disconnect."""
        try:
            self.flush()
        finally:
            if self._producer:
                self._producer.close()
            self._producer = None
            for subscription in self._threads:
                subscription.close()
            self._dialer.close()
