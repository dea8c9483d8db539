"""Following a series by server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from streamfc.web.api import SeriesQuery
from streamfc.web.loop_proxy import LoopProxy

KEEP_ALIVE = 0.9


async def stream(request: Request) -> Response:
    return _Stream(LoopProxy.of(request), SeriesQuery.parse(dict(request.query_params)).series)


class _Stream(StreamingResponse):
    """It counts as open from when it is made, so that many which start together cannot all be let in."""

    def __init__(self, proxy: LoopProxy, name: str) -> None:
        self._proxy, self._name, self._queue = proxy, name, proxy.streams.open()
        self._loop, self._arrived = asyncio.get_running_loop(), asyncio.Event()
        self._tap = self._put  # One object, since a tap is removed by its identity.
        super().__init__(self._chunks(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        event_loop = self._proxy.event_loop
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._proxy.streams.close(self._queue)
            event_loop.mailbox.call(
                lambda: event_loop.publisher.remove_tap(self._name, self._tap), always=True
            )

    async def _chunks(self) -> AsyncIterator[bytes]:
        await self._proxy.call(self._join)
        while not (self._proxy.closing or self._queue.has_ended):
            self._arrived.clear()
            yield self._queue.next_chunk() or b":\n\n" * (not self._queue.has_ended)
            if not self._queue.size:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._arrived.wait(), KEEP_ALIVE)

    def _join(self) -> None:
        self._proxy.event_loop.publisher.add_tap(self._name, self._tap)
        if body := self._proxy.event_loop.latest(self._name):
            self._put("forecast", self._name, body)

    def _put(self, kind: str, _: str, body: bytes) -> None:
        """JSON holds no raw line break, so a series' name cannot start an event of its own."""
        self._proxy.streams.put(self._queue, b"event: %s\ndata: %s\n\n" % (kind.encode(), body))
        if len(self._queue.events) == 1:
            with suppress(RuntimeError):  # The server has stopped.
                self._loop.call_soon_threadsafe(self._arrived.set)


ROUTES = [Route("/api/stream", stream)]
