"""The commands that list, describe, refit, reset and delete series."""

import sys
from typing import Annotated

import typer

from streamfc.cli.flags import ClientFlags, Format, OutputFormat
from streamfc.errors import UserError

Glob = Annotated[str, typer.Argument(help="A series' name, or a glob.")]


def list_series(daemon: ClientFlags, glob: Glob = "*", form: OutputFormat = Format.TABLE) -> None:
    """List a running daemon's series."""
    from streamfc._times import iso_time
    from streamfc.cli.printing import print_rows

    with daemon.connect() as client:
        rows = sorted(client.series(glob), key=lambda row: row["series"])
    if form != Format.JSON:
        rows = [row | {"time": None if row["time"] is None else iso_time(row["time"])} for row in rows]
    print_rows(rows, form)


def describe(daemon: ClientFlags, series: Annotated[str, typer.Argument(help="A series' name.")]) -> None:
    """Print a series' model, rule and history, as JSON."""
    import orjson

    with daemon.connect() as client:
        print(orjson.dumps(client.request("describe", series=series), option=orjson.OPT_INDENT_2).decode())


def refit(daemon: ClientFlags, glob: Glob) -> None:
    """Have series fitted again."""
    _command(daemon, "refit", glob, "queued for a fit")


def reset(daemon: ClientFlags, glob: Glob) -> None:
    """Make series forget their history and models."""
    _command(daemon, "reset", glob, "reset")


def delete(daemon: ClientFlags, glob: Glob) -> None:
    """Delete series. A later observation starts one anew."""
    _command(daemon, "delete", glob, "deleted")


def _command(daemon: ClientFlags, op: str, glob: str, done: str) -> None:
    with daemon.connect() as client:
        names = [row["series"] for row in client.series(glob)]
        names = [glob] if glob in names else names  # A name that looks like a glob means itself alone.
        if not names:
            raise UserError(f"no series matches {glob!r}")
        for start in range(0, len(names), 500):
            client.request(op, series=names[start : start + 500])
    print(f"{len(names):,} series {done}", file=sys.stderr)
