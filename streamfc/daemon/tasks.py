"""What the workers do next: users' requests first, and then fits and outlooks in turn."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from streamfc.daemon import queries
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.service import Service
from streamfc.daemon.workers import Task
from streamfc.engine import FitJob, Result
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer, look

MOST_REQUESTS = 64
# After this many requests in a row, a fit or an outlook that the engine needs has a turn.
REQUESTS_IN_A_ROW = 4
# A fit is brief if the series has up to this many steps, and no links.
BRIEF_STEPS = 256
# Between two batches, results are applied for about this many seconds. With so many left, the workers wait.
APPLYING, MOST_RESULTS = 0.003, 64
Answer = Future[dict[str, Any]]
Work = Callable[[], Any]


class TaskQueue:
    def __init__(self, service: Service) -> None:
        self._service, self._engine = service, service.engine
        self._requests = deque[Callable[[], Task | None]]()  # Each makes its task when its turn comes.
        self._has_submitted = False
        self._results: deque[Callable[[], None]] = deque()  # to be applied
        self._answered = 0  # requests in a row

    def __len__(self) -> int:
        return len(self._requests) + (0 if self._is_held else len(self._engine.jobs))

    @property
    def _is_held(self) -> bool:
        """Whether the engine's own work must wait for the store, or for the loop."""
        return bool(self._service.error) or len(self._results) >= MOST_RESULTS

    @property
    def has_results(self) -> bool:
        return bool(self._results)

    def ask(self, name: str, request: OutlookRequest) -> Answer:
        """Return the reply to come, which has a series' `outlook` as of its turn."""

        def work() -> Work:
            return partial(
                answer, self._engine.jobs.outlook_job(queries.find(self._engine, name).name), request
            )

        queries.find(self._engine, name)
        return self._request(work, lambda outlook: {"outlook": outlook})

    def work_out(self, work: Work, reply: Callable[[Any], dict[str, Any]]) -> Answer:
        """Return the reply to come, which is made from what a worker finds."""
        return self._request(lambda: work, reply)

    def _request(self, work: Callable[[], Work], reply: Callable[[Any], dict[str, Any]]) -> Answer:
        """The reply is completed on the loop."""

        def make_task() -> Task | None:
            try:
                return _task(work(), done, failed) if future.set_running_or_notify_cancel() else None
            except UserError as error:
                future.set_exception(error)
                return None

        def done(found: Any) -> None:
            future.set_result(reply(found))

        def failed(reason: str) -> None:
            future.set_exception(UserError(reason))

        if len(self._requests) >= MOST_REQUESTS:
            raise BusyError(f"{MOST_REQUESTS} requests for outlooks or records are already waiting")
        future = Answer()
        self._requests.append(make_task)
        return future

    def require_none_submitted(self) -> None:
        if self._has_submitted:
            raise BusyError("other rules are being tried just now")

    def submit(self, work: Work, done: Callable[[Any], None], failed: Callable[[str], None]) -> None:
        """Have a worker do one part of a trial of rules. There is room for it, however many requests wait."""

        def finish(then: Callable[[Any], None], result: Any) -> None:
            self._has_submitted = False
            then(result)

        self._has_submitted = True
        self._requests.append(lambda: _task(work, partial(finish, done), partial(finish, failed)))

    def apply_results(self) -> None:
        end = time.monotonic() + APPLYING
        while self._results and time.monotonic() < end:
            self._results[0]()
            self._results.popleft()

    def next_task(self) -> Task | None:
        if self._answered >= REQUESTS_IN_A_ROW:
            return self._next_own() or self._next_request()
        return self._next_request() or self._next_own()

    def _next_own(self) -> Task | None:
        def done(result: Result) -> None:
            self._results.append(partial(self._service.apply_result, result))

        self._answered = 0
        if self._is_held or (job := self._engine.jobs.take()) is None:
            return None
        work = partial(refit, job) if isinstance(job, FitJob) else partial(look, job)
        is_brief = isinstance(job, FitJob) and len(job.values) <= BRIEF_STEPS and not job.others
        return Task(work, done, lambda reason: done(job.failed(reason)), is_brief)

    def _next_request(self) -> Task | None:
        while self._requests:
            if task := self._requests.popleft()():
                self._answered += 1
                return task
        return None


def _task(work: Work, done: Callable[[Any], None], failed: Callable[[str], None]) -> Task:
    return Task(
        partial(_guarded, work), lambda found: failed(found[1]) if found[1] else done(found[0]), failed
    )


def _guarded(work: Work) -> tuple[Any, str]:
    """Return what it finds, or else why it failed."""
    try:
        return work(), ""
    except Exception as error:
        return None, str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
