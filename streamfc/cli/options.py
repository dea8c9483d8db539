"""Options and set-up that several commands share."""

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


def prepare_engine() -> None:
    """Set up logging, and have a first compilation say what it is doing."""
    from streamfc._compiled import can_cache, on_first_compilation
    from streamfc.logs import configure_logs, log

    def announce() -> None:
        if can_cache():
            log.info("compiling the numerical kernels; later starts use the cache")
        else:
            log.warning(
                "compiling the numerical kernels, as at every start: set NUMBA_CACHE_DIR to a writable folder"
            )

    configure_logs()
    on_first_compilation(announce)
