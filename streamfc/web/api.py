"""Health, and the routes that read. A series is named in the query: a name may hold slashes and dots."""

import asyncio
import heapq
import time
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._schema import Schema
from streamfc.arima.sample import pacf_band, sample_acf
from streamfc.daemon import queries
from streamfc.engine import Census, Excerpt, SeriesView
from streamfc.outlook import Question
from streamfc.web.bridge import Bridge, reply

# With this much lag the daemon is alive but not ready.
MOST_LAG = 30.0
MOST_STUCK = 10.0
# A linked series is retraced at its whole horizon, and to no more numbers than this.
HISTORY_NUMBERS = 4_000_000
ACF_LAGS = 24
OUTLOOK_TIMEOUT = 30.0


class Named(Schema):
    series: str


class Past(Named):
    steps: int = Field(300, ge=1, le=5000)


class Ahead(Named, Question):
    pass


class Search(Schema):
    q: str = Field("", max_length=1024)
    offset: int = Field(0, ge=0)
    limit: int = Field(100, ge=1, le=1000)


async def healthz(request: Request) -> Response:
    return _verdict(_trouble(Bridge.of(request)))


async def readyz(request: Request) -> Response:
    lag = Bridge.of(request).service.lag
    return _verdict(
        _trouble(Bridge.of(request)) or (f"input has been waiting for {lag:.0f} s" * (lag > MOST_LAG))
    )


def _trouble(bridge: Bridge) -> str:
    """This does not wait for the loop, which may be healthy and in the middle of a long batch."""
    stuck = time.monotonic() - bridge.daemon.last_progress
    return bridge.service.error or (f"the loop has made no progress for {stuck:.0f} s" * (stuck > MOST_STUCK))


def _verdict(trouble: str) -> Response:
    return reply({"ok": not trouble, "health": trouble or "ok"}, 503 if trouble else 200)


async def stats(request: Request) -> Response:
    return reply(await Bridge.of(request).call(Bridge.of(request).daemon.health.stats))


async def search(request: Request) -> Response:
    """Those with alerts first, then the degraded, each by name. The loop only takes a census."""
    query, bridge = Search.parse(dict(request.query_params)), Bridge.of(request)
    engine = bridge.service.engine

    def summarise(names: list[str]) -> list[dict[str, Any]]:
        summaries = engine.summaries([name for name in names if name in engine.names])
        return [summary | {"alerts": engine.series(summary["series"]).alert_kinds} for summary in summaries]

    total, names = await run_in_threadpool(_rank, query, await bridge.call(engine.census))
    return reply({"total": total, "series": await bridge.call(lambda: summarise(names))})


def _rank(query: Search, census: Census) -> tuple[int, list[str]]:
    """A heap, not a sort: a long sort would keep the interpreter from the loop throughout."""
    text, ranked, total = query.q.lower(), list[str](), 0
    names, trouble = census.names, census.trouble()
    is_glob = any(mark in text for mark in "*?")
    for level in (3, 2, 1, 0):
        tier = (names[row] for row in np.flatnonzero(trouble == level).tolist())
        found = [
            name
            for name in tier
            if name and (fnmatchcase(name.lower(), text) if is_glob else text in name.lower())
        ]
        ranked += heapq.nsmallest(query.offset + query.limit - len(ranked), found)
        total += len(found)
    return total, ranked[query.offset :]


async def forecast(request: Request) -> Response:
    name, bridge = Named.parse(dict(request.query_params)).series, Bridge.of(request)
    return reply(await bridge.call(lambda: queries.forecast_of(bridge.service.engine, name)))


async def outlook(request: Request) -> Response:
    query, bridge = Ahead.parse(dict(request.query_params)), Bridge.of(request)
    question = Question.parse(query.model_dump(exclude={"series"}))
    coming = await bridge.call(lambda: bridge.daemon.errands.ask(query.series, question))
    return reply(
        {"ok": True, "outlook": await asyncio.wait_for(asyncio.wrap_future(coming), OUTLOOK_TIMEOUT)}
    )


async def model(request: Request) -> Response:
    name, bridge = Named.parse(dict(request.query_params)).series, Bridge.of(request)
    return reply(await bridge.call(lambda: queries.describe(bridge.service.engine, name)))


async def history(request: Request) -> Response:
    query, bridge = Past.parse(dict(request.query_params)), Bridge.of(request)
    engine = bridge.service.engine
    async with bridge.retracers:
        excerpt = await bridge.call(lambda: Excerpt(engine, queries.find(engine, query.series).name))
        past = await run_in_threadpool(lambda: _history(excerpt.for_retracing(), query))
    residuals = past.pop("residuals")
    count = int(np.count_nonzero(~np.isnan(residuals)))
    if count >= 8:
        limit = 3 * np.nanquantile(np.abs(residuals), 0.95)  # One spike would flatten every correlation.
        acf = sample_acf(np.clip(residuals, -limit, limit), min(ACF_LAGS, count // 2))
        past |= {"residual_acf": acf[1:], "acf_band": pacf_band(count)}
    return reply(past)


def _history(series: SeriesView, query: Past) -> dict[str, Any]:
    """The forecasts and limits are those that the present model gives for each step from the one before."""
    rule = series.rule
    steps = min(query.steps, HISTORY_NUMBERS // rule.width + 1)
    values = series.values(steps)
    firsts = np.vstack([np.full(rule.width, np.nan), series.retrace(steps + 1)])[
        -1 - len(values) : -1, :: rule.horizon
    ]
    by_kind = np.ascontiguousarray(firsts.T)
    return {
        "series": query.series,
        "first": series.n - len(values) + 1,
        "times": series.times(len(values)),
        "values": values,
        "forecast": by_kind[0],
        "residuals": rule.errors(values, by_kind[0]),
        "limits": {
            k: {"lower": by_kind[2 * i + 1], "upper": by_kind[2 * i + 2]}
            for i, k in enumerate(rule.level_names)
        },
    }


ROUTES = [
    Route("/healthz", healthz),
    Route("/readyz", readyz),
    Route("/api/stats", stats),
    Route("/api/series", search),
    Route("/api/forecast", forecast),
    Route("/api/history", history),
    Route("/api/outlook", outlook),
    Route("/api/model", model),
]
