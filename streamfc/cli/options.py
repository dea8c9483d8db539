"""Options and set-up that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

File = Annotated[
    Path,
    typer.Argument(
        help="CSV, JSON, a workbook or Parquet, perhaps zipped; - is standard input.", show_default=False
    ),
]
ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", help="A TOML configuration file.")]


def prepare_engine(note_progress: Callable[[float], None] = lambda share: None) -> None:
    """Set up logging, and have a first start compile on every core, and say how far it has got."""
    from streamfc.cli.compiling import compile_when_needed
    from streamfc.logs import configure_logs

    configure_logs()
    compile_when_needed(note_progress)
