"""Progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn, SpinnerColumn, TimeElapsedColumn

T = TypeVar("T")
LINES_APART = 10.0  # in seconds


def with_progress(results: Iterable[T], count: int, doing: str) -> list[T]:
    with _display(*Progress.get_default_columns(), MofNCompleteColumn()) as bar:
        return list(bar.track(results, count, description=doing))


@contextmanager
def counter(what: str) -> Iterator[Callable[[int], None]]:
    with _display(SpinnerColumn(), f"{{task.completed:,.0f}} {what}", TimeElapsedColumn()) as display:
        task = display.add_task("", total=None)
        yield lambda count: display.update(task, completed=count)


@contextmanager
def share_done(doing: str, is_logged: bool = True) -> Iterator[Callable[[float], None]]:
    """Where there is no terminal, a line is printed now and then instead, if it `is_logged`."""
    due = time.monotonic() + LINES_APART

    def show(share: float) -> None:
        nonlocal due
        display.update(task, completed=share)
        if display.disable and is_logged and time.monotonic() >= due:
            due = time.monotonic() + LINES_APART
            print(f"{doing}: {share:.0%}", file=sys.stderr)

    with _display(*Progress.get_default_columns()) as display:
        task = display.add_task(doing, total=1)
        yield show


@contextmanager
def _display(*columns: str | ProgressColumn) -> Iterator[Progress]:
    """Some versions of rich print an empty line when even a disabled display stops."""
    display = Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    with nullcontext() if display.disable else display:
        yield display
