"""The `streamfc` command."""

import io
import os
import sys
from typing import Annotated

import typer

from streamfc._startup import prepare_process
from streamfc.cli import (
    accuracy,
    backtest,
    backup,
    changing_rules,
    check,
    cluster,
    demo,
    feedback,
    fit,
    forecast,
    keygen,
    load,
    outlook,
    replay,
    run,
    schema,
    send,
    series,
    silence,
    status,
    watch,
)
from streamfc.cli.flags import with_flags
from streamfc.errors import PassingError, UserError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    *(demo.demo, run.run, send.send, load.load, watch.watch, status.status, outlook.outlook, silence.silence),
    *(accuracy.accuracy, replay.replay, forecast.forecast, fit.fit, backtest.backtest),
    *(
        series.list_series,
        series.describe,
        series.refit,
        series.reset,
        series.delete,
        backup.backup,
        keygen.keygen,
    ),
    *(feedback.problems, feedback.feedback, check.check, changing_rules.reload, check.compile_kernels),
    *(cluster.worker, cluster.bridge, cluster.move, schema.schema),
):
    app.command(command.__name__.partition("_")[0])(with_flags(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("streamfc", version("streamfc"))
        raise typer.Exit


@app.callback()
def _streamfc(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Streaming Box-Jenkins forecasts: observations in, forecasts and limits out."""


def main() -> None:
    prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack ψ, or a series' name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="streamfc")
    except (UserError, TimeoutError) as error:
        print(f"streamfc: {error}", file=sys.stderr)
        sys.exit(os.EX_TEMPFAIL if isinstance(error, PassingError) else 2)
