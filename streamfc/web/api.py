"""Health, and the routes that read one series. It is named in the query, since a name may hold slashes."""

import asyncio
import time

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._schema import Schema
from streamfc.daemon import queries
from streamfc.outlook import OutlookRequest
from streamfc.web.loop_proxy import LoopProxy, reply

MOST_STUCK = 10.0
OUTLOOK_TIMEOUT = 30.0


class SeriesQuery(Schema):
    series: str


class OutlookQuery(SeriesQuery, OutlookRequest):
    pass


async def healthz(request: Request) -> Response:
    return health_reply(_trouble(LoopProxy.of(request)))


async def livez(request: Request) -> Response:
    """Only what a restart would cure fails this, and so no full disk."""
    return health_reply(_stuck(LoopProxy.of(request)))


async def readyz(request: Request) -> Response:
    return health_reply(_trouble(LoopProxy.of(request)) or LoopProxy.of(request).event_loop.unreadiness)


def _trouble(proxy: LoopProxy) -> str:
    return proxy.event_loop.error or _stuck(proxy)


def _stuck(proxy: LoopProxy) -> str:
    """This does not wait for the loop, which may be healthy and in the middle of a long batch."""
    seconds = time.monotonic() - proxy.event_loop.last_progress
    return f"the loop has made no progress for {seconds:.0f} s" * (seconds > MOST_STUCK)


def health_reply(trouble: str) -> Response:
    return reply({"ok": not trouble, "health": trouble or "ok"}, 503 if trouble else 200)


async def stats(request: Request) -> Response:
    return reply(await LoopProxy.of(request).call(LoopProxy.of(request).daemon.health.stats))


async def forecast(request: Request) -> Response:
    name, proxy = SeriesQuery.parse(dict(request.query_params)).series, LoopProxy.of(request)
    return reply(await proxy.call(lambda: queries.forecast_of(proxy.service.engine, name)))


async def outlook(request: Request) -> Response:
    query, proxy = OutlookQuery.parse(dict(request.query_params)), LoopProxy.of(request)
    question = OutlookRequest.parse(query.model_dump(exclude={"series"}))
    coming = await proxy.call(lambda: proxy.daemon.tasks.ask(query.series, question))
    return reply({"ok": True, **await asyncio.wait_for(asyncio.wrap_future(coming), OUTLOOK_TIMEOUT)})


async def model(request: Request) -> Response:
    name, proxy = SeriesQuery.parse(dict(request.query_params)).series, LoopProxy.of(request)
    return reply(await proxy.call(lambda: queries.describe(proxy.service.engine, name)))


HEALTH = [Route("/livez", livez), Route("/healthz", healthz), Route("/readyz", readyz)]
ROUTES = [
    *HEALTH,
    Route("/api/stats", stats),
    Route("/api/forecast", forecast),
    Route("/api/outlook", outlook),
    Route("/api/model", model),
]
