"""From a request to the daemon's loop and back."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from starlette.requests import Request
from starlette.responses import Response

from streamfc.daemon.engine_process import EngineProcess
from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.operations import Operation
from streamfc.daemon.service import Service
from streamfc.daemon.sink import ObservationSink
from streamfc.errors import UserError
from streamfc.store.store import UnwritableError
from streamfc.web.refused_writes import RefusedWrites
from streamfc.web.stream_queues import StreamQueues
from streamfc.wire.messages import encode

T = TypeVar("T")
TIMEOUT = 10.0
# Bodies being read or applied at once, which bounds the memory that they take.
MOST_WRITES = 8
# Likewise the copies of series whose past is being worked out.
MOST_RETRACES = 2


class LoopProxy:
    def __init__(self, event_loop: EventLoop) -> None:
        self.event_loop = event_loop
        self.closing = False
        self.streams = StreamQueues(event_loop.config.quotas.bytes_for("streams"))
        self.refused_writes = RefusedWrites(event_loop)
        self.retracers = asyncio.Semaphore(MOST_RETRACES)
        self.writers = asyncio.Semaphore(MOST_WRITES)

    @property
    def daemon(self) -> EngineProcess:
        """Only the routes of a process with an engine use this."""
        assert isinstance(self.event_loop, EngineProcess)
        return self.event_loop

    @property
    def service(self) -> Service:
        return self.daemon.service

    @property
    def sink(self) -> ObservationSink:
        if self.event_loop.sink is None:
            raise UserError("this process takes no observations over HTTP")
        return self.event_loop.sink

    @staticmethod
    def of(request: Request) -> "LoopProxy":
        proxy: LoopProxy = request.app.state.proxy
        return proxy

    async def ask(self, operation: Operation, patience: float) -> dict[str, Any]:
        """Return the reply to an operation that changes nothing."""
        answer = await self.call(lambda: self.event_loop.operate(operation))
        if isinstance(answer, dict):
            return answer
        return await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(answer)), patience)

    async def call(self, function: Callable[[], T]) -> T:
        """Run a short function on the loop."""
        return await asyncio.wait_for(asyncio.wrap_future(self.event_loop.mailbox.call(function)), TIMEOUT)

    async def change(
        self, function: Callable[[], T], owner: ObservationSink | Service
    ) -> tuple[T, Future[str]]:
        """Make a change on the loop. Return its result, and a receipt to hand to `until_durable`."""
        receipt = Future[str]()

        def make() -> T:
            result = function()
            owner.when_durable(receipt.set_result)
            return result

        return await self.call(make), receipt


async def until_durable(receipt: Future[str]) -> None:
    if failure := await asyncio.shield(asyncio.wrap_future(receipt)):
        raise UnwritableError(failure)


def reply(content: Mapping[str, Any], status: int = 200) -> Response:
    return Response(encode(content), status, media_type="application/json")


def refusal(status: int, reason: str) -> Response:
    # InfluxDB's version 2 clients read `code` and `message`.
    code = {401: "unauthorized", 404: "not found", 413: "request too large", 503: "unavailable"}.get(
        status, "invalid"
    )
    response = reply({"ok": False, "error": reason, "code": code, "message": reason}, status)
    response.headers.update({401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status, {}))
    return response
