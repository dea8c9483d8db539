import sys
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from streamfc.cli.flags import ClientFlags, Direction, Format, OutputFormat, Start, Threshold

# A table shows about this many of an outlook's times.
TABLE_ROWS = 15


def outlook(
    daemon: ClientFlags,
    series: Annotated[str, typer.Argument(help="A series' name.")],
    span: Annotated[str, typer.Option(help="How far to look, such as 30d.")] = "7d",
    threshold: Threshold = None,
    direction: Direction = None,
    start: Start = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Look days or weeks ahead for a running daemon's series, and say when it reaches a threshold."""
    with daemon.connect() as client:
        print_outlooks([client.outlook(series, span, threshold, direction, start)], form)


def print_outlooks(outlooks: Sequence[Mapping[str, Any]], form: Format) -> None:
    """Beside CSV, the sentences go to standard error."""
    from streamfc.cli.printing import print_rows
    from streamfc.wire.tabular import forecast_rows, outlook_sentences

    if form == Format.JSON:
        print_rows(outlooks, form)
        return
    rows = [list(forecast_rows(each)) for each in outlooks]
    if form == Format.TABLE:
        rows = [own[:: -max(len(own) // TABLE_ROWS, 1)][::-1] for own in rows]
    print_rows([row for own in rows for row in own], form)
    for each in outlooks:
        print("", *outlook_sentences(each), sep="\n", file=sys.stdout if form == Format.TABLE else sys.stderr)
