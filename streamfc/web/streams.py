"""Following series by server-sent events."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from typing import Any, Self

import orjson
from pydantic import Field, model_validator
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from streamfc._globs import matcher
from streamfc._schema import Schema
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.operations import OPERATIONS
from streamfc.errors import UserError
from streamfc.web.loop_proxy import LoopProxy
from streamfc.web.stream_queues import QUEUE_BYTES
from streamfc.wire.messages import LOST_ALERTS, encode

KEEP_ALIVE, PATIENCE = 0.9, 30.0
FORECASTS_A_PAGE = 100


class StreamQuery(Schema):
    series: str | None = Field(None, max_length=1024)  # Either may be a name or a glob.
    match: str | None = Field(None, min_length=1, max_length=1024)
    latest: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.series is None) == (self.match is None):
            raise ValueError("a stream takes a series, or a glob as match")
        return self

    @property
    def glob(self) -> str:
        return self.match or self.series or ""

    @property
    def name(self) -> str | None:
        """That of its one series, if it can match no other."""
        return None if re.search(r"[*?[]", self.glob) else self.glob

    @property
    def is_plain(self) -> bool:
        """Whether it only names a `series`. Such a reader expects a forecast as its first event."""
        return self.name is not None and self.match is None and not self.latest


async def stream(request: Request) -> Response:
    query, last = StreamQuery.parse(dict(request.query_params)), request.headers.get("last-event-id", "")
    if not re.fullmatch("[0-9]{0,18}", last):
        raise UserError("Last-Event-ID must be the id of an event of this stream")
    return _Stream(LoopProxy.of(request), query, int(last) if last else None)


class _Stream(StreamingResponse):
    """It counts as open from when it is made, so that many which start together cannot all be let in.

    While it is behind, alerts come from the log and not from the tap.
    """

    def __init__(self, proxy: LoopProxy, query: StreamQuery, last: int | None) -> None:
        self._proxy, self._query, self._queue = proxy, query, proxy.streams.open(query.latest)
        self._loop, self._arrived = asyncio.get_running_loop(), asyncio.Event()
        self._matches, self._cursor = matcher([query.glob]), None if query.name is not None else 0
        self._last, self._is_behind, self._has_passed_over = last, last is not None, False
        self._heard, self._logged = set[str](), set[int]()  # series during the paging; ids of the last page
        self._tap = self._put  # One object, since a tap is removed by its identity.
        super().__init__(self._chunks(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        event_loop = self._proxy.event_loop
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._proxy.streams.close(self._queue)
            event_loop.mailbox.call(
                lambda: event_loop.publisher.remove_tap(self._query.name, self._tap), always=True
            )

    async def _chunks(self) -> AsyncIterator[bytes]:
        """If the workers cannot be asked, it ends, and the reader comes again with its last id."""
        with suppress(BusyError, TimeoutError):
            if self._last is None and not self._query.is_plain:
                with suppress(UserError):  # A bridge may have no way to ask.
                    self._last, self._is_behind = (await self._ask("alerts_since"))["after"], True
                    # Some readers keep an id only if an event comes with it.
                    yield b"event: start\ndata: {}\nid: %d\n\n" % self._last
            await self._proxy.call(self._join)
            while not (self._proxy.closing or self._queue.has_ended):
                if self._is_behind and not self._queue.alerts:
                    await self._catch_up()
                if self._cursor is not None and len(self._queue.events) < FORECASTS_A_PAGE:
                    page = await self._ask(
                        "forecasts", match=self._query.glob, cursor=self._cursor, limit=FORECASTS_A_PAGE
                    )
                    await self._proxy.call(partial(self._take_page, page))
                self._arrived.clear()
                yield self._queue.next_chunk() or b":\n\n" * (not self._queue.has_ended)
                if not (self._queue.size or self._is_behind or self._cursor is not None):
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._arrived.wait(), KEEP_ALIVE)

    async def _ask(self, op: str, **fields: Any) -> dict[str, Any]:
        return await self._proxy.ask(OPERATIONS[op].parse({"op": op, **fields}), PATIENCE)

    def _join(self) -> None:
        name = self._query.name
        self._proxy.event_loop.publisher.add_tap(name, self._tap)
        if name and (body := self._proxy.event_loop.latest(name)):
            self._put("forecast", name, body)

    def _take_page(self, page: dict[str, Any]) -> None:
        for body in map(encode, page["forecasts"]):
            if (name := orjson.loads(body)["series"]) not in self._heard:
                self._add("forecast", name, body)
        self._cursor = page["cursor"]
        if self._cursor is None:
            self._heard.clear()

    async def _catch_up(self) -> None:
        self._has_passed_over = False
        try:
            page = await self._ask("alerts_since", match=self._query.glob, after=self._last)
        except UserError:
            page = {"alerts": [], "after": self._last, "more": False, "lost": True}
        await self._proxy.call(partial(self._take_alerts, page))

    def _take_alerts(self, page: dict[str, Any]) -> None:
        if page["lost"]:
            self._add("lost", "", encode(LOST_ALERTS), None if page["alerts"] else page["after"])
        for alert in page["alerts"]:
            self._add("alert", alert["series"], encode(alert), alert["id"])
        self._logged = {alert["id"] for alert in page["alerts"]} or self._logged
        self._last, self._is_behind = page["after"], page["more"] or self._has_passed_over

    def _put(self, kind: str, series: str, body: bytes) -> None:
        if not self._matches(series):
            return
        if kind != "alert":
            if kind == "forecast" and self._cursor is not None:
                self._heard.add(series)
            self._add(kind, series, body)
        elif (number := orjson.loads(body).get("id")) is None:
            self._add(kind, series, body)
        elif self._is_behind or self._queue.alerts.size > QUEUE_BYTES:
            self._has_passed_over = self._is_behind = True
        elif number not in self._logged:
            self._add(kind, series, body, number)
            self._last = number

    def _add(self, kind: str, series: str, body: bytes, number: int | None = None) -> None:
        """JSON holds no raw line break, so a series' name cannot start an event of its own."""
        event = b"event: %s\ndata: %s\n%s\n" % (kind.encode(), body, b"id: %d\n" % number if number else b"")
        self._proxy.streams.put(self._queue, event, (kind, series), kind in ("alert", "lost"))
        if len(self._queue.events) + len(self._queue.alerts) == 1:
            with suppress(RuntimeError):  # The server has stopped.
                self._loop.call_soon_threadsafe(self._arrived.set)


ROUTES = [Route("/api/stream", stream)]
