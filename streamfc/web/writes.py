"""The routes that take observations."""

import asyncio
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc.daemon.operations import ObserveOperation
from streamfc.errors import TooLargeError, UserError
from streamfc.web.loop_proxy import LoopProxy, reply, until_durable
from streamfc.web.refused_writes import source_of
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame

# A client that sends its body more slowly than this loses its place.
BODY_TIMEOUT = 30.0
Decoder = Callable[[bytes, Collector], None]


async def take(
    request: Request, decode: Decoder, operation: ObserveOperation | None = None
) -> dict[str, Any]:
    """Decode the body on a thread, apply it on the loop, and return the reply once it is durable."""
    proxy, operation = LoopProxy.of(request), operation or ObserveOperation(op="observe", observations=[])
    service = proxy.sink
    async with proxy.writers:
        body = await asyncio.wait_for(read_body(request, service.quotas.frame_bytes), BODY_TIMEOUT)
        collected = Collector(service.quotas.batch)
        await run_in_threadpool(decode, body, collected)
        if len(collected) == 1 and collected.faults and collected.faults[0].kind == "limit":
            raise TooLargeError(collected.faults[0].reason)
        collected.note_source(0, source_of(request))
        answer, receipt = await proxy.change(partial(operation.submit, collected, service), service)
    await until_durable(receipt)
    return answer


async def read_body(request: Request, most: int) -> bytes:
    too_large, body = TooLargeError(f"the body is over limits.frame_bytes, {most:,}"), bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most:
            raise too_large
    if request.headers.get("content-encoding", "").lower() != "gzip":
        return bytes(body)
    rest, plain = bytes(body), bytearray()
    while rest:
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
        try:
            plain += inflater.decompress(rest, most + 1 - len(plain))
        except zlib.error as error:
            raise UserError(f"the body is not gzip: {error}") from None
        if len(plain) > most:
            raise too_large
        if not inflater.eof:
            raise UserError("the gzip body is cut short")
        rest = inflater.unused_data
    return bytes(plain)


async def observations(request: Request) -> Response:
    operation = ObserveOperation.parse({**request.query_params, "op": "observe", "observations": []})
    answer = await take(
        request, partial(read_frame, paths=LoopProxy.of(request).event_loop.config.json_paths), operation
    )
    failed = bool(answer["rejected"]) and not answer["accepted"]
    return reply({"ok": not failed, **answer}, 400 if failed else 200)


ROUTES = [Route("/api/observations", observations, methods=["POST"])]
