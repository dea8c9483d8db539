import signal

from streamfc.cli.options import ConfigFile, prepare_engine


def run(config: ConfigFile = None) -> None:
    """Run the daemon until SIGINT or SIGTERM."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _leave)
    from streamfc.config import load_config

    settings = load_config(config)
    prepare_engine()
    from streamfc.daemon.loop import Daemon

    daemon = Daemon(settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    daemon.run()


def _leave(*_: object) -> None:
    """Before the loop runs there is nothing to save, and the compiler may swallow an exception."""
    import os

    os._exit(0)
