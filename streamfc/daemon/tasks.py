"""What the workers do next: users' requests for outlooks first, and then fits and outlooks in turn."""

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
from streamfc.engine import FitJob, OutlookJob, Result
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer, look

MOST_REQUESTS = 64
# After this many requests for outlooks in a row, a fit or an outlook that the engine needs has a turn.
REQUESTS_IN_A_ROW = 4
# A fit is brief if the series has up to this many steps, and no links.
BRIEF_STEPS = 256
# Between two batches, results are applied for about this many seconds. With so many left, the workers wait.
APPLYING, MOST_RESULTS = 0.003, 64
Answer = Future[dict[str, Any]]


class TaskQueue:
    def __init__(self, service: Service) -> None:
        self._service, self._engine = service, service.engine
        self._requests: deque[tuple[str, OutlookRequest, Answer]] = deque()
        self._submitted, self._is_running_submitted = deque[Task](), False
        self._results: deque[Callable[[], None]] = deque()  # to be applied
        self._questions = deque[Task]()  # about the record
        self._answered = 0  # requests in a row

    def __len__(self) -> int:
        asked = len(self._requests) + len(self._questions) + len(self._submitted)
        return asked + (0 if self._is_held else len(self._engine.jobs))

    @property
    def _is_held(self) -> bool:
        """Whether the engine's own work must wait for the store, or for the loop."""
        return bool(self._service.error) or len(self._results) >= MOST_RESULTS

    @property
    def has_results(self) -> bool:
        return bool(self._results)

    def ask(self, name: str, request: OutlookRequest) -> Answer:
        """Return the reply to come, which has a series' `outlook`. It is completed on the loop."""
        queries.find(self._engine, name)
        if len(self._requests) >= MOST_REQUESTS:
            raise BusyError(f"{MOST_REQUESTS} outlooks are already waiting")
        self._requests.append((name, request, future := Answer()))
        return future

    def require_none_submitted(self) -> None:
        if self._submitted or self._is_running_submitted:
            raise BusyError("other rules are being tried just now")

    def submit(
        self, work: Callable[[], Any], done: Callable[[Any], None], failed: Callable[[str], None]
    ) -> None:
        """Have a worker do this, in turn with the requests for outlooks."""

        def finished(result: tuple[Any, str]) -> None:
            self._is_running_submitted = False
            failed(result[1]) if result[1] else done(result[0])

        self._submitted.append(Task(partial(_guarded, work), finished, lambda why: finished((None, why))))

    def work_out(self, work: Callable[[], Any], reply: Callable[[Any], dict[str, Any]]) -> Answer:
        """Return the reply to come, which is made from what a worker finds."""

        def finished(result: tuple[Any, str]) -> None:
            if future.set_running_or_notify_cancel():
                future.set_exception(UserError(result[1])) if result[1] else future.set_result(
                    reply(result[0])
                )

        if len(self._questions) >= MOST_REQUESTS:
            raise BusyError(f"{MOST_REQUESTS} questions about the record are already waiting")
        future = Answer()
        self._questions.append(Task(partial(_guarded, work), finished, lambda why: finished((None, why))))
        return future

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
        def done(result: dict[str, Any] | str) -> None:
            if isinstance(result, str):
                future.set_exception(UserError(result))
            else:
                future.set_result({"outlook": result})

        while self._requests:
            name, request, future = self._requests.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    past = self._engine.jobs.outlook_job(queries.find(self._engine, name).name)
                except UserError as error:
                    future.set_exception(error)
                    continue
                self._answered += 1
                return Task(partial(_answer, past, request), done, done)
        if self._questions:
            self._answered += 1
            return self._questions.popleft()
        if self._submitted:
            self._answered, self._is_running_submitted = self._answered + 1, True
            return self._submitted.popleft()
        return None


def _guarded(work: Callable[[], Any]) -> tuple[Any, str]:
    try:
        return work(), ""
    except Exception as error:
        return None, str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


def _answer(past: OutlookJob, request: OutlookRequest) -> dict[str, Any] | str:
    """Return an outlook, or why there is none."""
    try:
        return answer(past, request)
    except Exception as error:
        return str(error) if isinstance(error, UserError) else f"no outlook: {type(error).__name__}: {error}"
