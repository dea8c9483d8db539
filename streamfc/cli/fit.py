import sys

from streamfc.cli.flags import FileFlags, Only, Plot, RuleFlags
from streamfc.errors import UserError


def fit(file: FileFlags, rule: RuleFlags, only: Only = "*", plot: Plot = None) -> None:
    """Identify, estimate and check a model of each series, and show the reasoning."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.whole_files import load_tasks, require_one_to_plot
    from streamfc.offline.analysis import analyse

    report = FaultReport(file.file)
    tasks, shown = load_tasks(file, rule, only, report), 0
    if plot:
        require_one_to_plot(tasks)
    for analysis in map(analyse, tasks):
        report.add(0, analysis.rejections)
        if analysis.failure:
            print(f"{analysis.series}: {analysis.failure}", file=sys.stderr)
            continue
        print("\n\n" * bool(shown) + str(analysis))
        shown += 1
        if plot:
            analysis.plot(plot)
    report.finish()
    if not shown:
        raise UserError("no series could be fitted")
