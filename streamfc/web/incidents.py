"""The log of alerts as incidents, each an alert with its ending, for the overview's timeline."""

import asyncio
import time
from collections import deque
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import orjson
from pydantic import Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._times import DAY
from streamfc.config import AlertKind
from streamfc.engine import ALERTS, AlertingSeries
from streamfc.errors import UserError
from streamfc.store.alert_log import MOST_ALERTS
from streamfc.web.filters import ListFilter
from streamfc.web.loop_proxy import LoopProxy, reply
from streamfc.wire.fields import EARLIEST, LATEST

ALERTS_A_CALL = 2000


@dataclass(slots=True)
class Incident:
    id: int
    series: str
    kind: str
    since: float
    summary: str
    score: float | None  # an anomaly's highest
    silenced: bool
    state: str = "firing"


class Incidents:
    """A copy of the log that is brought up to date when asked. It holds no more alerts, in about 15 MB."""

    def __init__(self) -> None:
        self._ids = deque[int](maxlen=MOST_ALERTS)  # of the alerts that the log still has
        self._all, self._open = dict[int, Incident](), dict[tuple[str, str], Incident]()
        self._last, self._updating = 0, asyncio.Lock()

    async def current(self, proxy: LoopProxy) -> list[Incident]:
        async with self._updating:
            while logged := await proxy.call(
                partial(proxy.service.alert_log.after, self._last, ALERTS_A_CALL)
            ):
                await run_in_threadpool(self._take, logged)
                if len(logged) < ALERTS_A_CALL:
                    break
            if self._open:
                await run_in_threadpool(self._rescore, await proxy.call(proxy.service.engine.alerting_series))
            return list(self._all.values())

    def _rescore(self, alerting_series: AlertingSeries) -> None:
        """The log has an anomaly's first score, and its highest only once it is resolved."""
        for place, score in zip(
            alerting_series.places.tolist(), alerting_series.scores.tolist(), strict=True
        ):
            if score > 0 and (
                incident := self._open.get((alerting_series.status_snapshot.names[place], "anomaly"))
            ):
                incident.score = score

    def _take(self, logged: list[tuple[int, bytes]]) -> None:
        for number, text in logged:
            alert, self._last = orjson.loads(text), number
            self._ids.append(number)
            key = alert["series"], alert["kind"]
            if earlier := self._open.pop(key, None):
                earlier.state, earlier.score = "resolved", alert.get("score", earlier.score)
            if alert["state"] == "firing":
                details = alert["summary"], alert.get("score"), alert.get("silenced", False)
                self._all[number] = self._open[key] = Incident(number, *key, alert["since"] or 0.0, *details)
        for number in [number for number in self._all if number < self._ids[0]]:
            gone = self._all.pop(number)
            if gone.state == "firing":
                del self._open[gone.series, gone.kind]


class IncidentFilter(ListFilter):
    kind: AlertKind | None = None
    start: float | None = Field(None, ge=EARLIEST, le=LATEST)
    end: float | None = Field(None, ge=EARLIEST, le=LATEST)
    order: Literal["latest", "score"] = "latest"
    bins: int = Field(48, ge=1, le=500)


async def incidents(request: Request) -> Response:
    query, proxy = IncidentFilter.of(request), LoopProxy.of(request)
    end = time.time() if query.end is None else query.end
    start = end - DAY if query.start is None else query.start
    if end - start < 1e-3:
        raise UserError("start must be before end")
    known = await request.app.state.incidents.current(proxy)
    found = [each for each in known if start <= each.since <= end and query.kind in (None, each.kind)]
    if query.picks_names:
        found = [found[k] for k in await query.admits(proxy, [each.series for each in found])]
    return reply(await run_in_threadpool(_answer, query, found, start, end))


def _answer(query: IncidentFilter, found: list[Incident], start: float, end: float) -> dict[str, Any]:
    by_score = query.order == "score"
    found.sort(key=lambda each: ((each.score or 0) * by_score, each.id), reverse=True)
    counts = {
        kind: np.histogram([each.since for each in found if each.kind == kind], query.bins, (start, end))[0]
        for kind in ALERTS
    }
    listed = [*map(asdict, found[query.page])]
    return {"start": start, "end": end, "total": len(found), "counts": counts, "incidents": listed}


ROUTES = [Route("/api/incidents", incidents)]
