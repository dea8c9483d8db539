"""What can become of an observation, and why one was not used."""

from streamfc._times import iso_time
from streamfc.engine.batch import Rejection
from streamfc.rules import Rule

# With WRONG_CLOCK it is taken, once the series has gone back to its time. An INVALID one is a missing step.
TAKEN, HELD, WRONG_CLOCK, TOO_LATE, CLOSED, OUT_OF_DOMAIN, UNCONFIRMED, OUT_OF_ORDER, INVALID, TOO_FAR = (
    range(10)
)
ANNOUNCED = "; if its values are announced in advance, set ahead = true"


def explain(reason: int, position: int, series: str, rule: Rule, time: float, amount: float) -> Rejection:
    """`amount` is the value if that is at fault, and otherwise the time's steps after the origin."""
    kind, text = _words(reason, rule, f"time {iso_time(time)}" if time == time else "", amount)
    return Rejection(position, text, series, kind)


def _words(reason: int, rule: Rule, when: str, amount: float) -> tuple[str, str]:
    if reason == OUT_OF_DOMAIN:
        return "value", f"value {amount:g} is too low for transform = {rule.transform!r}"
    if reason == INVALID:
        low, high = rule.valid or (0, 0)
        value = f"value {amount:g}{when and ' at '}{when}"
        return "invalid", f"{value} is outside valid = [{low:g}, {high:g}], so it counts as missing"
    if reason == CLOSED and rule.hours:
        hours = f"hours = {', '.join(rule.hours)} ({rule.timezone})"
        return "time", f"{when} is outside {hours}{', or on a holiday' * bool(rule.holidays)}"
    if reason == CLOSED:
        return (
            "time",
            f"{when} is on a weekend{' or a holiday' * bool(rule.holidays)}, and the step is a business day",
        )
    if reason == OUT_OF_ORDER:
        return "late", f"{when} is not after the counter's last reading, and fits no gap in its readings"
    if rule.ahead:
        side = "after" if reason == TOO_FAR else "before"
        why = f"is {abs(amount):,.0f} steps {side} the series' last, and history is {rule.history:,}"
        return "time" if reason == TOO_FAR else "late", f"{when} {why}"
    if reason == TOO_LATE:
        why = f"lateness is {rule.lateness}" if -amount > rule.lateness else "the series has no such step"
        backfill = "; only a missing step of the history can be filled" * (
            rule.backfill and -amount > rule.lateness
        )
        return "late", f"{when} is {-amount:,.0f} steps late, and {why}{backfill}{ANNOUNCED}"
    return "time", f"{when} is {amount:,.0f} steps ahead, and nothing after it bore that out{ANNOUNCED}"
