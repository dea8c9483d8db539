import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfc.cli.flags import FileFlags, Format, RuleFlags
from streamfc.cli.options import prepare_engine

if TYPE_CHECKING:
    from streamfc.rules import Rule

_PROBLEM_TITLES = ["id", "group", "time", "state", "alerts", "first", "summary"]


def replay(
    file: FileFlags,
    rule: RuleFlags,
    alerts: Annotated[bool, typer.Option("--alerts", help="Print the alerts instead.")] = False,
    problems: Annotated[
        bool, typer.Option("--problems", help="Print the problems that the alerts make instead.")
    ] = False,
    form: Annotated[
        Format, typer.Option("--format", help="JSON lines, or a row for each lead.")
    ] = Format.JSON,
) -> None:
    """Run the daemon's engine over a file, printing one forecast message a line."""
    from streamfc import grouping
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.printing import StreamPrinter
    from streamfc.config import load_config
    from streamfc.engine import Engine, Outcome, Scope
    from streamfc.fitting.refit import refit
    from streamfc.outlook import look
    from streamfc.wire.dropped_labels import LabelDropper
    from streamfc.wire.output import forecast_messages

    def show(outcome: Outcome) -> None:
        messages = outcome.alerts if alerts else forecast_messages(outcome.forecasts)
        if problems:
            logged.extend(outcome.alerts)
        else:
            printer.print(messages if form == Format.JSON else (_dated if alerts else _by_lead)(messages))
        for event in outcome.events:
            print(f"{file.file}, series {event['series']}: {event['summary']}", file=sys.stderr)

    prepare_engine()
    rules, config, logged = rule.rules(), load_config(rule.config), list[dict[str, Any]]()
    printer = StreamPrinter(form, _PROBLEM_TITLES if problems else _titles(rules, alerts, form))
    engine, report = Engine(rules, refit, look), FaultReport(file.file)
    drop_labels = LabelDropper(config.ingest.drop_labels)
    for collected in file.read(rule.config):
        drop_labels(collected)
        report.add(len(collected), collected.faults)
        for outcome in engine.process(collected.batch(), scope=Scope(collected.labels)):
            show(outcome)
            report.add(0, (r.at(collected.positions) for r in outcome.rejections))
        sys.stdout.flush()
    for outcome in engine.finish():
        show(outcome)
        report.add(0, outcome.rejections)
    if problems:
        members = grouping.members_from(engine, config.problems.by, logged)
        found = grouping.problems_among(members, config.problems.wait)
        rows = (each | {"time": each["onset"], "first": " ".join(each["first"])} for each in found)
        printer.print(found if form == Format.JSON else _dated(rows))
    report.finish()


def _dated(alerts: Iterable[dict[str, Any]]) -> Iterator[dict[str, object]]:
    from streamfc._times import iso_time

    return (alert | {"time": None if alert["time"] is None else iso_time(alert["time"])} for alert in alerts)


def _by_lead(messages: Iterable[dict[str, Any]]) -> Iterator[dict[str, object]]:
    from streamfc.wire.tabular import forecast_rows

    return (row | {"n": m["n"], "value": m["value"]} for m in messages for row in forecast_rows(m))


def _titles(rules: "list[Rule]", alerts: bool, form: Format) -> list[str]:
    if alerts and form == Format.TABLE:
        return ["series", "time", "seq", "kind", "state", "score", "summary"]
    levels = dict.fromkeys(level for rule in rules for level in rule.level_names)
    limits = [f"{side}_{level}" for level in levels for side in ("lower", "upper")]
    return [
        "series",
        *(
            ["seq", "kind", "state", "summary", "time", "score"]
            if alerts
            else ["n", "value", "lead", "time", "forecast", *limits]
        ),
    ]
