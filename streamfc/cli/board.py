"""The live table of `watch` and `demo`."""

import math
import time
from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamfc._times import DAY, how_often
from streamfc._words import rounded
from streamfc.client import Client
from streamfc.client.latest import LatestSubscription
from streamfc.client.subscription import Subscription
from streamfc.errors import UserError
from streamfc.wire.messages import Forecast

FOLLOWED = 100
RANKED_EVERY = 1.0  # in seconds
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

    def cells(self, firing: list[dict[str, Any]]) -> list[Text | str]:
        m, past = self.last, list(self.values)
        path = past + m["forecast"][:8]
        low, span = min(path), (max(path) - min(path)) or 1.0
        bars = "".join(BARS[min(7, int((v - low) / span * 8))] for v in path)
        level, ahead = next(iter(m.limits), None), m.forecast[0]
        width = m.upper[0] - ahead if level else math.nan  # The limits' width sets how many digits are shown.
        lower, upper = (rounded(x[0], x[0] + width) for x in (m.lower, m.upper)) if level else ("", "")
        state = Text(m.status, COLOURS[m.status])
        if firing:
            score = firing[0].get("score")
            state = Text(firing[0]["kind"] + (f"\n{rounded(score)}" if score else ""), "bold red")
        pace = how_often(m.step, "times" in m and m.step >= 28 * DAY) if m.step else f"step {m.n:,}"
        return [
            Text.assemble((m.series, "bold"), f"\n{m.model}"),
            state,
            "-" if m.value is None else rounded(m.value, m.value + width),
            rounded(ahead, ahead + width) + f"\n{lower} … {upper}" * bool(level),
            f"{self.covered / self.judged:.1%}\nof {level}%" if self.judged else "-",
            Text.assemble(bars[: len(past)], (bars[len(past) :], "cyan"), f"\n{pace}"),
        ]


class Board:
    """Shows as many series as fit: the worst, as the daemon ranks them, and then the first by name."""

    def __init__(self, client: Client, glob: str = "*") -> None:
        self._client, self._glob = client, glob
        self._worst: dict[str, list[dict[str, Any]]] = {}  # with their firing alerts
        self._in_trouble, self._next_ranking = 0, 0.0
        self._lines: dict[str, _Line] = {}
        self._firsts: list[str] = []
        self._count, self._trouble = 0, ""
        self._live = Live(console=Console(), auto_refresh=False)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def follow(
        self, subscription: Subscription | LatestSubscription, until: float, most: float = math.inf
    ) -> int:
        """Take forecasts until the monotonic time `until`, redraw, and return how many came."""
        before = self._count
        while self._count - before < most and (left := until - time.monotonic()) > 0:
            try:
                message = subscription.poll(left)
            except TimeoutError as error:
                message, self._trouble = None, str(error)
            if message:
                self._count, self._trouble = self._count + 1, ""
                if message.series in self._lines or self._makes_room_for(message.series):
                    self._lines.setdefault(message.series, _Line(message)).add(message)
        if time.monotonic() >= self._next_ranking and not self._trouble:
            self._rank()
        self._live.update(Group(self._table(), *self._alerts()), refresh=True)
        return self._count - before

    @property
    def _room(self) -> int:
        return min(max(1, (self._live.console.height - 10) // 2), FOLLOWED)

    def _makes_room_for(self, name: str) -> bool:
        """Besides the worst, the first few by name are followed."""
        if len(self._firsts) >= FOLLOWED and name > self._firsts[-1]:
            return False
        insort(self._firsts, name)
        if len(self._firsts) > FOLLOWED and (dropped := self._firsts.pop()) not in self._worst:
            self._lines.pop(dropped, None)
        return True

    def _rank(self) -> None:
        self._next_ranking = time.monotonic() + RANKED_EVERY
        try:
            reply = self._client.request("worst", match=self._glob, limit=self._room)
            self._worst = {each["series"]: each["firing"] for each in reply["series"]}
            self._in_trouble, kept = reply["total"], self._worst.keys() | self._firsts
            self._lines = {name: line for name, line in self._lines.items() if name in kept}
            for name in self._worst.keys() - self._lines.keys():
                self._lines[name] = _Line(self._client.get(name))
        except TimeoutError as error:
            self._trouble = str(error)
        except UserError:  # A series has just been deleted, or the daemon is too old to rank.
            pass

    def _alerts(self) -> list[Text]:
        firing = [alert for alerts in self._worst.values() for alert in alerts]
        return [
            Text.assemble((f" {a['kind']} ", "bold red"), f"{a['series']}: {a['summary']}")
            for a in firing[:3]
        ]

    def _table(self) -> Table:
        names = [name for name in dict.fromkeys([*self._worst, *self._firsts]) if name in self._lines]
        caption = f"{self._count:,} forecasts" if self._count else "waiting for forecasts"
        caption += f"; {self._in_trouble:,} series in trouble, worst first" * bool(self._in_trouble)
        if len(names) > self._room:
            caption += "; a glob picks other series"
        table = Table(
            box=box.SIMPLE_HEAD, caption=Text(self._trouble or caption), pad_edge=False, collapse_padding=True
        )
        for title in ("series, model", "status", "value", "next, limits", "covered", "past, forecast"):
            side = title in ("value", "next, limits", "covered")
            table.add_column(title, justify="right" if side else "left", no_wrap=title != "series, model")
        for name in names[: self._room]:
            table.add_row(*self._lines[name].cells(self._worst.get(name, [])))
        return table
