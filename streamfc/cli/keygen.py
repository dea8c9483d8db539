import sys
from pathlib import Path
from typing import Annotated

import typer


def keygen(name: Annotated[Path, typer.Argument(help="Writes NAME.key, the secret, and NAME.pub.")]) -> None:
    """Make a CURVE key pair for a daemon or a client, and print its public key."""
    from streamfc.keys import write_pair

    print(write_pair(name))
    print(f"wrote {name}.key (keep it secret) and {name}.pub", file=sys.stderr)
