import csv
import math
import random
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamfc._times import DAY
from streamfc.cli.options import prepare_engine

if TYPE_CHECKING:
    from streamfc.client import Client

FEEDS = {"seattle/temperature": "seattle-temperature.csv", "mauna-loa/co2": "mauna-loa-co2.csv"}
FRAME = 0.2  # seconds between observations, and between redraws
HISTORY = 600  # rows loaded before the live feed starts
# The CO2 sensor fails for one reading, first at this row of the live feed and then ever more rarely.
FAULT_ROW, FAULT_PPM = 12, 5.0
# A made-up disk is read every ten minutes. It has two weeks behind it, and is full in about five days.
DISK = {"match": "disk/root", "breach_above": 95, "breach_within": "7d", "maximum": 100}
DISK_STEP, DISK_HISTORY, DISK_ROWS = 600, 14 * 144, 21 * 144


def demo(seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None) -> None:
    """Run a daemon, feed it real data with a fault in it, and show its forecasts."""
    prepare_engine()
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
        daemon = Daemon(Config.parse(anywhere | others | {"defaults": {"horizon": 24}, "series": [DISK]}))
        daemon.attach(serving)
        configure_logs("warning")
        thread, addresses = threading.Thread(target=daemon.run), daemon.addresses
        thread.start()
        try:
            print(
                "NOAA's hourly Seattle temperatures and weekly Mauna Loa CO2, speeded up, with a fault added."
            )
            print("The disk is made up. Its page on the dashboard shows when it will be full.")
            print(f"Dashboard: {addresses['http'][0]}  (Ctrl-C stops)", flush=True)
            with Client(addresses["control"][0], addresses["publish"][0]) as client, Board(client) as board:
                subscription, end = (
                    client.subscribe(),
                    time.monotonic() + (math.inf if seconds is None else seconds),
                )
                for _ in zip(*(_feed(client, name) for name in FEEDS), _fill_disk(client), strict=True):
                    board.follow(subscription, time.monotonic() + FRAME)
                    if time.monotonic() >= end:
                        break
        finally:
            daemon.stop()
            thread.join()


def _feed(client: "Client", name: str) -> Iterator[None]:
    """Send one row at each turn, and start again at the end."""
    text = (files("streamfc") / "data" / FEEDS[name]).read_text()
    rows = [
        (stamp, float(value) if value else None) for stamp, value in list(csv.reader(text.splitlines()))[1:]
    ]
    while True:
        past = [{"series": name, "time": stamp, "value": value} for stamp, value in rows[:HISTORY]]
        client.request("observe", observations=past, history=True)
        client.request("refit", series=name)
        fault = FAULT_ROW if name.endswith("co2") else None
        for number, (stamp, value) in enumerate(rows[HISTORY:]):
            if number == fault and value is not None:
                value, fault = value + FAULT_PPM, 2 * number + 100
            client.observe(name, value, stamp)
            yield
        client.request("reset", series=name)


def _fill_disk(client: "Client") -> Iterator[None]:
    """It grows in bursts, and logs pile up on it until they are cleared each night."""
    name, draw = str(DISK["match"]), random.Random(0)
    while True:
        start, used, rows = (time.time() // DISK_STEP - DISK_HISTORY) * DISK_STEP, 43.0, []
        for stamp in (start + DISK_STEP * k for k in range(DISK_ROWS)):
            used += draw.expovariate(1 / 0.035) * (draw.random() < 0.5)
            rows.append((stamp, min(round(used + 4 * (stamp % DAY) / DAY, 2), 100)))
        past = [{"series": name, "time": stamp, "value": value} for stamp, value in rows[:DISK_HISTORY]]
        client.request("observe", observations=past, history=True)
        client.request("refit", series=name)
        for stamp, value in rows[DISK_HISTORY:]:
            client.observe(name, value, stamp)
            yield
        client.request("reset", series=name)
