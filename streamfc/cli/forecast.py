import sys
from functools import partial
from typing import Annotated

from typer import Option

from streamfc.cli.flags import (
    Direction,
    FileFlags,
    Format,
    Only,
    OutputFormat,
    RuleFlags,
    Start,
    Threshold,
    Workers,
)
from streamfc.errors import UserError


def forecast(
    file: FileFlags,
    rule: RuleFlags,
    form: OutputFormat = Format.TABLE,
    only: Only = "*",
    workers: Workers = None,
    span: Annotated[str | None, Option(help="Give the outlook over this long instead, such as 30d.")] = None,
    threshold: Threshold = None,
    direction: Direction = None,
    start: Start = None,
) -> None:
    """Fit each series of a file on all its rows, and forecast it."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.outlook import print_outlooks
    from streamfc.cli.printing import print_rows
    from streamfc.cli.progress import with_progress
    from streamfc.cli.whole_files import load_tasks
    from streamfc.offline.analysis import forecast_only, outlook_only
    from streamfc.offline.parallel import each
    from streamfc.outlook import OutlookRequest
    from streamfc.wire.tabular import forecast_rows

    report = FaultReport(file.file)
    asked = {"span": span, "threshold": threshold, "direction": direction, "start": start}
    asked = {key: value for key, value in asked.items() if value is not None}
    work = partial(outlook_only, OutlookRequest.parse(asked)) if asked else forecast_only
    tasks = load_tasks(file, rule, only, report)
    results = with_progress(each(work, tasks, workers), len(tasks), "fitting")
    if asked:
        failures = [f"{m['series']}: {m['error']}" for m, _ in results if "error" in m]
        if failures and len(failures) == len(results):
            raise UserError(failures[0])
        print_outlooks([message for message, _ in results if "error" not in message], form)
        sys.stderr.writelines(f"no outlook for {failure}\n" for failure in failures)
    elif form == Format.JSON:
        print_rows([message for message, _ in results], form)
    else:
        print_rows([row | {"model": m["model"]} for m, _ in results for row in forecast_rows(m)], form)
    report.add(0, (rejection for _, rejections in results for rejection in rejections))
    report.finish()
