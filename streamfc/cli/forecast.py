from streamfc.cli.flags import Format, Only, OutputFormat, RuleFlags, Workers
from streamfc.cli.options import File


def forecast(
    file: File, rule: RuleFlags, form: OutputFormat = Format.TABLE, only: Only = "*", workers: Workers = None
) -> None:
    """Fit each series of a file on all its rows, and forecast it."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.whole_files import load_tasks, print_rows, with_progress
    from streamfc.offline.analysis import forecast_only
    from streamfc.offline.parallel import each
    from streamfc.wire.messages import encode
    from streamfc.wire.tabular import forecast_rows

    report = FaultReport(file)
    tasks = load_tasks(file, rule, only, report)
    results = with_progress(each(forecast_only, tasks, workers), len(tasks), "fitting")
    if form == Format.JSON:
        print("\n".join(encode(message).decode() for message, _ in results))
    else:
        print_rows([row | {"model": m["model"]} for m, _ in results for row in forecast_rows(m)], form)
    report.add(0, (rejection for _, rejections in results for rejection in rejections))
    report.finish()
