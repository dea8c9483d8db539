"""The routes that list series and rejected feeds, worst first."""

import time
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
    """Those that are still being rejected come first, and each lot by its count."""
    query, bridge, now = Filter.of(request), Bridge.of(request), time.time()
    feeds = await bridge.call(bridge.service.refusals.listed)
    feeds = [feeds[k] for k in await query.admits(bridge, [feed.series or feed.reason for feed in feeds])]
    feeds.sort(key=lambda feed: (now - feed.last > STILL_REJECTED, -feed.rejected, -feed.last))
    return reply({"total": len(feeds), "feeds": [feed._asdict() for feed in feeds[query.page]]})


ROUTES = [Route("/api/series", series), Route("/api/rejections", rejections)]
