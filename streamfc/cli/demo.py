import csv
import math
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from streamfc.cli.options import prepare_engine

FEEDS = {"seattle/temperature": "seattle-temperature.csv", "mauna-loa/co2": "mauna-loa-co2.csv"}
FRAME = 0.1  # seconds between redraws, and between bursts of the feed
ROWS_A_FRAME = 2


def demo(seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None) -> None:
    """Run a daemon, feed it real data and show its forecasts, with nothing to set up."""
    prepare_engine()
    from streamfc.cli.board import Board
    from streamfc.client import Client
    from streamfc.config import Config
    from streamfc.daemon.loop import Daemon
    from streamfc.logs import configure_logs

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        anywhere = {name: {"bind": "tcp://127.0.0.1:*"} for name in ("ingest", "publish", "control")}
        daemon = Daemon(Config.parse(anywhere | {"store": {"path": str(Path(folder, "demo.db"))}}))
        configure_logs("warning")
        thread = threading.Thread(target=daemon.run)
        thread.start()
        print("NOAA's hourly Seattle temperatures and weekly Mauna Loa CO2, speeded up. Ctrl-C stops.")
        addresses = daemon.sockets.addresses
        try:
            with Client(addresses["control"][0], addresses["publish"][0]) as client, Board() as board:
                subscription, feeds = client.subscribe(), {name: _rows(file) for name, file in FEEDS.items()}
                end = time.monotonic() + (math.inf if seconds is None else seconds)
                while time.monotonic() < end:
                    for name, rows in feeds.items():
                        for stamp, value in islice(rows, ROWS_A_FRAME):
                            client.observe(name, float(value) if value else None, stamp)
                    board.follow(subscription, time.monotonic() + FRAME)
        except KeyboardInterrupt:
            pass
        finally:
            daemon.stop()
            thread.join()


def _rows(file: str) -> Iterator[list[str]]:
    return islice(csv.reader((files("streamfc") / "data" / file).read_text().splitlines()), 1, None)
