import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfc.cli.options import ConfigFile


def backup(
    target: Annotated[Path, typer.Argument(help="The file to make.")], config: ConfigFile = None
) -> None:
    """Copy the store, consistently, whether or not the daemon is running."""
    from streamfc.config import load_config
    from streamfc.store.backup import back_up

    back_up(Path(load_config(config).store.path), target)
    print(f"wrote {target}, {target.stat().st_size:,} bytes", file=sys.stderr)
