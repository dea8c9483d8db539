import math
import sys
import time
from typing import Annotated

import typer

from streamfc.cli.options import ConfigFile, Timeout, connect


def watch(
    glob: Annotated[str, typer.Argument(help="Which series to follow.")] = "*",
    config: ConfigFile = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many forecasts.")] = None,
    timeout: Timeout = 30.0,
) -> None:
    """Follow forecasts: a live table on a terminal, JSON lines in a pipe."""
    from streamfc.cli.board import Board
    from streamfc.wire.messages import encode

    left = count or math.inf
    with connect(config, timeout) as client:
        subscription = client.subscribe(glob)
        if sys.stdout.isatty():
            with Board() as board:
                while left:
                    left -= board.follow(subscription, time.monotonic() + 0.2, left)
            return
        print(f"watching {glob}", file=sys.stderr)
        while left:
            if (message := subscription.poll(0)) is None:
                sys.stdout.buffer.flush()
                message = next(subscription)
            sys.stdout.buffer.write(encode(message) + b"\n")
            left -= 1
