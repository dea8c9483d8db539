"""The `[limits]` section, and how its memory is shared out. In the code, "limits" are a forecast's alone."""

from typing import Literal

from pydantic import Field

from streamfc._machine import available_cores, available_memory
from streamfc._schema import Schema, Size, size_in_words
from streamfc.errors import UserError
from streamfc.rules import LONGEST_HORIZON, Rule

# By default the daemon takes this share of the memory. The rest is for its fitting processes and the system.
DEFAULT_SHARE = 0.75
# The interpreter, the libraries and the kernels, in bytes.
PROCESS = 300_000_000
# What a fitting process adds to that, since it shares the libraries' code; and the most of them by default.
FITTING_PROCESS, MOST_FITTING_PROCESSES = 130_000_000, 8
# What waits to be read, and what waits to be sent, each get this share of the limit, up to so many bytes.
# Under a small limit, each gets no more than a quarter of what the program leaves.
QUEUE_SHARE, MOST_INCOMING, MOST_OUTGOING = 1 / 8, 4 << 30, 256 << 20
LEAST_QUEUE = 16 << 20
# The JSON of open problems may take this share of the limit, up to so many bytes.
# It is several times as large once it is parsed.
PROBLEM_SHARE, MOST_PROBLEMS = 1 / 256, 16 << 20
# The output's part is shared out among those for whom something waits.
OUTGOING_SHARES = {
    "consumers": 1 / 2,
    "replies": 1 / 8,
    "streams": 3 / 16,
    "receivers": 1 / 16,
    "mqtt": 1 / 8,
}


def fitting_workers(daemon_memory: int | None = None) -> int:
    """Return how many fit in the cores and the memory that the daemon leaves, but at least one."""
    memory = available_memory()
    left = memory - (DEFAULT_SHARE * memory if daemon_memory is None else daemon_memory)
    return max(min(available_cores() - 1, int(left // FITTING_PROCESS), MOST_FITTING_PROCESSES), 1)


class Quotas(Schema):
    frame_bytes: int = Field(16 << 20, ge=1024, le=1 << 29)
    batch: int = Field(200_000, ge=1)
    series: int = Field(1_000_000, ge=1)
    horizon: int = Field(LONGEST_HORIZON, ge=1)
    history: int = Field(2_000_000, ge=64, le=1_000_000_000)
    total_history: int = Field(500_000_000, ge=0)
    record: Size = Field(1 << 30, ge=1 << 16)
    memory: Size = Field(default_factory=lambda: int(DEFAULT_SHARE * available_memory()), ge=1)

    @property
    def _queue_bytes(self) -> int:
        return max(min(int(QUEUE_SHARE * self.memory), (self.memory - PROCESS) // 4), LEAST_QUEUE)

    @property
    def incoming_bytes(self) -> int:
        return min(self._queue_bytes, MOST_INCOMING)

    @property
    def outgoing_bytes(self) -> int:
        return min(self._queue_bytes, MOST_OUTGOING)

    @property
    def problem_bytes(self) -> int:
        return min(int(PROBLEM_SHARE * self.memory), MOST_PROBLEMS)

    def bytes_for(self, whom: Literal["consumers", "replies", "streams", "receivers", "mqtt"]) -> int:
        return int(OUTGOING_SHARES[whom] * self.outgoing_bytes)

    @property
    def series_bytes(self) -> int:
        """What is left for series and their histories."""
        return self.memory - PROCESS - self.incoming_bytes - self.outgoing_bytes

    def needed_for(self, series_bytes: float) -> int:
        """Return the least `memory` that leaves this much for series."""
        low, high = 1, int(2 * (series_bytes + PROCESS))
        while low < high:
            middle = (low + high) // 2
            fits = self.model_copy(update={"memory": middle}).series_bytes >= series_bytes
            low, high = (low, middle) if fits else (middle + 1, high)
        return low

    def explain_memory(self, what: str, series_bytes: float) -> str:
        needed, limit = size_in_words(self.needed_for(series_bytes)), size_in_words(self.memory)
        return f"{what} needs limits.memory of {needed}, and that is {limit}"

    def check_memory(self) -> None:
        if self.series_bytes < 0:
            raise UserError(self.explain_memory("the daemon", 0))

    def explain_frame(self, length: int) -> str:
        return f"a frame of {length:,} bytes is over limits.frame_bytes, {self.frame_bytes:,}"

    def capped(self, rule: Rule) -> Rule:
        """A horizon that is a duration is cut short, since its steps cannot be counted beforehand."""
        return rule.with_keys({"most_leads": self.horizon}) if rule.horizon_seconds else rule

    def check(self, rule: Rule) -> None:
        for key in ("horizon", "history"):
            if key in rule.model_fields_set and getattr(rule, key) > getattr(self, key):
                raise UserError(f"{key} {getattr(rule, key):,} is over limits.{key}, {getattr(self, key):,}")
