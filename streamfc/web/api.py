"""Health, and the routes that read one series. It is named in the query, since a name may hold slashes."""

import asyncio
import time

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._schema import Schema
from streamfc.daemon import queries
from streamfc.outlook import Question
from streamfc.web.bridge import Bridge, reply

MOST_STUCK = 10.0
OUTLOOK_TIMEOUT = 30.0


class Named(Schema):
    series: str


class Ahead(Named, Question):
    pass


async def healthz(request: Request) -> Response:
    return health_reply(_trouble(Bridge.of(request)))


async def readyz(request: Request) -> Response:
    return health_reply(_trouble(Bridge.of(request)) or Bridge.of(request).site.unreadiness)


def _trouble(bridge: Bridge) -> str:
    """This does not wait for the loop, which may be healthy and in the middle of a long batch."""
    stuck = time.monotonic() - bridge.site.last_progress
    return bridge.site.error or (f"the loop has made no progress for {stuck:.0f} s" * (stuck > MOST_STUCK))


def health_reply(trouble: str) -> Response:
    return reply({"ok": not trouble, "health": trouble or "ok"}, 503 if trouble else 200)


async def stats(request: Request) -> Response:
    return reply(await Bridge.of(request).call(Bridge.of(request).daemon.health.stats))


async def forecast(request: Request) -> Response:
    name, bridge = Named.parse(dict(request.query_params)).series, Bridge.of(request)
    return reply(await bridge.call(lambda: queries.forecast_of(bridge.service.engine, name)))


async def outlook(request: Request) -> Response:
    query, bridge = Ahead.parse(dict(request.query_params)), Bridge.of(request)
    question = Question.parse(query.model_dump(exclude={"series"}))
    coming = await bridge.call(lambda: bridge.daemon.errands.ask(query.series, question))
    return reply({"ok": True, **await asyncio.wait_for(asyncio.wrap_future(coming), OUTLOOK_TIMEOUT)})


async def model(request: Request) -> Response:
    name, bridge = Named.parse(dict(request.query_params)).series, Bridge.of(request)
    return reply(await bridge.call(lambda: queries.describe(bridge.service.engine, name)))


HEALTH = [Route("/healthz", healthz), Route("/readyz", readyz)]
ROUTES = [
    *HEALTH,
    Route("/api/stats", stats),
    Route("/api/forecast", forecast),
    Route("/api/outlook", outlook),
    Route("/api/model", model),
]
