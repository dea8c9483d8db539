import math
import signal
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from streamfc.cli.options import prepare_engine

FRAME = 0.2  # seconds between observations, and between redraws


def demo(seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None) -> None:
    """Run a daemon, feed it real data with a fault in it, and show its forecasts."""
    prepare_engine()
    from streamfc.cli import demo_feeds
    from streamfc.cli.board import Board
    from streamfc.client import Client
    from streamfc.config import Config
    from streamfc.daemon.daemon import Daemon
    from streamfc.logs import configure_logs
    from streamfc.web.server import serving

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        anywhere = {name: {"bind": "tcp://127.0.0.1:*"} for name in ("ingest", "publish", "control")}
        others = {"store": {"path": str(Path(folder, "demo.db"))}, "http": {"bind": "127.0.0.1:0"}}
        daemon = Daemon(
            Config.parse(anywhere | others | {"defaults": {"horizon": 24}, "series": demo_feeds.RULES})
        )
        daemon.attach(serving)
        configure_logs("warning")
        thread, addresses = threading.Thread(target=daemon.run), daemon.addresses
        thread.start()
        try:
            print(
                "NOAA's hourly Seattle temperatures and weekly Mauna Loa CO2, speeded up, with a fault added."
            )
            print(
                "The rest is made up: a disk that is filling, and a shop whose orders follow its discounts."
            )
            print("In about 15 seconds db1 has an incident, which the dashboard shows as one problem.")
            print(f"Dashboard: {addresses['http'][0]}  (Ctrl-C stops)", flush=True)
            with Client(addresses["control"][0], addresses["publish"][0]) as client, Board(client) as board:
                subscription, end = (
                    client.subscribe(),
                    time.monotonic() + (math.inf if seconds is None else seconds),
                )
                for _ in zip(*demo_feeds.feeds(client), strict=True):
                    board.follow(subscription, time.monotonic() + FRAME)
                    if time.monotonic() >= end:
                        break
        finally:
            daemon.stop()
            thread.join()
