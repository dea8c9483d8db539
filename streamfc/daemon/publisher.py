"""The publish socket."""

from collections.abc import Mapping
from typing import Any

import zmq

from streamfc.daemon.sockets import Socket, waiting
from streamfc.engine.layout import Forecasts
from streamfc.engine.table import SeriesTable
from streamfc.wire.messages import encode, topic
from streamfc.wire.output import forecast_messages

_MORE = int(zmq.SNDMORE)
_SUBSCRIBE_TO_HELLO = b"\x01hello/"
SUBSCRIPTIONS_A_TURN = 10_000


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self.published = 0  # forecasts, whether or not anyone listened

    def send(self, kind: str, series: str | None, message: Mapping[str, Any]) -> None:
        self._socket.send(topic(kind, series), _MORE)
        self._socket.send(encode(message))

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
