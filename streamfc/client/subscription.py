"""Following forecasts."""

import fnmatch
import re
import uuid
from typing import Self

import orjson
import zmq

from streamfc.client.link import Dialer
from streamfc.wire.messages import Forecast, topic

QUEUE = 100_000


class Subscription:
    """An endless iterator of forecasts, which has joined the stream by the time it is made."""

    def __init__(self, dialer: Dialer, address: str, glob: str, timeout: float) -> None:
        self._matches = re.compile(f"{fnmatch.translate(glob)}|{re.escape(glob)}\\Z").match
        # A SUB drops subscriptions beyond its own send limit.
        self._socket = dialer.connect(zmq.SUB, address, sndhwm=0, rcvhwm=QUEUE)
        prefix = re.split(r"[*?[]", glob)[0]
        self._socket.subscribe(topic("forecast", prefix)[: None if prefix == glob else -1])
        self._socket.subscribe(f"hello/{uuid.uuid4().hex}")
        if not self._socket.poll(int(timeout * 1000)):
            self.close()
            raise TimeoutError(f"no daemon answered at {address} within {timeout:g} s")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Forecast:
        while (message := self.poll(1.0)) is None:
            pass
        return message

    def poll(self, seconds: float) -> Forecast | None:
        """Return the next forecast, or None once the socket has been quiet for `seconds`."""
        while self._socket.poll(int(seconds * 1000)):
            name, body = self._socket.recv(), self._socket.recv()
            if name.startswith(b"forecast/") and self._matches((message := orjson.loads(body))["series"]):
                return Forecast(message)
        return None

    def close(self) -> None:
        self._socket.close()
