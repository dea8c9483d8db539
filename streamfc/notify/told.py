"""The firing alerts of which each receiver has been told, kept so that all are resolved after a restart."""

import time
from collections.abc import Callable, Iterator
from hashlib import sha256
from typing import Any

from streamfc.config import Receiver
from streamfc.engine import Alert
from streamfc.notify.throttle import EVERYTHING

# A receiver's id, a series, and a kind of alert; for a flood's summary, the kind and the severity.
Place = tuple[str, str, str]
Changes = dict[Place, Alert | None]
# Under this name and kind, a receiver has the time since which its alerts have been kept.
_START = ""
_KEPT = ("series", "kind", "state", "seq", "time", "since", "severity", "count", "examples", "summary")


def receiver_ids(receivers: list[Receiver]) -> list[str]:
    """Each follows from the kind and the address, which may be secret, so other keys may change."""
    addresses = [f"{x.kind} {x.url.get_secret_value()}{' problems' * x.problems}" for x in receivers]
    numbered = (f"{address} {addresses[:k].count(address)}" for k, address in enumerate(addresses))
    return [sha256(text.encode()).hexdigest()[:16] for text in numbered]


class Told:
    """It holds under 1 KB for each firing alert that a receiver has been sent by name.

    `save` is given the changes, with None for an alert that is gone, and must raise if it cannot keep them.
    """

    def __init__(self, kept: Changes, save: Callable[[Changes], None]) -> None:
        self.save, self._changes = save, Changes()
        self._alerts: dict[tuple[str, str], dict[str, Alert]] = {}
        for place, alert in kept.items():
            self.adopt(place, alert)

    def __iter__(self) -> Iterator[tuple[Place, Alert]]:
        return (((*key, kind), alert) for key, own in self._alerts.items() for kind, alert in own.items())

    def start(self, receiver: str) -> float:
        """Return the time before which it is not known what the receiver was told."""
        if not self.of(receiver, _START):
            self._change((receiver, _START, _START), {"since": time.time()})
        return float(self.of(receiver, _START)[0]["since"])

    def series(self) -> set[str]:
        return {series for _, series in self._alerts} - {_START, EVERYTHING}

    def of(self, receiver: str, series: str) -> list[Alert]:
        """Each has `delivered`, which is false if it may not have got there."""
        return list(self._alerts.get((receiver, series), {}).values())

    def note_queued(self, receiver: str, alert: Alert, labels: dict[str, str] | None) -> None:
        """`labels` are those that its name cannot tell, and that its resolution must have too."""
        old = self._find(place := _place_of(receiver, alert))
        if alert["state"] == "firing" and not (old and _is_same(old, alert)):
            kept: dict[str, Any] = {key: alert[key] for key in _KEPT if key in alert}
            self._change(place, kept | {"delivered": False} | ({"labels": labels} if labels else {}))

    def note_finished(self, receiver: str, alert: Alert, is_delivered: bool) -> None:
        old = self._find(place := _place_of(receiver, alert))
        if old and _is_same(old, alert):
            if alert["state"] != "firing":
                if is_delivered or not old["delivered"]:  # Otherwise it is still owed, at the next start.
                    self._change(place, None)
            elif is_delivered and not old["delivered"]:
                self._change(place, old | {"delivered": True})

    def forget(self, receiver: str, alert: Alert) -> None:
        self._change(_place_of(receiver, alert), None)

    def keep_only(self, receivers: list[str]) -> None:
        for place in [place for place, _ in self if place[0] not in receivers]:
            self._change(place, None)

    def flush(self) -> None:
        if self._changes:
            self.save(self._changes)
            self._changes = {}

    def adopt(self, place: Place, alert: Alert | None) -> None:
        """Take what has been kept already, by this process or by another."""
        self._changes.pop(place, None)
        own = self._alerts.setdefault(place[:2], {})
        own.pop(place[2], None)
        own |= {place[2]: alert} if alert else {}
        if not own:
            del self._alerts[place[:2]]

    def _find(self, place: Place) -> Alert | None:
        return self._alerts.get(place[:2], {}).get(place[2])

    def _change(self, place: Place, alert: Alert | None) -> None:
        self.adopt(place, alert)
        self._changes[place] = alert


def _place_of(receiver: str, alert: Alert) -> Place:
    return (
        receiver,
        alert["series"],
        f"{alert['kind']} {alert['severity']}" if "count" in alert else alert["kind"],
    )


def _is_same(one: Alert, other: Alert) -> bool:
    """A problem whose severity changes is resolved under the old one, and goes on under the new."""
    return bool(
        one["since"] == other["since"] and (one["kind"] != "problem" or one["severity"] == other["severity"])
    )
