"""Reporting the writes that are refused whole, and saying who sent a write."""

from collections import deque
from functools import partial

from starlette.requests import Request

from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.rejected_feeds import UNAUTHORISED
from streamfc.daemon.sink import ObservationSink
from streamfc.engine import Rejection

WRITE_ROUTES = ("/api/observations", "/write", "/api/v2/write", "/api/v1/write", "/v1/metrics")
# This many wait for the loop. Beyond that, the oldest go unreported.
MOST_WAITING = 1000
_KINDS = {401: UNAUTHORISED, 403: UNAUTHORISED, 413: "limit"}


def source_of(request: Request) -> dict[str, str]:
    """Return the route, the sender's address, and its program without a version."""
    agent = request.headers.get("user-agent", "").split("/")[0]
    source = {
        "route": request.scope["path"],
        "sender": request.client and request.client.host,
        "agent": agent,
    }
    return {key: value for key, value in source.items() if value}


class RefusedWrites:
    """However many there are, they take one place in the loop's mailbox, so strangers cannot fill that."""

    def __init__(self, event_loop: EventLoop) -> None:
        self._event_loop, self._waiting, self._is_due = (
            event_loop,
            deque[Rejection](maxlen=MOST_WAITING),
            False,
        )

    def note(self, request: Request, status: int, reason: str) -> None:
        sink, is_write = (
            self._event_loop.sink,
            request.method == "POST" and request.scope["path"] in WRITE_ROUTES,
        )
        if sink and is_write and status < 500:
            self._waiting.append(
                Rejection(-1, reason, None, _KINDS.get(status, "malformed"), source_of(request))
            )
            if not self._is_due:
                self._is_due = True
                self._event_loop.mailbox.call(partial(self._report, sink), always=True)

    def _report(self, sink: ObservationSink) -> None:
        """Runs on the loop."""
        self._is_due = False
        for _ in range(len(self._waiting)):
            sink.reject(self._waiting.popleft())
