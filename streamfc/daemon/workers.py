"""Fits and outlooks in other processes, so that no update waits for them."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import zmq

from streamfc._startup import prepare_process
from streamfc.logs import LimitedLog

# A worker that dies is not replaced sooner than this, so one that cannot start costs little.
RESTART_DELAY = 1.0
# Seconds in which a worker must start, which may take a compilation on a busy machine.
LONGEST_START = 1800.0
# While many tasks wait, a worker gets up to this many brief ones at once, and so seldom waits for the loop.
MOST_AT_ONCE = 16


class Task(NamedTuple):
    work: Callable[[], Any]  # It runs in a worker, so it must pickle.
    done: Callable[[Any], None]  # One of these two is then called on the loop.
    failed: Callable[[str], None]
    is_brief: bool = False  # it takes some milliseconds


class Source(Protocol):
    def __len__(self) -> int: ...

    def next_task(self) -> Task | None: ...


def _serve(connection: Connection) -> None:
    """A worker's life, which ends when the daemon's end of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    prepare_process()
    with suppress(OSError):  # If memory runs out, the kernel is to end this process and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    from streamfc.warming import warm_fitter

    warm_fitter()  # A job's time must not include loading or compiling the kernels.
    os.nice(10)  # Only now, or on a busy machine it would take minutes to start.
    with suppress(EOFError, OSError):
        connection.send([])
        while True:
            connection.send([work() for work in connection.recv()])


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # A forked ZeroMQ context is not safe.
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), name="streamfc fit", daemon=True)
        self.process.start()
        theirs.close()
        self.descriptor = self.connection.fileno()
        self.jobs: list[Task] = []
        self.listening = False  # It is waiting for a job, so sending one cannot block the loop.
        self.since = time.monotonic()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


class Workers:
    """Up to `count` processes, started when there is work. Each has one task, or a few brief ones."""

    def __init__(self, count: int, timeout: float, poller: zmq.Poller) -> None:
        self._count, self._timeout, self._poller = count, timeout, poller
        self._workers: list[_Worker] = []
        self._not_before = 0.0
        # These go next, one by one: they were lost together with a worker, or came up among brief ones.
        self._singles = deque[Task]()
        self._log_death = LimitedLog("a fitting worker was lost")

    @property
    def pids(self) -> list[int | None]:
        return [worker.process.pid for worker in self._workers]

    def dispatch(self, tasks: Source) -> None:
        if not (len(tasks) or self._singles):
            return
        for worker in self._workers:
            if worker.listening and (jobs := self._next_jobs(tasks)):
                worker.jobs, worker.listening, worker.since = jobs, False, time.monotonic()
                with suppress(OSError):  # `collect` finds that it has died.
                    worker.connection.send([job.work for job in jobs])
        starting = sum(not worker.listening and not worker.jobs for worker in self._workers)
        if (
            len(tasks) + len(self._singles) > starting
            and len(self._workers) < self._count
            and time.monotonic() >= self._not_before
        ):
            try:
                self._workers.append(_Worker())
                self._poller.register(self._workers[-1].descriptor, zmq.POLLIN)
            except OSError as error:
                self._lost(f"it could not start: {error}")

    def _next_jobs(self, tasks: Source) -> list[Task]:
        if self._singles:
            return [self._singles.popleft()]
        jobs, most = list[Task](), min(len(tasks) // (2 * self._count), MOST_AT_ONCE)
        while job := tasks.next_task():
            (jobs if job.is_brief or not jobs else self._singles).append(job)
            if len(jobs) >= most or not job.is_brief:
                break
        return jobs

    def collect(self, ready: Container[object]) -> None:
        for worker in list(self._workers):
            if worker.descriptor in ready:
                try:
                    results = worker.connection.recv()
                except (EOFError, OSError):
                    self._bury(worker, "the worker died")
                    continue
                jobs, worker.jobs, worker.listening = worker.jobs, [], True
                for job, result in zip(jobs, results, strict=True):
                    job.done(result)
            elif worker.jobs and time.monotonic() - worker.since > self._timeout:
                self._bury(worker, f"the fit took over {self._timeout:g} s")
            elif not (worker.jobs or worker.listening) and time.monotonic() - worker.since > LONGEST_START:
                self._bury(worker, f"its start took over {LONGEST_START:g} s")

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()

    def _bury(self, worker: _Worker, reason: str) -> None:
        self._poller.unregister(worker.descriptor)
        self._workers.remove(worker)
        worker.end()
        self._lost(reason)
        if len(worker.jobs) == 1:
            worker.jobs[0].failed(reason)
        else:
            self._singles += worker.jobs

    def _lost(self, reason: str) -> None:
        self._not_before = time.monotonic() + RESTART_DELAY
        self._log_death(reason=reason)
