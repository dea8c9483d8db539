"""Why the engine did not use an observation."""

from streamfc._times import iso_time
from streamfc.engine.batch import Rejection
from streamfc.engine.layout import NOT_A_STEP, OUT_OF_DOMAIN, OUT_OF_ORDER, TOO_LATE
from streamfc.engine.rules import Rule


def explain(kind: int, position: int, series: str, rule: Rule, time: float, amount: float) -> Rejection:
    if kind == OUT_OF_DOMAIN:
        return Rejection(
            position, f"value {amount:g} is too low for transform = {rule.transform!r}", series, "value"
        )
    when = f"time {iso_time(time)}"
    if kind == NOT_A_STEP:
        return Rejection(position, f"{when} is on a weekend, and the step is a business day", series, "time")
    if kind == OUT_OF_ORDER:
        return Rejection(position, f"{when} is not after the counter's last reading", series, "late")
    if kind == TOO_LATE:
        why = f"lateness is {rule.lateness}" if amount > rule.lateness else "the series has no such step"
        return Rejection(position, f"{when} is {amount:,.0f} steps late, and {why}", series, "late")
    return Rejection(
        position, f"{when} is {amount:,.0f} steps ahead, and nothing after it bore that out", series, "time"
    )
