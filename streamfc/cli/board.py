"""The live table of `watch` and `demo`."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamfc.client import Client
from streamfc.client.subscription import Subscription
from streamfc.wire.messages import Forecast

SHOWN_SERIES = 200
BARS = "▁▂▃▄▅▆▇█"
COLOURS = {"warming": "yellow", "ready": "green", "degraded": "red"}


@dataclass
class _Line:
    last: Forecast
    values: deque[float] = field(default_factory=lambda: deque(maxlen=12))
    judged: int = 0
    covered: int = 0

    def add(self, message: Forecast) -> None:
        if message.value is not None:
            self.values.append(message.value)
            if message.n == self.last.n + 1 and self.last.limits:
                self.judged += 1
                self.covered += bool(self.last.lower[0] <= message.value <= self.last.upper[0])
        self.last = message

    def cells(self) -> list[Text | str]:
        m, past = self.last, list(self.values)
        path = past + m["forecast"][:8]
        low, span = min(path), (max(path) - min(path)) or 1.0
        bars = "".join(BARS[min(7, int((v - low) / span * 8))] for v in path)
        level = next(iter(m.limits), None)
        return [
            Text.assemble((m.series, "bold"), f"\n{m.model}"),
            Text.assemble((m.status, COLOURS[m.status]), f"\nn={m.n:,}"),
            "-" if m.value is None else f"{m.value:.5g}",
            f"{m.forecast[0]:.5g}" + (f"\n{m.lower[0]:.5g} … {m.upper[0]:.5g}" if level else ""),
            f"{self.covered / self.judged:.1%}\nof {level}%" if self.judged else "-",
            Text.assemble(bars[: len(past)], (bars[len(past) :], "cyan")),
        ]


class Board:
    """Shows the first series to appear, as many as fit, with the coverage of their lead-1 limits."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lines: dict[str, _Line] = {}
        self._count, self._trouble = 0, ""
        self._live = Live(console=Console(), auto_refresh=False)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def follow(self, subscription: Subscription, until: float, most: float = math.inf) -> int:
        """Take forecasts until the monotonic time `until`, redraw, and return how many came."""
        before = self._count
        while self._count - before < most and (left := until - time.monotonic()) > 0:
            try:
                message = subscription.poll(left)
            except TimeoutError as error:
                message, self._trouble = None, str(error)
            if message:
                self._count, self._trouble = self._count + 1, ""
                if message.series in self._lines or len(self._lines) < SHOWN_SERIES:
                    self._lines.setdefault(message.series, _Line(message)).add(message)
        self._live.update(Group(self._table(), *self._alerts()), refresh=True)
        return self._count - before

    def _alerts(self) -> list[Text]:
        """Return the first few firing alerts of the series shown."""
        if self._trouble or not self._lines:
            return []
        try:
            firing = [
                alert for alert in self._client.request("alerts")["alerts"] if alert["series"] in self._lines
            ]
        except TimeoutError as error:
            firing, self._trouble = [], str(error)
        return [
            Text.assemble((f" {a['kind']} ", "bold red"), f"{a['series']}: {a['summary']}")
            for a in firing[:3]
        ]

    def _table(self) -> Table:
        room = max(1, (self._live.console.height - 10) // 2)
        caption = f"{self._count:,} forecasts" if self._count else "waiting for forecasts"
        if len(self._lines) > room:
            caption += f"; the first {room} series are shown, and a glob picks others"
        table = Table(
            box=box.SIMPLE_HEAD, caption=Text(self._trouble or caption), pad_edge=False, collapse_padding=True
        )
        for title in ("series, model", "status", "value", "next, limits", "covered", "past, forecast"):
            side = title in ("value", "next, limits", "covered")
            table.add_column(title, justify="right" if side else "left", no_wrap=title != "series, model")
        for _, line in sorted(islice(self._lines.items(), room)):
            table.add_row(*line.cells())
        return table
