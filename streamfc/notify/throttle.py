"""Which alerts a receiver hears of. When many series fire together, it gets a summary and the worst few."""

import heapq
from collections import Counter
from dataclasses import dataclass, field

from streamfc.engine import Alert, resolved

Key = tuple[str, str]  # a series and a kind
# Alerts of one kind fire together if they do so within one or two periods of this many seconds. A flood's
# summary is also renewed this often.
PERIOD = 60.0
WORST = 5
# Counts are kept for no more periods than this.
MOST_PERIODS = 10_000
EVERYTHING = "*"  # a summary's series


def key_of(alert: Alert) -> Key:
    return alert["series"], alert["kind"]


def badness(alert: Alert) -> float:
    """The higher score is the worse, or the sooner breach."""
    return float(alert.get("score") or -(alert.get("seconds") or 0.0))


@dataclass
class _Flood:
    since: float
    held: set[str] = field(default_factory=set)  # the series that only the summary stands for
    unheard: list[Alert] = field(default_factory=list)  # the worst of those since the last summary
    summary: Alert | None = None
    due: float = 0.0


class AlertThrottle:
    """It holds one name for each alert that is firing."""

    def __init__(self, most: int) -> None:
        self._most, self.sent = most, set[Key]()
        self._floods: dict[str, _Flood] = {}
        self._counts = Counter[tuple[str, int]]()  # of the alerts that fired, by kind and period

    def is_held(self, key: Key) -> bool:
        return key[1] in self._floods and key[0] in self._floods[key[1]].held

    def knows(self, key: Key) -> bool:
        return key in self.sent or self.is_held(key)

    @property
    def known(self) -> set[Key]:
        return self.sent | {(series, kind) for kind, flood in self._floods.items() for series in flood.held}

    @property
    def summaries(self) -> list[Alert]:
        return [flood.summary for flood in self._floods.values() if flood.summary]

    def release(self, key: Key) -> bool:
        """Let a held alert be sent singly, if it is among the last few of its flood."""
        if is_last := self.is_held(key) and len(self._floods[key[1]].held) <= WORST:
            self.forget(key)
            self.sent.add(key)
        return is_last

    def forget(self, key: Key) -> None:
        self.sent.discard(key)
        if flood := self._floods.get(key[1]):
            flood.held.discard(key[0])

    def take(self, alerts: list[Alert], now: float) -> list[Alert]:
        """Take the alerts of the last moment, in order, and return what is to be sent."""
        if len(self._counts) > MOST_PERIODS:
            self._counts.clear()
        self._counts.update(_period(alert, now) for alert in alerts if alert["state"] == "firing")
        passed = [alert for alert in alerts if self._passes(alert, now)]
        return passed + [alert for kind in list(self._floods) for alert in self._sum_up(kind, now)]

    def adopt(self, alerts: list[Alert], now: float) -> None:
        """Take firing alerts of which the receiver has heard from another, singly or in a summary."""
        self._counts.update(_period(alert, now) for alert in alerts)
        unheard = {kind: flood.unheard for kind, flood in self._floods.items()}
        for alert in alerts:
            self._passes(alert, now)
        for kind in list(self._floods):
            if kind in unheard:
                self._floods[kind].unheard = unheard[kind]
            else:
                self._sum_up(kind, now)

    def restore(self, summary: Alert, is_delivered: bool, now: float) -> None:
        """Go on with a flood whose summary was sent before a restart. `hold` then gives it its alerts."""
        flood = _Flood(summary["since"], summary=summary, due=now + PERIOD if is_delivered else 0.0)
        self._floods.setdefault(summary["kind"], flood)
        if not is_delivered:
            summary["count"] = 0  # So that it is renewed, and sent again.

    def hold(self, key: Key) -> bool:
        """Let the summary stand for an alert, if there is one of its kind."""
        if flood := self._floods.get(key[1]):
            flood.held.add(key[0])
        return flood is not None

    def _passes(self, alert: Alert, now: float) -> bool:
        key, (kind, period) = key_of(alert), _period(alert, now)
        if alert["state"] != "firing":
            was_held = self.is_held(key)
            self.forget(key)
            return not was_held
        together = self._counts[kind, period] + max(self._counts[kind, period + k] for k in (-1, 1))
        if not self._most or together <= self._most or key in self.sent:
            self.sent.add(key)
            return True
        flood = self._floods.setdefault(kind, _Flood(alert["since"] or now))
        flood.held.add(alert["series"])
        others = (other for other in flood.unheard if other["series"] != alert["series"])
        flood.unheard = heapq.nlargest(WORST, [*others, alert], key=badness)
        return False

    def _sum_up(self, kind: str, now: float) -> list[Alert]:
        flood = self._floods[kind]
        if flood.held and now < flood.due:
            return []
        worst, flood.unheard = [alert for alert in flood.unheard if alert["series"] in flood.held], []
        flood.held -= {alert["series"] for alert in worst}
        self.sent.update(map(key_of, worst))
        if not flood.held:
            del self._floods[kind]
            ended = flood.summary and resolved(flood.summary, f"the flood of {kind} alerts is over")
            return [*worst, ended | {"count": 0}] if ended else worst
        flood.due, count = now + PERIOD, len(flood.held)
        if flood.summary and not worst and count / 2 < flood.summary["count"] < 2 * count:
            return []
        flood.summary = {"series": EVERYTHING, "kind": kind, "state": "firing", "seq": 0, "time": now}
        flood.summary |= {
            "since": flood.since,
            "count": count,
            "examples": heapq.nsmallest(WORST, flood.held),
        }
        flood.summary["summary"] = f"{count:,} more series fired {kind} alerts together"
        return [*worst, flood.summary]


def _period(alert: Alert, now: float) -> tuple[str, int]:
    return alert["kind"], int((alert["since"] or now) // PERIOD)
