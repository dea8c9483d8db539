from streamfc.cli.flags import FileFlags, Format, Only, OutputFormat, RuleFlags, Workers


def forecast(
    file: FileFlags,
    rule: RuleFlags,
    form: OutputFormat = Format.TABLE,
    only: Only = "*",
    workers: Workers = None,
) -> None:
    """Fit each series of a file on all its rows, and forecast it."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.printing import print_rows
    from streamfc.cli.progress import with_progress
    from streamfc.cli.whole_files import load_tasks
    from streamfc.offline.analysis import forecast_only
    from streamfc.offline.parallel import each
    from streamfc.wire.tabular import forecast_rows

    report = FaultReport(file.file)
    tasks = load_tasks(file, rule, only, report)
    results = with_progress(each(forecast_only, tasks, workers), len(tasks), "fitting")
    if form == Format.JSON:
        print_rows([message for message, _ in results], form)
    else:
        print_rows([row | {"model": m["model"]} for m, _ in results for row in forecast_rows(m)], form)
    report.add(0, (rejection for _, rejections in results for rejection in rejections))
    report.finish()
