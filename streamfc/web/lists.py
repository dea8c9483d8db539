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
from streamfc.daemon.refusals import Refusals
from streamfc.engine import ALERTS, STATUSES, Census
from streamfc.web.bridge import Bridge, reply
from streamfc.web.filters import Filter

# A feed counts as still being rejected for this many seconds after the last time.
STILL_REJECTED = 600.0


class Search(Filter):
    state: Literal["firing", "warming", "ready", "degraded"] | None = None
    kind: AlertKind | None = None
    recent: int = Field(0, ge=0, le=100)  # how many of each series' last values to add

    def places_in(self, census: Census) -> Ints:
        chosen = census.firing > 0 if self.state == "firing" else census.statuses >= 0
        if self.state in STATUSES:
            chosen &= census.statuses == STATUSES.index(self.state)
        if self.kind:
            chosen &= census.firing >> ALERTS.index(self.kind) & 1 > 0
        return np.flatnonzero(chosen)


async def series(request: Request) -> Response:
    """The loop only takes a census, and describes one page."""
    query, bridge = Search.of(request), Bridge.of(request)
    engine = bridge.service.engine

    def describe(names: list[str]) -> list[dict[str, Any]]:
        found = ranking.summaries(bridge.service, names)
        for summary in found if query.recent else ():
            summary["recent"] = engine.series(summary["series"]).values(query.recent)
        return found

    troubles = await bridge.call(engine.troubles)
    places = query.places_in(troubles.census)
    if query.picks_names:
        places = places[
            await query.admits(bridge, [*map(troubles.census.names.__getitem__, places.tolist())])
        ]
    names = await run_in_threadpool(
        ranking.worst_first, troubles, places, query.page.stop, query.kind == "breach"
    )
    return reply({"total": len(places), "series": await bridge.call(lambda: describe(names[query.page]))})


async def rejections(request: Request) -> Response:
    query, bridge = Filter.of(request), Bridge.of(request)
    feeds = await refused_feeds(bridge, bridge.service.refusals, query)
    feeds.sort(key=partial(rank_of_feed, time.time()))
    return reply({"total": len(feeds), "feeds": feeds[query.page]})


async def refused_feeds(bridge: Bridge, refusals: Refusals, query: Filter) -> list[dict[str, Any]]:
    feeds = await bridge.call(refusals.listed)
    return [feeds[k]._asdict() for k in await query.admits(bridge, [f.series or f.reason for f in feeds])]


def rank_of_feed(now: float, feed: dict[str, Any]) -> tuple[bool, int, float]:
    """Those that are still being rejected come first, and each lot by its count."""
    return now - feed["last"] > STILL_REJECTED, -feed["rejected"], -feed["last"]


ROUTES = [Route("/api/series", series), Route("/api/rejections", rejections)]
