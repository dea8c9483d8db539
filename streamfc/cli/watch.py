import math
import sys
import time
from typing import Annotated

import typer

from streamfc.cli.flags import ClientFlags


def watch(
    daemon: ClientFlags,
    glob: Annotated[str, typer.Argument(help="Which series to follow.")] = "*",
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many forecasts.")] = None,
    current: Annotated[bool, typer.Option(help="Start with each series' current forecast.")] = True,
) -> None:
    """Follow forecasts: a live table on a terminal, JSON lines in a pipe."""
    from streamfc.cli.board import Board
    from streamfc.wire.messages import encode

    left = count or math.inf
    with daemon.connect() as client:
        subscription = client.subscribe(glob, current=current)
        if sys.stdout.isatty():
            with Board(client, glob) as board:
                while left:
                    left -= board.follow(subscription, time.monotonic() + 0.2, left)
            return
        print(f"watching {glob}", file=sys.stderr)
        while left:
            try:
                if (message := subscription.poll(0)) is None:
                    sys.stdout.buffer.flush()
                    message = next(subscription)
            except TimeoutError as error:
                print(f"{error}; still waiting", file=sys.stderr)
            else:
                sys.stdout.buffer.write(encode(message) + b"\n")
                left -= 1
