import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from streamfc.cli.options import ConfigFile, prepare_engine
from streamfc.errors import PassingError, require

if TYPE_CHECKING:
    from streamfc.config import Config
    from streamfc.daemon.host import Host
    from streamfc.daemon.site import Site


def run(config: ConfigFile = None) -> None:
    """Run the daemon until SIGINT or SIGTERM. SIGHUP reloads the rules and the clients' keys."""
    serve(config, _daemon)


def serve(config: Path | None, make: "Callable[[Config], Site]") -> None:
    # Until the loop runs there is nothing to save, and the compiler might swallow an exception.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    early: list[object] = []
    signal.signal(signal.SIGHUP, lambda *received: early.append(received))
    from streamfc.config import load_config

    settings = load_config(config)
    prepare_engine()
    host = make(settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: host.stop())
    signal.signal(signal.SIGHUP, lambda *_: host.reload(lambda: load_config(config)))
    if early:
        signal.raise_signal(signal.SIGHUP)
    try:
        host.run()
    except PassingError as error:
        print(f"streamfc: {error}", file=sys.stderr, flush=True)
        os._exit(os.EX_TEMPFAIL)  # Python's own way out would close the store, which must be left as it is.


def _daemon(settings: "Config") -> "Host":
    from streamfc.daemon.loop import Daemon

    require_mqtt(settings)
    daemon = Daemon(settings)
    attach_mqtt(daemon)
    return with_http(daemon)


def require_mqtt(settings: "Config") -> None:
    if settings.mqtt:
        require("paho", "mqtt")


def attach_mqtt(site: "Site") -> None:
    if site.config.mqtt:
        from streamfc.mqtt.connection import connected

        site.attach(connected)


def with_http(host: "Host") -> "Host":
    """Start its server, and its pushing of gauges, as far as they are configured."""
    if host.config.http.bind:
        from streamfc.web.server import serving

        host.attach(serving)
    if host.config.metrics.push:
        from streamfc.prometheus.pushing import pushing

        host.attach(pushing)
    return host
