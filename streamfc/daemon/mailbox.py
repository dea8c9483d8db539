"""How other threads have the loop do something. Only the loop touches the engine, store and sockets."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from streamfc.errors import UserError
from streamfc.store.store import UnwritableError

T = TypeVar("T")
MOST_WAITING = 1000
SECONDS_A_TURN = 0.002


class BusyError(Exception):
    """Too many calls are waiting for the loop."""


def settle(future: Future[T], function: Callable[[], T], *expected: type[Exception]) -> None:
    """Give a future the result of a call, or its error if that is of an expected kind."""
    try:
        future.set_result(function())
    except expected as error:
        future.set_exception(error)


class Mailbox:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()

    def call(self, function: Callable[[], T], always: bool = False) -> Future[T]:
        """`always` is for tidying up, which must not be refused."""
        if len(self._calls) >= MOST_WAITING and not always:
            raise BusyError("the daemon is too busy to answer")
        future: Future[T] = Future()
        self._calls.append((function, future))
        self._wake()
        return future

    def serve(self) -> None:
        deadline = time.monotonic() + SECONDS_A_TURN if self._calls else 0
        while self._calls and time.monotonic() < deadline:
            function, future = self._calls.popleft()
            if future.set_running_or_notify_cancel():
                settle(future, function, UserError, UnwritableError)
        if self._calls:
            self._wake()
