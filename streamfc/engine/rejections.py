"""Why the engine did not use an observation."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from streamfc._types import Ints
from streamfc.engine.layout import NOT_A_STEP, OUT_OF_DOMAIN, TOO_LATE
from streamfc.engine.rules import Rule


class Rejection(NamedTuple):
    """Input that was not used."""

    position: int  # in its batch, request or file; -1 for an observation that came earlier
    reason: str
    series: str | None = None
    kind: str = "malformed"

    def at(self, positions: Sequence[int] | Ints) -> "Rejection":
        """Turn a position in a batch into the one that the batch's source knows."""
        return self._replace(position=int(positions[self.position])) if self.position >= 0 else self


def explain(kind: int, position: int, series: str, rule: Rule, time: float, amount: float) -> Rejection:
    if kind == OUT_OF_DOMAIN:
        return Rejection(
            position, f"value {amount:g} is too low for transform = {rule.transform!r}", series, "value"
        )
    when = f"time {iso_time(time)}"
    if kind == NOT_A_STEP:
        return Rejection(position, f"{when} is on a weekend, and the step is a business day", series, "time")
    if kind == TOO_LATE:
        why = f"lateness is {rule.lateness}" if amount > rule.lateness else "the series has no such step"
        return Rejection(position, f"{when} is {amount:,.0f} steps late, and {why}", series, "late")
    return Rejection(
        position, f"{when} is {amount:,.0f} steps ahead, and nothing after it bore that out", series, "time"
    )


def iso_time(time: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    return moment.isoformat().replace("+00:00", "Z")
