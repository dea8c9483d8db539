"""The demo's feeds. Each loads a history, sends one step at each turn, and starts again at its end."""

import csv
import math
import random
import time
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any

from streamfc._times import DAY, HOUR
from streamfc.client import Client

FEEDS = {"seattle/temperature": "seattle-temperature.csv", "mauna-loa/co2": "mauna-loa-co2.csv"}
HISTORY = 600  # steps that are loaded before a live feed starts
# The CO2 sensor fails for one reading, first at this row of the live feed and then ever more rarely.
FAULT_ROW, FAULT_PPM = 12, 5.0
# A made-up disk is read every ten minutes. It has two weeks behind it, and is full in about five days.
DISK, DISK_STEP, DISK_HISTORY, DISK_ROWS = "disk/root", 600, 14 * 144, 21 * 144
# A made-up database has an incident at this live step, for so many. It reaches its series in this order.
DATABASE, INCIDENT, INCIDENT_STEPS = {"db1/disk_wait": 4.0, "db1/queue": 12.0, "db1/latency": 80.0}, 60, 30
# A made-up shop announces each hour's discount a day ahead, and its orders follow.
DISCOUNT, ORDERS, ANNOUNCED = "shop/discount", "shop/orders", 24
LIVE_STEPS = 1500
RULES: list[dict[str, Any]] = [
    {"match": DISK, "breach_above": 95, "breach_within": "7d", "maximum": 100},
    {"match": DISCOUNT, "ahead": True, "step": "1h"},
    {"match": ORDERS, "inputs": [DISCOUNT], "record": "1h"},
]
Step = Sequence[tuple[str, float | str, float | None]]  # its series, times and values


def feeds(client: Client) -> list[Iterator[None]]:
    made_up = (_disk(), DISK_HISTORY), (_database(), HISTORY), (_shop(), HISTORY)
    return [_play(client, *each) for each in (*((_real(name), HISTORY) for name in FEEDS), *made_up)]


def _play(client: Client, steps: Sequence[Step], history: int) -> Iterator[None]:
    names = list(dict.fromkeys(name for step in steps for name, _, _ in step))
    past = [
        {"series": name, "time": at, "value": value} for step in steps[:history] for name, at, value in step
    ]
    while True:
        client.request("observe", observations=past, history=True)
        client.request("refit", series=names)
        for step in steps[history:]:
            for name, at, value in step:
                client.observe(name, value, at)
            yield
        client.request("reset", series=names)


def _real(name: str) -> list[Step]:
    lines = (files("streamfc") / "data" / FEEDS[name]).read_text().splitlines()[1:]
    steps, fault = list[Step](), FAULT_ROW if name.endswith("co2") else None
    for number, (stamp, text) in enumerate(csv.reader(lines), -HISTORY):
        value = float(text) if text else None
        if number == fault and value is not None:
            value, fault = value + FAULT_PPM, 2 * number + 100
        steps.append([(name, stamp, value)])
    return steps


def _times(step: float, history: int, count: int) -> list[float]:
    """The history ends now."""
    return [(time.time() // step - history + k) * step for k in range(count)]


def _disk() -> list[Step]:
    """It grows in bursts, and logs pile up on it until they are cleared each night."""
    draw, used, steps = random.Random(0), 43.0, list[Step]()
    for at in _times(DISK_STEP, DISK_HISTORY, DISK_ROWS):
        used += draw.expovariate(1 / 0.035) * (draw.random() < 0.5)
        steps.append([(DISK, at, min(round(used + 4 * (at % DAY) / DAY, 2), 100))])
    return steps


def _database() -> list[Step]:
    draw = random.Random(1)
    return [
        [
            (
                name,
                at,
                round(usual * draw.gauss(1 + (0 <= k - INCIDENT - 2 * delay < INCIDENT_STEPS), 0.04), 2),
            )
            for delay, (name, usual) in enumerate(DATABASE.items())
        ]
        for k, at in enumerate(_times(60, HISTORY, HISTORY + LIVE_STEPS), -HISTORY)
    ]


def _shop() -> list[Step]:
    draw, times = random.Random(2), _times(HOUR, HISTORY, HISTORY + LIVE_STEPS)
    discounts = [share for share in draw.choices((0, 0, 0, 10, 20), k=len(times)) for _ in range(6)]
    return [
        [
            (DISCOUNT, at + ANNOUNCED * HOUR, discounts[k + ANNOUNCED]),
            (ORDERS, at, round(draw.gauss(100 - 30 * math.cos(math.tau * at / DAY) + 3 * discounts[k], 4))),
        ]
        for k, at in enumerate(times)
    ]
