"""What `forecast`, `fit` and `backtest` share: a file as whole series."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

from streamfc.cli.faults import FaultReport
from streamfc.cli.flags import FileFlags, RuleFlags
from streamfc.cli.options import prepare_engine
from streamfc.errors import UserError
from streamfc.offline.series import SeriesTask, gather, tasks_for
from streamfc.rules import RuleBook
from streamfc.wire.collector import Collector


def load_tasks(file: FileFlags, flags: RuleFlags, only: str, report: FaultReport) -> list[SeriesTask]:
    def pieces() -> Iterator[Collector]:
        for collected in file.read(flags.config):
            report.add(len(collected), collected.faults)
            yield collected

    prepare_engine()
    book, everything = RuleBook(flags.rules()), gather(pieces())
    report.require_some()
    chosen = [series for series in everything if series.name == only or fnmatchcase(series.name, only)]
    if not chosen:
        raise UserError(
            f"no series matches {only!r}; {file.file} holds {some_names(s.name for s in everything)}"
        )
    return tasks_for(chosen, everything, book)


def require_one_to_plot(tasks: Sequence[SeriesTask]) -> None:
    if len(tasks) > 1:
        raise UserError(
            f"--plot draws one series; pick one with --only: {some_names(task.series.name for task in tasks)}"
        )


def some_names(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(map(repr, listed[:5])) + (f" and {len(listed) - 5:,} more" if len(listed) > 5 else "")
