"""The commands for whoever is on call: problems, and verdicts on alerts."""

import sys
from typing import Annotated

from typer import Argument, Option

from streamfc.cli.flags import ClientFlags, Format, OutputFormat
from streamfc.errors import UserError

VERDICTS = ("intended", "false", "true", "undo")


def problems(
    daemon: ClientFlags,
    resolved: Annotated[bool, Option("--resolved", help="List those that are over instead.")] = False,
    form: OutputFormat = Format.TABLE,
) -> None:
    """List the problems that are firing, each with its members in order of onset."""
    from streamfc._times import iso_time
    from streamfc.cli.printing import print_rows

    with daemon.connect() as client:
        found = client.request("problems", state="resolved" if resolved else "firing")["problems"]
    rows = [
        {"problem": each["id"], "rank": f"{'=' * member['tied']}{member['rank']}"}
        | {"onset": iso_time(member["onset"])}
        | {key: member[key] for key in ("series", "alert", "state", "summary")}
        for each in found
        for member in each["members"]
    ]
    print_rows(found if form == Format.JSON else rows, form)


def feedback(
    daemon: ClientFlags,
    alert: Annotated[
        str | None,
        Argument(help="An alert's id; for undo, also a series. Without one, count verdicts by rule."),
    ] = None,
    verdict: Annotated[str | None, Argument(help="intended, false, true or undo.")] = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Say that an alert was intended, false or true, or take that back."""
    from streamfc.cli.printing import print_rows

    if alert is not None and verdict not in VERDICTS:
        raise UserError(f"after the alert's id, give one of: {', '.join(VERDICTS)}")
    with daemon.connect() as client:
        if alert is None:
            print_rows([{"rule": rule} | own for rule, own in client.stats()["verdicts"].items()], form)
            return
        target = {"id": int(alert)} if alert.isdecimal() else {"series": alert}
        reply = client.request("feedback", verdict=verdict, **target)
    needs = f"now needs a score of {reply['least_score']:.3g}" if reply["least_score"] else "follows its rule"
    print(
        f"{'taken back' if verdict == 'undo' else f'noted as {verdict}'}; {reply['series']} {needs}",
        file=sys.stderr,
    )
    if "warning" in reply:
        print(f"warning: {reply['warning']}", file=sys.stderr)
