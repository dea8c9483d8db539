"""The routes that list series, breaches and rejected feeds, worst first."""

import heapq
import math
import time
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._globs import matcher
from streamfc._types import Ints
from streamfc.daemon import ranking
from streamfc.daemon.rejected_feeds import RejectedFeed, RejectedFeeds
from streamfc.engine import ALERTS, STATUSES, StatusSnapshot
from streamfc.labels import METRIC, encode_labels, labels_of
from streamfc.web.filters import ListFilter, with_labels
from streamfc.web.incidents import began
from streamfc.web.loop_proxy import LoopProxy, reply
from streamfc.wire.shapes import AlertKind

# A feed counts as still being rejected for this many seconds after the last time.
STILL_REJECTED = 600.0


class Search(ListFilter):
    state: Literal["firing", "warming", "ready", "degraded"] | None = None
    kind: AlertKind | None = None
    recent: int = Field(0, ge=0, le=100)  # how many of each series' last values to add

    def places_in(self, status_snapshot: StatusSnapshot) -> Ints:
        chosen = status_snapshot.firing > 0 if self.state == "firing" else status_snapshot.statuses >= 0
        if self.state in STATUSES:
            chosen &= status_snapshot.statuses == STATUSES.index(self.state)
        if self.kind:
            chosen &= status_snapshot.firing >> ALERTS.index(self.kind) & 1 > 0
        return np.flatnonzero(chosen)


async def series(request: Request) -> Response:
    """The loop only takes a status snapshot, and describes one page."""
    query, proxy = Search.of(request), LoopProxy.of(request)
    engine = proxy.service.engine

    def describe(names: list[str]) -> list[dict[str, Any]]:
        found = ranking.summaries(proxy.service, names)
        for summary in found if query.recent else ():
            summary["recent"] = (series := engine.series(summary["series"])).values(query.recent)
            for alert in summary["firing"]:
                first = proxy.service.alert_log.as_fired(alert) or alert | {"time": None}
                alert["began"] = began(first, series.step)
        return found

    alerting_series = await proxy.call(engine.alerting_series)
    places = query.places_in(alerting_series.status_snapshot)
    if query.picks_names:
        places = places[
            await query.admits(
                proxy, [*map(alerting_series.status_snapshot.names.__getitem__, places.tolist())]
            )
        ]
    names = await run_in_threadpool(
        ranking.worst_first, alerting_series, places, query.page.stop, query.kind == "breach"
    )
    found = await proxy.call(lambda: describe(names[query.page]))
    return reply({"total": len(places), "series": await with_labels(proxy, found)})


async def breaches(request: Request) -> Response:
    query, proxy = ListFilter.of(request), LoopProxy.of(request)
    service = proxy.service

    def describe(names: list[str]) -> list[dict[str, Any]]:
        alerts = (service.engine.series(name).breach() for name in names if name in service.engine.names)
        return service.marked([alert for alert in alerts if alert])

    names, seconds, unchecked = await proxy.call(service.engine.breaches)
    places, nearness = await query.admits(proxy, names), np.nan_to_num(seconds, nan=math.inf).tolist()
    soonest = await run_in_threadpool(
        heapq.nsmallest, query.page.stop, ((nearness[k], names[k]) for k in places)
    )
    found = await proxy.call(partial(describe, [name for _, name in soonest[query.page]]))
    counts = {"total": len(places), "unchecked": len(await query.admits(proxy, unchecked))}
    return reply(counts | {"breaches": await with_labels(proxy, found)})


def rank_of_breach(alert: dict[str, Any]) -> tuple[float, str]:
    return alert["lead"] if alert["seconds"] is None else alert["seconds"], alert["series"]


async def rejections(request: Request) -> Response:
    query, proxy = ListFilter.of(request), LoopProxy.of(request)
    feeds = await refused_feeds(proxy, proxy.service.rejected_feeds, query)
    feeds.sort(key=partial(rank_of_feed, time.time()))
    return reply({"total": len(feeds), "feeds": feeds[query.page]})


async def refused_feeds(
    proxy: LoopProxy, rejected_feeds: RejectedFeeds, query: ListFilter
) -> list[dict[str, Any]]:
    feeds = await proxy.call(rejected_feeds.listed)
    kept = await proxy.call(
        partial(proxy.event_loop.kept_labels, [feed.series for feed in feeds if feed.series])
    )
    return await run_in_threadpool(_chosen_feeds, feeds, kept, query)


def _chosen_feeds(
    feeds: list[RejectedFeed], kept: dict[str, bytes], query: ListFilter
) -> list[dict[str, Any]]:
    """The facts about a feed's source count as labels, and a search looks in them as in a name."""
    found, matches = [], matcher([query.match or "*"])
    for feed in feeds:
        metric, labels = labels_of(name := feed.series or "", kept.get(name))
        every_label = encode_labels({METRIC: metric} | feed.source | labels)
        texts = [*feed.source.values(), *([name] if name else feed.reasons)]
        if matches(name) and any(query.selector(text, every_label) for text in texts):
            found.append(feed._asdict() | {"labels": labels})
    return found


def rank_of_feed(now: float, feed: dict[str, Any]) -> tuple[bool, int, float]:
    """Those that are still being rejected come first, and each lot by its count."""
    return now - feed["last"] > STILL_REJECTED, -feed["rejected"], -feed["last"]


ROUTES = [
    Route("/api/series", series),
    Route("/api/breaches", breaches),
    Route("/api/rejections", rejections),
]
