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
# Thanos answers 409 to samples that are out of order or already there, where Prometheus answers 400.
ABOUT_THE_SAMPLES = (400, 409, 422)
MOST_SAMPLES = 100_000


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
        self._most = MOST_SAMPLES  # in a request; it is halved each time that one is too large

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
            for labels, gauges in gauges_of(
                readings, leads, with_ended=False, legacy_names=self._settings.legacy_names
            ):
                writer.add(labels, gauges)
            done = 0
            while done < len(writer):
                done += self._send(writer, done, min(len(writer) - done, self._most))

    def _send(self, writer: RequestWriter, first: int, count: int) -> int:
        """Return how many samples are done with: none if they are to be sent again, fewer at a time.

        A refusal of these samples costs only them. Any other failure ends the round.
        """
        body, delays = writer.body(slice(first, first + count)), iter(RETRY_DELAYS)
        while True:
            try:
                self._caller.request(self._caller.url, body, HEADERS)
                self._counts["samples"] += count
                return count
            except RequestError as error:
                if error.status == 413 and count > 1:
                    self._most = count // 2
                    return 0
                if error.status in ABOUT_THE_SAMPLES:
                    self._counts["failures"] += 1
                    self._log_failure(host=self._caller.host, reason=error.in_full)
                    return count
                delay = next(delays, None) if error.may_pass else None
                if delay is None or self.stopped.wait(
                    max(delay, min(error.retry_after, self._settings.every))
                ):
                    self._most = MOST_SAMPLES if error.status == 413 else self._most
                    raise RequestError(error.in_full) from None

    def _call(self, function: Callable[[], T]) -> T:
        return self._process.mailbox.call(function).result(TIMEOUT)
