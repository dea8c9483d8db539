"""The routes for alerts, their log, and silences."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._schema import Schema
from streamfc.config import AlertKind
from streamfc.daemon import queries
from streamfc.errors import NotFoundError
from streamfc.notify.silences import Wish
from streamfc.web.bridge import Bridge, reply, until_durable
from streamfc.web.writes import BODY_TIMEOUT, read_body
from streamfc.wire.json_input import parse_json

MOST_ALERTS = 1000
LONGEST_WISH = 16_384  # in bytes


class AlertFilter(queries.LogPage):
    limit: int = Field(MOST_ALERTS, ge=1, le=MOST_ALERTS)


class Numbered(Schema):
    id: int = Field(ge=0, le=queries.NO_ID)


class Fired(Schema):
    """An alert as its messages show it, and so as a receiver's link names it."""

    series: str
    kind: AlertKind
    since: float


async def alerts(request: Request) -> Response:
    query, bridge = AlertFilter.parse(dict(request.query_params)), Bridge.of(request)
    service = bridge.service

    def gather() -> dict[str, Any]:
        recent = service.notebook.alerts(query.series, query.before, query.limit)
        names = service.engine.census().alerting() if query.series is None else [query.series]
        if recent and query.series is not None and query.series not in service.engine.names:
            names = []  # The log outlives a series.
        firing = queries.firing(service, names[:MOST_ALERTS])
        return {"firing": firing, "more": len(names) > MOST_ALERTS, "recent": recent}

    return reply(await bridge.call(gather))


async def alert(request: Request) -> Response:
    fields, bridge = dict(request.query_params), Bridge.of(request)
    query, service = (Fired if "series" in fields else Numbered).parse(fields), bridge.service

    def read() -> dict[str, Any]:
        number = (
            query.id
            if isinstance(query, Numbered)
            else service.notebook.find(query.series, query.kind, query.since)
        )
        if number is None:
            raise NotFoundError("the log does not have that alert")
        return queries.logged(service, number)

    return reply(await bridge.call(read))


async def silences(request: Request) -> Response:
    bridge = Bridge.of(request)
    return reply({"silences": await bridge.call(lambda: bridge.service.silences.listed(time.time()))})


async def add_silence(request: Request) -> Response:
    wish = Wish.parse(parse_json(await asyncio.wait_for(read_body(request, LONGEST_WISH), BODY_TIMEOUT)))
    own = Bridge.of(request).service.silences
    return await _durably(request, lambda: {"silence": own.add(wish, time.time()).model_dump()})


async def end_silence(request: Request) -> Response:
    number, own = Numbered.parse(dict(request.query_params)).id, Bridge.of(request).service.silences
    return await _durably(request, lambda: own.end(number, time.time()))


async def _durably(request: Request, change: Callable[[], dict[str, Any] | None]) -> Response:
    bridge = Bridge.of(request)
    answer, receipt = await bridge.change(change, bridge.service)
    await until_durable(receipt)
    return reply({"ok": True, **(answer or {})})


ROUTES = [
    Route("/api/alerts", alerts),
    Route("/api/alert", alert),
    Route("/api/silences", silences),
    Route("/api/silences", add_silence, methods=["POST"]),
    Route("/api/silences", end_silence, methods=["DELETE"]),
]
