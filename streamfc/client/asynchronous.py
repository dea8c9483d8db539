"""The client, for asyncio."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from streamfc.client.client import Client
from streamfc.client.latest import PAUSE, LatestSubscription
from streamfc.client.link import CLIENT_CLOSED
from streamfc.client.subscription import Subscription
from streamfc.errors import UserError
from streamfc.wire.messages import Forecast, Outlook

T = TypeVar("T")


class AsyncClient:
    """A `Client` whose methods are awaited. They run in a thread of its own, in the order of their calls.

    Cancelling a call that has begun does not stop it, so later calls wait for its answer or its timeout.
    """

    def __init__(
        self,
        control: str = "tcp://127.0.0.1:5557",
        publish: str = "tcp://127.0.0.1:5556",
        *,
        timeout: float = 30.0,
        key: Path | str | None = None,
        server_key: Path | str | None = None,
    ) -> None:
        self._is_closed = False
        self._client = Client(control, publish, timeout=timeout, key=key, server_key=server_key)
        self._thread, self._subscriptions = ThreadPoolExecutor(1, "streamfc client"), set[AsyncSubscription]()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, method: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
        if self._is_closed:
            raise UserError(CLIENT_CLOSED)
        return await asyncio.wrap_future(self._thread.submit(partial(method, *arguments, **keywords)))

    async def observe(self, series: str, value: float | None, time: float | str | date | None = None) -> None:
        await self._run(self._client.observe, series, value, time)

    async def observe_arrow(self, table: Any) -> dict[str, Any]:
        return await self._run(self._client.observe_arrow, table)

    async def flush(self) -> list[dict[str, Any]]:
        return await self._run(self._client.flush)

    async def request(self, op: str, **arguments: Any) -> dict[str, Any]:
        return await self._run(self._client.request, op, **arguments)

    async def get(self, series: str) -> Forecast:
        return await self._run(self._client.get, series)

    async def outlook(self, series: str, *arguments: Any, **keywords: Any) -> Outlook:
        return await self._run(self._client.outlook, series, *arguments, **keywords)

    async def accuracy(self, glob: str = "*", **period: str | float) -> list[dict[str, Any]]:
        return await self._run(self._client.accuracy, glob, **period)

    async def stats(self) -> dict[str, Any]:
        return await self._run(self._client.stats)

    async def series(self, glob: str = "*") -> list[dict[str, Any]]:
        return await self._run(list, self._client.series(glob))

    async def subscribe(
        self, glob: str = "*", *, current: bool = True, latest: bool = False, alerts: bool = False
    ) -> "AsyncSubscription":
        """Return what `async for` takes. It has joined the stream by then."""
        source = await self._run(self._client.subscribe, glob, current=current, latest=latest, alerts=alerts)
        self._subscriptions.add(subscription := AsyncSubscription(source, self._subscriptions.discard))
        return subscription

    async def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        for subscription in list(self._subscriptions):
            await subscription.close()
        try:
            await asyncio.wrap_future(self._thread.submit(self._client.close))
        finally:
            self._thread.shutdown(wait=False)


class AsyncSubscription:
    """A wait that is cancelled, as by `asyncio.timeout`, loses no message."""

    def __init__(
        self, source: Subscription | LatestSubscription, on_close: Callable[["AsyncSubscription"], None]
    ) -> None:
        self._source, self._thread = source, ThreadPoolExecutor(1, "streamfc subscription")
        self._on_close, self._is_closed = on_close, False
        self._next: asyncio.Future[Forecast | None] | None = None

    @property
    def missed(self) -> int:
        return self._source.missed

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Forecast:
        while not self._is_closed:
            coming = self._next = self._next or asyncio.wrap_future(
                self._thread.submit(self._source.poll, PAUSE)
            )
            await asyncio.wait([coming])
            if self._next is coming:  # Another task may have taken it.
                self._next = None
                if message := coming.result():
                    return message
        raise StopAsyncIteration

    async def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._on_close(self)
            await asyncio.wrap_future(self._thread.submit(self._source.close))
            self._thread.shutdown(wait=False)
