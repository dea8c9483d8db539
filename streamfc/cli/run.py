import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from streamfc._startup import hide_pandas
from streamfc.cli.options import ConfigFile, prepare_engine
from streamfc.errors import PassingError, UserError, require

if TYPE_CHECKING:
    from streamfc.config import Config
    from streamfc.daemon.engine_process import EngineProcess
    from streamfc.daemon.event_loop import EventLoop
    from streamfc.web.server import HttpServer


def run(config: ConfigFile = None) -> None:
    """Run the daemon until SIGINT or SIGTERM. SIGHUP reloads the rules and the clients' keys."""
    serve(config, _daemon, "restoring the store")


def serve(
    config: Path | None,
    make: "Callable[[Config, HttpServer | None], EventLoop]",
    opening: str,
    may_move: bool = False,
) -> None:
    """`opening` says what `make` is doing, for those who ask why it is not ready.

    With `may_move`, the server takes another port if its own is in use.
    """
    # Until the loop runs there is nothing to save, and the compiler might swallow an exception.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    early: list[object] = []
    signal.signal(signal.SIGHUP, lambda *received: early.append(received))
    hide_pandas()
    from streamfc.config import load_config

    settings = load_config(config)
    server = _start_http(settings, may_move)

    def note_progress(share: float) -> None:
        if server:
            doing = f"compiling the numerical kernels, {share:.0%} done" if share < 1 else opening
            server.starting = f"starting: {doing}"

    note_progress(1.0)
    prepare_engine(note_progress)
    process = make(settings, server)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: process.stop())
    process.read_config = partial(load_config, config)
    signal.signal(signal.SIGHUP, lambda *_: process.reload(process.read_config))
    if early:
        signal.raise_signal(signal.SIGHUP)
    try:
        process.run()
    except PassingError as error:
        print(f"streamfc: {error}", file=sys.stderr, flush=True)
        os._exit(os.EX_TEMPFAIL)  # Python's own way out would close the store, which must be left as it is.


def _start_http(settings: "Config", may_move: bool) -> "HttpServer | None":
    """A fault here is left for later, since a store that is refused is the better reason to give."""
    from streamfc.web.server import HttpServer

    with suppress(UserError):
        return HttpServer(settings.http, may_move) if settings.http.bind else None
    return None


def _daemon(settings: "Config", server: "HttpServer | None") -> "EngineProcess":
    from streamfc.daemon.daemon import Daemon

    require_mqtt(settings)
    daemon = Daemon(settings)
    attach_mqtt(daemon)
    return with_http(daemon, server)


def require_mqtt(settings: "Config") -> None:
    if settings.mqtt:
        require("paho", "mqtt")


def attach_mqtt(event_loop: "EventLoop") -> None:
    if event_loop.config.mqtt:
        from streamfc.mqtt.connection import connected

        event_loop.attach(connected)


def with_http(process: "EngineProcess", server: "HttpServer | None") -> "EngineProcess":
    """Start its server, and its pushing of gauges, as far as they are configured."""
    if process.config.http.bind:
        from streamfc.web.server import serving

        process.attach(partial(serving, server=server))
    if process.config.metrics.push:
        from streamfc.prometheus.pushing import pushing

        process.attach(pushing)
    return process
