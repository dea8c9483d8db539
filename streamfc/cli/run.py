import os
import signal

from streamfc.cli.options import ConfigFile, prepare_engine
from streamfc.errors import require


def run(config: ConfigFile = None) -> None:
    """Run the daemon until SIGINT or SIGTERM. SIGHUP reloads the rules and the clients' keys."""
    # Until the loop runs there is nothing to save, and the compiler might swallow an exception.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    early: list[object] = []
    signal.signal(signal.SIGHUP, lambda *received: early.append(received))
    from streamfc.config import load_config

    settings = load_config(config)
    if settings.mqtt:
        require("paho", "mqtt")
    prepare_engine()
    from streamfc.daemon.loop import Daemon

    daemon = Daemon(settings)
    if settings.http.bind:
        from streamfc.web.server import serving

        daemon.attach(serving)
    if settings.mqtt:
        from streamfc.mqtt.connection import connected

        daemon.attach(connected)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    signal.signal(signal.SIGHUP, lambda *_: daemon.reload(lambda: load_config(config)))
    if early:
        signal.raise_signal(signal.SIGHUP)
    daemon.run()
