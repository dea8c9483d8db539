"""Options and set-up that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[
    Path,
    typer.Argument(help="CSV, JSON or Parquet, perhaps gzipped; - is standard input.", show_default=False),
]
ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", help="A TOML configuration file.")]


def prepare_engine() -> None:
    """Set up logging, and have a first compilation say what it is doing."""
    from streamfc._jit import on_first_compilation
    from streamfc.logs import configure_logs, log

    configure_logs()
    on_first_compilation(lambda: log.info("compiling the numerical kernels; later starts use the cache"))
