"""The bridge's HTTP routes: a daemon's, with what they read gathered from the workers."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlencode

import orjson
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc.cluster import combining
from streamfc.cluster.bridge import Bridge
from streamfc.cluster.calls import PATIENCE, Answer, WorkerAnswers
from streamfc.daemon.operations import GetOperation
from streamfc.daemon.ranking import rank_of
from streamfc.errors import NotFoundError, UserError
from streamfc.web import alerts, api, incidents, lists, metrics, operations, scorecards, streams
from streamfc.web.filters import ListFilter
from streamfc.web.loop_proxy import LoopProxy, reply
from streamfc.web.writes import BODY_TIMEOUT, read_body
from streamfc.wire.messages import encode

# Each worker must give all that comes before a page, so one lies no deeper than this.
DEEPEST, LONGEST_PAGE = 10_000, 1000


def _bridge(request: Request) -> Bridge:
    event_loop = LoopProxy.of(request).event_loop
    assert isinstance(event_loop, Bridge)
    return event_loop


async def _ask(
    request: Request,
    is_enough: Callable[[Answer], bool] = lambda _: False,
    changes: dict[str, Any] | None = None,
    is_for_one: bool = False,
) -> WorkerAnswers:
    """Put a request to every worker, with some of its query changed."""
    path = request.scope["path"]
    query = [pair for pair in request.query_params.multi_items() if pair[0] not in (changes or {})]
    body = (
        await asyncio.wait_for(read_body(request, alerts.LONGEST_SILENCE_REQUEST), BODY_TIMEOUT)
        if request.method == "POST"
        else b""
    )
    question = {
        "method": request.method,
        "path": path,
        "query": urlencode([*query, *(changes or {}).items()]),
    }
    question |= {"body": body.decode(errors="replace")}
    patience = api.OUTLOOK_TIMEOUT if path == "/api/outlook" else PATIENCE
    asking = partial(
        _bridge(request).ask,
        {**question, "once": is_for_one or request.method in ("POST", "DELETE")},
        is_enough,
        patience,
    )
    return await asyncio.wrap_future(await LoopProxy.of(request).call(asking))


async def of_one_worker(request: Request) -> Response:
    return reply(combining.owners(await _ask(request, combining.has_it)))


async def problem_list(request: Request) -> Response:
    """Every worker has them all, and that of the first partition has them first."""
    return reply(
        combining.owners(await _ask(request, lambda answer: 0 in answer.partitions, is_for_one=True))
    )


async def _paged(
    request: Request, query: ListFilter, field: str, key: Callable[[Any], Any], **more: Any
) -> list[combining.Reply]:
    """Return the merged page, and then each worker's first."""
    if query.page.stop > DEEPEST:
        raise UserError(f"a cluster's list goes {DEEPEST:,} deep: narrow it with a search or a label")
    pages = (
        {"offset": at, "limit": min(query.page.stop - at, LONGEST_PAGE), **more}
        for at in range(0, query.page.stop, LONGEST_PAGE)
    )
    first, *rest = [
        combining.everyones(await _ask(request, changes=each), may_be_partial=True) for each in pages
    ]
    later = [each | {"total": 0} for replies in rest for each in replies]
    return [combining.ranked(first + later, field, key, query.page), *first]


async def series(request: Request) -> Response:
    query = lists.Search.of(request)
    return reply(
        (await _paged(request, query, "series", partial(rank_of, by_breach=query.kind == "breach")))[0]
    )


async def breaches(request: Request) -> Response:
    merged, *each = await _paged(request, ListFilter.of(request), "breaches", lists.rank_of_breach)
    return reply(merged | {"unchecked": sum(one["unchecked"] for one in each)})


async def scorecard_list(request: Request) -> Response:
    query = scorecards.Ranking.of(request)
    return reply((await _paged(request, query, "series", query.rank))[0])


async def silences(request: Request) -> Response:
    return reply(combining.silences(await _ask(request)))


async def rejections(request: Request) -> Response:
    query, now = ListFilter.of(request), time.time()
    own = await lists.refused_feeds(LoopProxy.of(request), _bridge(request).rejected_feeds, query)
    wanted = query.model_copy(update={"offset": 0, "limit": query.page.stop})
    theirs = (await _paged(request, wanted, "feeds", partial(lists.rank_of_feed, now)))[0]
    replies = [theirs, {"total": len(own), "feeds": own}]
    return reply(combining.ranked(replies, "feeds", partial(lists.rank_of_feed, now), query.page))


async def incident_list(request: Request) -> Response:
    query = incidents.IncidentFilter.of(request)
    by_score, end = query.order == "score", time.time() if query.end is None else query.end
    merged, *each = await _paged(
        request,
        query,
        "incidents",
        lambda one: (-(one["score"] or 0) * by_score, combining.newest_first(one)),
        end=end,
    )
    counts = {
        kind: [*map(sum, zip(*(one["counts"][kind] for one in each), strict=True))]
        for kind in each[0]["counts"]
    }
    return reply(each[0] | merged | {"counts": counts})


async def alert_list(request: Request) -> Response:
    query, heard = alerts.AlertFilter.parse(dict(request.query_params)), await _ask(request)
    replies = [answer.content for answer in heard.answers if answer.status == 200] or [
        combining.owners(heard)
    ]
    firing = [alert for each in replies for alert in each["firing"]]
    more = len(firing) > alerts.MOST_ALERTS or any(each["more"] for each in replies)
    recent = combining.ranked(replies, "recent", combining.last_logged_first, slice(query.limit))
    return reply({"firing": firing[: alerts.MOST_ALERTS], "more": more, **recent})


async def stats(request: Request) -> Response:
    """The dashboard shows the whole cluster's counts."""
    heard = await _ask(request) if _bridge(request).has_calls else None
    own = await LoopProxy.of(request).call(partial(_bridge(request).stats, heard))
    workers = own["kafka"]
    return reply(own | {"accepted": workers["accepted"], "rejected": own["rejected"] + workers["rejected"]})


async def stream(request: Request) -> Response:
    """A stream starts with the present forecast, which may not have passed this bridge."""
    if name := streams.StreamQuery.parse(dict(request.query_params)).name:
        with suppress(NotFoundError):
            message = await LoopProxy.of(request).ask(GetOperation(op="get", series=name), PATIENCE)
            await LoopProxy.of(request).call(
                partial(_bridge(request).remember, orjson.loads(encode(message))["forecast"])
            )
    return await streams.stream(request)


async def own_metrics(request: Request) -> Response:
    bridge = _bridge(request)
    return metrics.exposition(await LoopProxy.of(request).call(bridge.figures))


ROUTES = [
    *api.HEALTH,
    *(Route(f"/api/{name}", of_one_worker) for name in ("forecast", "model", "history", "outlook", "alert")),
    Route("/api/problems", problem_list),
    *operations.ROUTES,
    Route("/api/silences", silences),
    Route("/api/silences", of_one_worker, methods=["POST", "DELETE"]),
    Route("/api/scorecards", scorecard_list),
    Route("/api/breaches", breaches),
    Route("/api/series", series),
    Route("/api/rejections", rejections),
    Route("/api/incidents", incident_list),
    Route("/api/alerts", alert_list),
    Route("/api/stats", stats),
    Route("/api/stream", stream),
    Route("/metrics", own_metrics),
]
