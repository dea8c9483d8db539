"""The commands that prepare a deployment."""

import os
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamfc.cli.changing_rules import shadowed_counters, trial
from streamfc.cli.flags import ClientFlags
from streamfc.cli.options import prepare_engine
from streamfc.errors import UserError, require

if TYPE_CHECKING:
    from streamfc.config import Config


def check(
    daemon: ClientFlags,
    span: Annotated[
        str | None,
        Option(
            "--try",
            help="Also ask the running daemon what these rules would change, over so long, such as 7d.",
        ),
    ] = None,
) -> None:
    """Check a configuration and the files that it names. Without --try, it opens no socket and no store."""
    from streamfc.config import load_config

    settings = load_config(config := daemon.config)
    _check_access(settings)
    if settings.mqtt:
        require("paho", "mqtt")
        from streamfc.mqtt.session import make_client

        make_client(settings.mqtt, settings.mqtt.client_id, "5", keeps_session=False)
    if settings.kafka:
        require("confluent_kafka", "kafka")
    else:
        _check_store(Path(settings.store.path).resolve())
    settings.quotas.check_memory()
    print(f"{config or 'the default configuration'} is valid")
    for line in chain(shadowed_counters(settings), trial(daemon, settings, span) if span else ()):
        print(line, flush=True)


def _check_access(settings: "Config") -> None:
    from streamfc.endpoints import Caller
    from streamfc.keys import public_key, read_key

    settings.require_safe_binding()
    if settings.http.bind:
        settings.http.read_token()
    if settings.security.secret_key_file:
        read_key(settings.security.secret_key_file)
    for client in settings.security.clients:
        public_key(client.key)
    for endpoint in filter(None, [*settings.receivers, settings.metrics.push]):
        Caller(endpoint, 0)


def _check_store(path: Path) -> None:
    if not path.parent.is_dir() or path.is_dir():
        raise UserError(
            f"store.path: {path} is a folder"
            if path.is_dir()
            else f"store.path: there is no folder {path.parent}"
        )
    if not os.access(path.parent, os.W_OK):
        print(f"note: this user cannot write in {path.parent}, as the daemon must")


def compile_kernels() -> None:
    """Compile the numerical kernels now, so that no start has to."""
    prepare_engine()
    from streamfc.cli.compiling import parts

    for part in parts():
        part()
