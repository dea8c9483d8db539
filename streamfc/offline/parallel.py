"""One function over many series, on several cores."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from streamfc._machine import available_cores
from streamfc._startup import prepare_process
from streamfc.offline.series import SeriesTask

R = TypeVar("R")
# Starting a process costs about as much as fitting this many values.
VALUES_A_WORKER = 4000


def each(work: Callable[[SeriesTask], R], tasks: Sequence[SeriesTask], workers: int | None) -> Iterator[R]:
    """Yield the results in order. `workers` of None is one a core."""
    worth = sum(len(task.series.observations) + 50 for task in tasks) // VALUES_A_WORKER
    workers = min(workers or available_cores(), worth, len(tasks) - 1)
    yield from map(
        work, tasks[: 1 if workers > 1 else None]
    )  # The first fills the kernels' cache for the rest.
    if workers > 1:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), prepare_process)
        try:
            yield from pool.map(work, tasks[1:], chunksize=min(16, len(tasks) // (8 * workers) + 1))
        finally:
            pool.shutdown(cancel_futures=True)
