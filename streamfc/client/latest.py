"""For a reader that is slower than its series: each one's newest forecast, and every alert."""

import threading
from collections import deque
from typing import Self

from streamfc._queues import LatestQueue
from streamfc.client.subscription import CLOSED, Subscription
from streamfc.errors import UserError
from streamfc.wire.messages import LOST_ALERTS, Forecast

MOST_ALERTS = 100_000
# The thread sees within this many seconds that it is to stop.
PAUSE = 0.1


class LatestSubscription:
    """A thread reads the stream as it comes, and keeps one forecast a series. The series take turns.

    Alerts come before any forecast that waits. It is used like a `Subscription`.
    """

    def __init__(self, source: Subscription) -> None:
        self._source, self._changed, self._is_closed = source, threading.Condition(), False
        self._forecasts, self._alerts = LatestQueue[Forecast](), deque[Forecast](maxlen=MOST_ALERTS)
        self._has_lost = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._read, name="streamfc latest", daemon=True)
        self._thread.start()

    @property
    def missed(self) -> int:
        """The forecasts that were lost on the way. Those that a newer one has replaced do not count."""
        return self._source.missed

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Forecast:
        while (message := self.poll(1.0)) is None:
            pass
        return message

    def poll(self, seconds: float) -> Forecast | None:
        """Return the next message, or None if there is none within `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: self._alerts or self._forecasts or self._error, seconds)
            if self._is_closed:
                raise UserError(CLOSED)
            if self._has_lost:
                self._has_lost = False
                return Forecast(LOST_ALERTS)
            if self._alerts or self._forecasts:
                return self._alerts.popleft() if self._alerts else self._forecasts.take_all(1)[0]
            if error := self._error:
                self._error = None
                raise error
            return None

    def close(self) -> None:
        """This waits for a request that is under way."""
        self._is_closed = True
        self._thread.join()

    def _read(self) -> None:
        while not self._is_closed:
            try:
                message, error = self._source.poll(PAUSE), None
            except (TimeoutError, UserError) as failure:
                message, error = None, failure
            with self._changed:
                if message and "kind" in message:
                    self._has_lost |= len(self._alerts) == MOST_ALERTS
                    self._alerts.append(message)
                elif message:
                    self._forecasts.put(message["series"], message)
                self._error = None if message else error or self._error
                self._changed.notify()
        self._source.close()
