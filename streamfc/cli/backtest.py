from functools import partial
from typing import Annotated

import typer

from streamfc.cli.flags import FileFlags, Format, Only, OutputFormat, Plot, RuleFlags, Workers


def backtest(
    file: FileFlags,
    rule: RuleFlags,
    skip: Annotated[
        int | None, typer.Option(min=0, help="Steps left unscored; by default, the warming.")
    ] = None,
    form: OutputFormat = Format.TABLE,
    only: Only = "*",
    plot: Plot = None,
    workers: Workers = None,
) -> None:
    """Score every forecast that the daemon would have made, by lead, beside naive forecasts."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.printing import print_rows
    from streamfc.cli.progress import with_progress
    from streamfc.cli.whole_files import load_tasks, require_one_to_plot
    from streamfc.offline.parallel import each
    from streamfc.offline.rolling import run_backtest
    from streamfc.wire.tabular import Row

    report = FaultReport(file.file)
    tasks = load_tasks(file, rule, only, report)
    if plot:
        require_one_to_plot(tasks)
    results = with_progress(each(partial(run_backtest, skip=skip), tasks, workers), len(tasks), "replaying")
    rows: list[Row] = [{"series": result.series, **score} for result in results for score in result.scores]
    if form == Format.TABLE:
        print("\n\n".join(map(str, results)))
    else:
        print_rows(rows, form)
    report.add(0, (rejection for result in results for rejection in result.rejections))
    report.finish()
    if plot:
        results[0].plot(plot)
