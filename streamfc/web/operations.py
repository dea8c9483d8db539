"""Routes that are operations of the control protocol: accuracy, feedback, reloading and trying rules."""

import asyncio
from concurrent.futures import Future
from functools import partial

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._times import TRIAL_PATIENCE
from streamfc.daemon.operations import OPERATIONS
from streamfc.errors import UserError
from streamfc.web.loop_proxy import LoopProxy, reply, until_durable
from streamfc.web.writes import BODY_TIMEOUT, read_body
from streamfc.wire.json_input import parse_json

LONGEST_REQUEST = 1 << 20  # bytes


async def operate(op: str, request: Request) -> Response:
    body = await asyncio.wait_for(read_body(request, LONGEST_REQUEST), BODY_TIMEOUT)
    if not isinstance(fields := parse_json(body or b"{}"), dict):
        raise UserError("the body must be a JSON object")
    proxy = LoopProxy.of(request)
    run = partial(proxy.event_loop.operate, OPERATIONS[op].parse(fields | {"op": op}))
    answer, receipt = await proxy.change(run, proxy.event_loop.sink or proxy.service)
    if isinstance(answer, Future):
        return reply(
            {
                "ok": True,
                **await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(answer)), TRIAL_PATIENCE),
            }
        )
    await until_durable(receipt)
    return reply({"ok": True, **answer})


async def ask(op: str, request: Request) -> Response:
    proxy, operation = LoopProxy.of(request), OPERATIONS[op].parse({**request.query_params, "op": op})
    return reply({"ok": True, **await proxy.ask(operation, TRIAL_PATIENCE)})


ROUTES = [Route(f"/api/{op}", partial(operate, op), methods=["POST"]) for op in ("feedback", "reload", "try")]
ROUTES += [Route(f"/api/{op}", partial(ask, op)) for op in ("accuracy", "record")]
