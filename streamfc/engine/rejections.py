"""What can become of an observation, and why one was not used."""

from streamfc._times import iso_time
from streamfc.engine.batch import Rejection
from streamfc.rules import Rule

TAKEN, HELD, TOO_LATE, NOT_A_STEP, OUT_OF_DOMAIN, UNCONFIRMED, OUT_OF_ORDER = range(7)


def explain(reason: int, position: int, series: str, rule: Rule, time: float, amount: float) -> Rejection:
    """`amount` is the value if that is at fault, and otherwise the time's steps after the origin."""
    if reason == OUT_OF_DOMAIN:
        return Rejection(
            position, f"value {amount:g} is too low for transform = {rule.transform!r}", series, "value"
        )
    when = f"time {iso_time(time)}"
    if reason == NOT_A_STEP:
        return Rejection(position, f"{when} is on a weekend, and the step is a business day", series, "time")
    if reason == OUT_OF_ORDER:
        return Rejection(position, f"{when} is not after the counter's last reading", series, "late")
    if reason == TOO_LATE:
        why = f"lateness is {rule.lateness}" if -amount > rule.lateness else "the series has no such step"
        return Rejection(position, f"{when} is {-amount:,.0f} steps late, and {why}", series, "late")
    return Rejection(
        position, f"{when} is {amount:,.0f} steps ahead, and nothing after it bore that out", series, "time"
    )
