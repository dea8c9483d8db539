from typing import Annotated

import typer

from streamfc.cli.flags import ClientFlags


def status(
    daemon: ClientFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print the reply to `stats` as it is.")] = False,
) -> None:
    """Print a running daemon's counters."""
    from streamfc.wire.messages import encode

    with daemon.connect() as client:
        stats = client.stats()
    if as_json:
        print(encode(stats).decode())
        return
    for key, value in stats.items():
        shown = (
            ", ".join(f"{k} {_figure(v)}" for k, v in value.items())
            if isinstance(value, dict)
            else _figure(value)
        )
        label = "fit worker pids" if key == "fit_workers" else key.replace("_", " ")
        print(f"{label:<21}{shown or '-'}")


def _figure(value: object) -> str:
    return f"{value:,}" if type(value) is int else "-" if value is None else str(value).strip("[]")
