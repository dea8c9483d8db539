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
from streamfc.daemon import queries
from streamfc.errors import NotFoundError
from streamfc.notify.silences import SilenceRequest
from streamfc.web.loop_proxy import LoopProxy, reply, until_durable
from streamfc.web.writes import BODY_TIMEOUT, read_body
from streamfc.wire.json_input import parse_json
from streamfc.wire.shapes import AlertKind

MOST_ALERTS = 1000
LONGEST_SILENCE_REQUEST = 16_384  # in bytes


class AlertFilter(queries.LogPage):
    limit: int = Field(MOST_ALERTS, ge=1, le=MOST_ALERTS)


class IdQuery(Schema):
    id: int = Field(ge=0, le=queries.NO_ID)


class FiredQuery(Schema):
    """An alert as its messages show it, and so as a receiver's link names it."""

    series: str
    kind: AlertKind
    since: float


async def alerts(request: Request) -> Response:
    query, proxy = AlertFilter.parse(dict(request.query_params)), LoopProxy.of(request)
    service = proxy.service

    def gather() -> dict[str, Any]:
        recent = service.alert_log.alerts(query.series, query.before, query.limit)
        names = service.engine.status_snapshot().alerting() if query.series is None else [query.series]
        if recent and query.series is not None and query.series not in service.engine.names:
            names = []  # The log outlives a series.
        firing = queries.firing(service, names[:MOST_ALERTS])
        return {"firing": firing, "more": len(names) > MOST_ALERTS, "recent": recent}

    return reply(await proxy.call(gather))


async def alert(request: Request) -> Response:
    fields, proxy = dict(request.query_params), LoopProxy.of(request)
    query, service = (FiredQuery if "series" in fields else IdQuery).parse(fields), proxy.service

    def read() -> dict[str, Any]:
        number = (
            query.id
            if isinstance(query, IdQuery)
            else service.alert_log.find(query.series, query.kind, query.since)
        )
        if number is None:
            raise NotFoundError("the log does not have that alert")
        return queries.logged(service, number)

    return reply(await proxy.call(read))


async def silences(request: Request) -> Response:
    proxy = LoopProxy.of(request)
    return reply({"silences": await proxy.call(lambda: proxy.service.silences.listed(time.time()))})


async def add_silence(request: Request) -> Response:
    wanted = SilenceRequest.parse(
        parse_json(await asyncio.wait_for(read_body(request, LONGEST_SILENCE_REQUEST), BODY_TIMEOUT))
    )
    own = LoopProxy.of(request).service.silences
    return await _durably(request, lambda: {"silence": own.add(wanted, time.time()).model_dump()})


async def end_silence(request: Request) -> Response:
    number, own = IdQuery.parse(dict(request.query_params)).id, LoopProxy.of(request).service.silences
    return await _durably(request, lambda: own.end(number, time.time()))


async def _durably(request: Request, change: Callable[[], dict[str, Any] | None]) -> Response:
    proxy = LoopProxy.of(request)
    answer, receipt = await proxy.change(change, proxy.service)
    await until_durable(receipt)
    return reply({"ok": True, **(answer or {})})


ROUTES = [
    Route("/api/alerts", alerts),
    Route("/api/alert", alert),
    Route("/api/silences", silences),
    Route("/api/silences", add_silence, methods=["POST"]),
    Route("/api/silences", end_silence, methods=["DELETE"]),
]
