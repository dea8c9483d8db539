"""The routes that list series and rejected feeds, worst first."""

import time
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._types import Ints
from streamfc.config import AlertKind
from streamfc.daemon import ranking
from streamfc.daemon.rejected_feeds import RejectedFeeds
from streamfc.engine import ALERTS, STATUSES, StatusSnapshot
from streamfc.web.filters import ListFilter
from streamfc.web.loop_proxy import LoopProxy, reply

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
            summary["recent"] = engine.series(summary["series"]).values(query.recent)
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
    return reply({"total": len(places), "series": await proxy.call(lambda: describe(names[query.page]))})


async def rejections(request: Request) -> Response:
    query, proxy = ListFilter.of(request), LoopProxy.of(request)
    feeds = await refused_feeds(proxy, proxy.service.rejected_feeds, query)
    feeds.sort(key=partial(rank_of_feed, time.time()))
    return reply({"total": len(feeds), "feeds": feeds[query.page]})


async def refused_feeds(
    proxy: LoopProxy, rejected_feeds: RejectedFeeds, query: ListFilter
) -> list[dict[str, Any]]:
    feeds = await proxy.call(rejected_feeds.listed)
    return [feeds[k]._asdict() for k in await query.admits(proxy, [f.series or f.reason for f in feeds])]


def rank_of_feed(now: float, feed: dict[str, Any]) -> tuple[bool, int, float]:
    """Those that are still being rejected come first, and each lot by its count."""
    return now - feed["last"] > STILL_REJECTED, -feed["rejected"], -feed["last"]


ROUTES = [Route("/api/series", series), Route("/api/rejections", rejections)]
