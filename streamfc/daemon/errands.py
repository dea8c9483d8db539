"""What the workers do next: users' questions first, and then fits and outlooks in turn."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from streamfc.daemon import queries
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.service import Service
from streamfc.daemon.workers import Errand
from streamfc.engine import Past, Sighting, Verdict
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import Question, answer, look

MOST_QUESTIONS = 64
# After this many questions in a row, a fit or an outlook that the engine needs has a turn.
QUESTIONS_IN_A_ROW = 4
# A fit is brief if the series has up to this many steps, and no links.
BRIEF_STEPS = 256
# Between two batches, results are applied for about this many seconds. With so many left, the workers wait.
APPLYING, MOST_RESULTS = 0.003, 64
Answer = Future[dict[str, Any]]


class Errands:
    def __init__(self, service: Service) -> None:
        self._service, self._engine = service, service.engine
        self._questions: deque[tuple[str, Question, Answer]] = deque()
        self._results: deque[Callable[[], None]] = deque()  # to be applied
        self._turns, self._answered = deque([self._next_fit, self._next_outlook]), 0

    def __len__(self) -> int:
        return len(self._questions) + (
            0 if self._is_held else len(self._engine.fits) + len(self._engine.lookout)
        )

    @property
    def _is_held(self) -> bool:
        """Whether the engine's own work must wait for the store, or for the loop."""
        return bool(self._service.error) or len(self._results) >= MOST_RESULTS

    @property
    def has_results(self) -> bool:
        return bool(self._results)

    def ask(self, name: str, question: Question) -> Answer:
        """Return the reply to come, which has a series' `outlook`. It is completed on the loop."""
        queries.find(self._engine, name)
        if len(self._questions) >= MOST_QUESTIONS:
            raise BusyError(f"{MOST_QUESTIONS} outlooks are already waiting")
        self._questions.append((name, question, future := Answer()))
        return future

    def apply_results(self) -> None:
        end = time.monotonic() + APPLYING
        while self._results and time.monotonic() < end:
            self._results[0]()
            self._results.popleft()

    def next_errand(self) -> Errand | None:
        if self._answered >= QUESTIONS_IN_A_ROW:
            return self._next_own() or self._next_question()
        return self._next_question() or self._next_own()

    def _next_own(self) -> Errand | None:
        self._turns.rotate()
        self._answered = 0
        return None if self._is_held else self._turns[0]() or self._turns[1]()

    def _next_fit(self) -> Errand | None:
        def done(verdict: Verdict) -> None:
            self._results.append(partial(self._service.apply_fit, verdict))

        if (job := self._engine.fits.next_job()) is None:
            return None
        is_brief = len(job.values) <= BRIEF_STEPS and not job.others
        return Errand(partial(refit, job), done, lambda reason: done(Verdict.failed(job, reason)), is_brief)

    def _next_outlook(self) -> Errand | None:
        def done(sighting: Sighting) -> None:
            self._results.append(partial(self._service.apply_sighting, sighting))

        if (past := self._engine.lookout.next_job()) is None:
            return None
        return Errand(partial(look, past), done, lambda reason: done(Sighting.failed(past, reason)))

    def _next_question(self) -> Errand | None:
        def done(result: dict[str, Any] | str) -> None:
            if isinstance(result, str):
                future.set_exception(UserError(result))
            else:
                future.set_result({"outlook": result})

        while self._questions:
            name, question, future = self._questions.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    past = self._engine.lookout.past(queries.find(self._engine, name).name)
                except UserError as error:
                    future.set_exception(error)
                    continue
                self._answered += 1
                return Errand(partial(_answer, past, question), done, done)
        return None


def _answer(past: Past, question: Question) -> dict[str, Any] | str:
    """Return an outlook, or why there is none."""
    try:
        return answer(past, question)
    except Exception as error:
        return str(error) if isinstance(error, UserError) else f"no outlook: {type(error).__name__}: {error}"
