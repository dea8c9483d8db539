"""Options and set-up that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamfc.errors import UserError

if TYPE_CHECKING:
    from streamfc.client import Client

File = Annotated[Path, typer.Argument(help="CSV or JSON Lines; - is standard input.", show_default=False)]
ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", help="A TOML configuration file.")]
Timeout = Annotated[float, typer.Option(min=0.1, help="Seconds to wait for the daemon.")]


def prepare_engine() -> None:
    """Set up logging, and have a first compilation say what it is doing."""
    from streamfc._jit import on_first_compilation
    from streamfc.logs import configure_logs, log

    configure_logs()
    on_first_compilation(lambda: log.info("compiling the numerical kernels; later starts use the cache"))


def connect(config_file: Path | None, timeout: float) -> "Client":
    """Return a client of the daemon that this configuration describes."""
    from streamfc.client import Client
    from streamfc.config import load_config

    config = load_config(config_file)
    if not config.control.bind or not config.publish.bind:
        raise UserError("the configuration binds no control or publish socket to connect to")
    control, publish = (
        re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", s.bind[0]) for s in (config.control, config.publish)
    )
    return Client(control, publish, timeout=timeout)
