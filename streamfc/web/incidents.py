"""The log of alerts as incidents, each an alert with its ending, for the overview's timeline."""

import asyncio
import math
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
from streamfc.daemon.service import Service
from streamfc.engine import ALERTS, Alert, AlertingSeries
from streamfc.errors import UserError
from streamfc.store.alert_log import MOST_ALERTS
from streamfc.web.filters import ListFilter, with_labels
from streamfc.web.loop_proxy import LoopProxy, reply
from streamfc.wire.fields import EARLIEST, LATEST
from streamfc.wire.shapes import AlertKind

ALERTS_A_CALL = 1000
# A value that comes more than this many steps after its time is backfilled.
BACKFILLED = 2


def began(alert: Alert, step: float) -> float:
    """Date an alert, as it was when it fired: by that moment, or if its value was backfilled, by the value.

    A month's value is stamped long before it can come, so lateness is counted in steps.
    """
    since, own = alert["since"] or 0.0, alert["time"]
    is_backfilled = (
        own is not None and alert["kind"] != "stale" and since - own > BACKFILLED * np.nan_to_num(step)
    )
    return float(own if is_backfilled else since)


@dataclass(slots=True)
class Incident:
    id: int
    series: str
    kind: str
    since: float
    began: float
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
            while logged := await proxy.call(partial(_logged_after, proxy.service, self._last)):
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

    def _take(self, logged: list[tuple[int, bytes, float]]) -> None:
        for number, text, step in logged:
            alert, self._last = orjson.loads(text), number
            self._ids.append(number)
            key = alert["series"], alert["kind"]
            if earlier := self._open.pop(key, None):
                earlier.state, earlier.score = "resolved", alert.get("score", earlier.score)
            if alert["state"] == "firing":
                details = alert["summary"], alert.get("score"), alert.get("silenced", False)
                times = alert["since"] or 0.0, began(alert, step)
                self._all[number] = self._open[key] = Incident(number, *key, *times, *details)
        for number in [number for number in self._all if number < self._ids[0]]:
            gone = self._all.pop(number)
            if gone.state == "firing":
                del self._open[gone.series, gone.kind]


def _logged_after(service: Service, last: int) -> list[tuple[int, bytes, float]]:
    """Return the next alerts of the log, each with its id and its series' step."""
    engine = service.engine
    return [
        (number, text, engine.series(name).step if name in engine.names else math.nan)
        for number, name, text in service.alert_log.after(last, ALERTS_A_CALL)
    ]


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
    found = [each for each in known if start <= each.began <= end and query.kind in (None, each.kind)]
    if query.picks_names:
        found = [found[k] for k in await query.admits(proxy, [each.series for each in found])]
    answer = await run_in_threadpool(_answer, query, found, start, end)
    listed = await proxy.call(partial(_as_silenced_now, proxy.service, answer["incidents"]))
    return reply(answer | {"incidents": await with_labels(proxy, listed)})


def _as_silenced_now(service: Service, listed: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A resolved one keeps what it was when it fired."""
    now, covers = time.time(), service.silences.covers
    return [each | {"silenced": covers(each, now)} if each["state"] == "firing" else each for each in listed]


def _answer(query: IncidentFilter, found: list[Incident], start: float, end: float) -> dict[str, Any]:
    by_score = query.order == "score"
    found.sort(key=lambda each: ((each.score or 0) * by_score, each.began, each.id), reverse=True)
    counts = {
        kind: np.histogram([each.began for each in found if each.kind == kind], query.bins, (start, end))[0]
        for kind in ALERTS
    }
    listed = [*map(asdict, found[query.page])]
    return {"start": start, "end": end, "total": len(found), "counts": counts, "incidents": listed}


ROUTES = [Route("/api/incidents", incidents)]
