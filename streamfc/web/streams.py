"""Following a series by server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from streamfc._queues import ByteQueue
from streamfc.daemon.mailbox import BusyError
from streamfc.web.api import Named
from streamfc.web.bridge import Bridge

MOST_STREAMS = 200
# A reader that falls more bytes behind loses the oldest events, and sees a jump in `seq`.
QUEUE_BYTES = 256 << 10
KEEP_ALIVE = 0.9


async def stream(request: Request) -> Response:
    name, bridge = Named.parse(dict(request.query_params)).series, Bridge.of(request)
    if bridge.streams >= MOST_STREAMS:
        raise BusyError(f"there are already {MOST_STREAMS} streams")
    return StreamingResponse(
        _events(bridge, name), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )


async def _events(bridge: Bridge, name: str) -> AsyncIterator[bytes]:
    """JSON holds no raw line break, so a series' name cannot start an event of its own."""
    site, loop, arrived = bridge.site, asyncio.get_running_loop(), asyncio.Event()
    waiting = ByteQueue[bytes](QUEUE_BYTES)

    def tap(kind: str, _: str, body: bytes) -> None:
        waiting.put(b"event: %s\ndata: %s\n\n" % (kind.encode(), body), len(body))
        if len(waiting) == 1:
            with suppress(RuntimeError):  # The server has stopped.
                loop.call_soon_threadsafe(arrived.set)

    def join() -> None:
        site.publisher.add_tap(name, tap)
        if body := site.latest(name):
            tap("forecast", name, body)

    bridge.streams += 1
    try:
        await bridge.call(join)
        while not bridge.closing:
            arrived.clear()
            yield b"".join(waiting.take_all()) or b":\n\n"
            if not waiting:
                with suppress(TimeoutError):
                    await asyncio.wait_for(arrived.wait(), KEEP_ALIVE)
    finally:
        bridge.streams -= 1
        site.mailbox.call(lambda: site.publisher.remove_tap(name, tap), always=True)


ROUTES = [Route("/api/stream", stream)]
