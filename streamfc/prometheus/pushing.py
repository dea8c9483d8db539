"""Pushing the gauges by remote write, a few series at a time, from a thread of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from streamfc._globs import matcher
from streamfc.config import Push
from streamfc.daemon.engine_process import EngineProcess
from streamfc.daemon.mailbox import BusyError
from streamfc.endpoints import Caller, RequestError
from streamfc.logs import LimitedLog
from streamfc.prometheus.gauges import Readings, gauges_of, in_calls
from streamfc.wire.remote_write import HEADERS, RequestWriter

T = TypeVar("T")
TIMEOUT = 30.0
# There is no queue: after these waits the round is given up, and the next one sends fresh values.
RETRY_DELAYS = (0.5, 2)


@contextmanager
def pushing(process: EngineProcess) -> Iterator[None]:
    assert process.config.metrics.push
    pusher = _Pusher(process, process.config.metrics.push)
    thread = threading.Thread(target=pusher.run, name="push", daemon=True)
    thread.start()
    try:
        yield
    finally:
        pusher.stopped.set()
        thread.join(1)


class _Pusher:
    def __init__(self, process: EngineProcess, settings: Push) -> None:
        self._process, self._settings, self._caller = process, settings, Caller(settings, TIMEOUT)
        self._counts, self._matches = process.health.pushes, matcher(settings.series)
        self._log_failure, self.stopped = LimitedLog("gauges were not pushed"), threading.Event()

    def run(self) -> None:
        wait = 0.0
        while not self.stopped.wait(wait):
            began = time.monotonic()
            try:
                self._round()
            except (RequestError, BusyError, TimeoutError) as error:
                self._counts["failures"] += 1
                self._log_failure(host=self._caller.host, reason=str(error) or "the daemon was too busy")
            self._counts["seconds"] = round(time.monotonic() - began, 3)
            wait = max(began + self._settings.every - time.monotonic(), 0.0)

    def _round(self) -> None:
        engine, leads = self._process.service.engine, self._process.config.metrics.leads
        names = [name for name in self._call(engine.status_snapshot).names if name and self._matches(name)]
        for some in in_calls(engine, names):
            if self.stopped.is_set():
                return
            readings, writer = self._call(partial(Readings.of, engine, some)), RequestWriter(time.time())
            for labels, gauges in gauges_of(readings, leads, with_ended=False):
                writer.add(labels, gauges)
            if len(writer):
                self._send(writer)

    def _send(self, writer: RequestWriter) -> None:
        """A refusal of these samples costs only them. Any other failure ends the round."""
        body = writer.body()
        for delay in (*RETRY_DELAYS, None):
            try:
                self._caller.request(self._caller.url, body, HEADERS)
                self._counts["samples"] += len(writer)
                return
            except RequestError as error:
                reason = f"{error} {error.body[:300].decode(errors='replace')}".strip()
                if error.status == 400:
                    self._counts["failures"] += 1
                    self._log_failure(host=self._caller.host, reason=reason)
                    return
                if not error.may_pass or delay is None or self.stopped.wait(delay):
                    raise RequestError(reason) from None

    def _call(self, function: Callable[[], T]) -> T:
        return self._process.mailbox.call(function).result(TIMEOUT)
