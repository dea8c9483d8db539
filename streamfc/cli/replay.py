import sys
from typing import Annotated

import typer

from streamfc.cli.flags import RuleFlags
from streamfc.cli.options import File, prepare_engine


def replay(
    file: File,
    rule: RuleFlags,
    alerts: Annotated[bool, typer.Option("--alerts", help="Print the alerts instead.")] = False,
) -> None:
    """Run the daemon's engine over a file, printing one forecast message a line."""
    from streamfc.cli.faults import FaultReport
    from streamfc.engine.engine import Engine, Outcome
    from streamfc.fitting.refit import refit
    from streamfc.wire.files import read_file
    from streamfc.wire.messages import encode
    from streamfc.wire.output import forecast_messages

    def show(outcome: Outcome) -> None:
        messages = outcome.alerts if alerts else forecast_messages(engine.table, outcome.forecasts)
        sys.stdout.buffer.writelines(encode(message) + b"\n" for message in messages)

    prepare_engine()
    engine, report = Engine(rule.rules(), refit), FaultReport(file)
    for collected in read_file(file):
        report.add(len(collected), collected.faults)
        for outcome in engine.process(collected.batch()):
            show(outcome)
            report.add(0, (r.at(collected.positions) for r in outcome.rejections))
        sys.stdout.buffer.flush()
    for outcome in engine.finish():
        show(outcome)
        report.add(0, outcome.rejections)
    report.finish()
