"""What `forecast`, `fit` and `backtest` share: a file as whole series, progress, and output."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from streamfc.cli.faults import FaultReport
from streamfc.cli.flags import Format, RuleFlags
from streamfc.cli.options import prepare_engine
from streamfc.engine.rules import RuleBook
from streamfc.errors import UserError
from streamfc.offline.series import Task, gather
from streamfc.wire.collector import Collector
from streamfc.wire.files import read_file
from streamfc.wire.tabular import Row, columns, write_csv

T = TypeVar("T")


def load_tasks(file: Path, flags: RuleFlags, only: str, report: FaultReport) -> list[Task]:
    def pieces() -> Iterator[Collector]:
        for collected in read_file(file):
            report.add(len(collected), collected.faults)
            yield collected

    prepare_engine()
    book, everything = RuleBook(flags.rules()), gather(pieces())
    report.require_some()
    chosen = [series for series in everything if series.name == only or fnmatchcase(series.name, only)]
    if not chosen:
        raise UserError(f"no series matches {only!r}; {file} holds {some_names(s.name for s in everything)}")
    return [(series, book.rules[book.index_of(series.name)]) for series in chosen]


def require_one_to_plot(tasks: Sequence[Task]) -> None:
    if len(tasks) > 1:
        raise UserError(
            f"--plot draws one series; pick one with --only: {some_names(s.name for s, _ in tasks)}"
        )


def some_names(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(map(repr, listed[:5])) + (f" and {len(listed) - 5:,} more" if len(listed) > 5 else "")


def with_progress(results: Iterable[T], count: int, doing: str) -> list[T]:
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    with bar:
        return list(bar.track(results, count, description=doing))


def print_rows(rows: list[Row], form: Format) -> None:
    if form == Format.CSV:
        write_csv(rows, dict.fromkeys(title for row in rows for title in row), sys.stdout)
    else:
        print("\n".join(columns(rows)))
