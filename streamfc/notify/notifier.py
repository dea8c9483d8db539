"""What one receiver is told: the alerts that are routed to it, less those that are silenced or in a flood."""

import fnmatch
import re
import time
from collections.abc import Callable

from streamfc.config import Receiver
from streamfc.engine import Alert, Engine, resolved
from streamfc.notify.floods import Floodgate, Key, key_of
from streamfc.notify.formats import described
from streamfc.notify.posting import Poster
from streamfc.notify.silences import Silences

# Every firing alert is looked at this often, and so many series in one tick. Alertmanager is sent it again.
ROUND, SERIES_A_TICK = 60.0, 2000
# Alerts wait for the next tick, so that a flood is seen as one; but no more than this many.
MOST_WAITING = 10_000


class Notifier:
    """`dashboard` gives the address that links lead to."""

    def __init__(
        self, receiver: Receiver, engine: Engine, silences: Silences, dashboard: Callable[[], str | None]
    ) -> None:
        self._receiver, self._engine, self._silences, self._dashboard = receiver, engine, silences, dashboard
        self._matches = re.compile("|".join(map(fnmatch.translate, receiver.match))).match
        self._is_manager, self._gate = receiver.kind == "alertmanager", Floodgate(receiver.flood)
        self.poster, self._waiting = Poster(receiver), list[Alert]()
        self._muted = set[Key]()  # firing, and not told of because of a silence
        self._round, self._unseen, self._next_round = list[str](), set[Key](), 0.0
        self._silences_seen = list[int]()

    def put(self, alert: Alert) -> None:
        if not self._is_routed(alert):
            return
        key = key_of(alert)
        self._unseen.discard(key)
        if alert["state"] == "firing" and alert.get("silenced"):
            self._muted.add(key)
        elif key in self._muted:
            self._muted.discard(key)
        else:
            self._waiting.append(alert)
        if len(self._waiting) >= MOST_WAITING:
            self._flush()

    def tick(self) -> None:
        self._flush()
        active = [silence.id for silence in self._silences.active(time.time())]
        if not self._round and (time.monotonic() >= self._next_round or active != self._silences_seen):
            self._start_round()
            self._silences_seen = active
        if self._round and self.poster.has_room:
            names, self._round = self._round[:SERIES_A_TICK], self._round[SERIES_A_TICK:]
            known = (self._engine.series(name) for name in names if name in self._engine.names)
            self._review([alert for series in known for alert in series.alerts() if self._is_routed(alert)])
        while not self._round and self._unseen:  # Their series have moved to another worker.
            self._gate.forget(key := self._unseen.pop())
            self._muted.discard(key)

    def close(self) -> None:
        self._flush()
        self.poster.close()

    def _is_routed(self, alert: Alert) -> bool:
        receiver, series = self._receiver, alert["series"]
        is_named = series in receiver.match or bool(self._matches(series))
        return is_named and (not receiver.kinds or alert["kind"] in receiver.kinds)

    def _flush(self) -> None:
        alerts, self._waiting = self._waiting, []
        self._send(self._gate.take(alerts, time.time()))

    def _start_round(self) -> None:
        self._round, self._next_round = self._engine.census().alerting(), time.monotonic() + ROUND
        self._unseen = self._gate.known | self._muted
        self._send(self._gate.summaries if self._is_manager else [])

    def _review(self, firing: list[Alert]) -> None:
        """Follow the silences, and learn of alerts that fired before a restart.

        Alertmanager is told of those, in case a crash left one unsent. Others have most likely heard already.
        """
        now, inherited = time.time(), list[Alert]()
        for alert in firing:
            key, is_silenced = key_of(alert), self._silences.covers(alert, now)
            self._unseen.discard(key)
            is_sent = key in self._gate.sent
            if is_silenced and (self._is_manager or not is_sent):
                self._send([resolved(alert, "silenced")] * is_sent)
                self._gate.forget(key)
                self._muted.add(key)
            elif key in self._muted:
                self._muted.discard(key)
                self._waiting.append(alert)
            elif is_sent:
                self._send([alert] * self._is_manager)
            elif not self._gate.is_held(key):
                inherited.append(alert)
        self._flush()
        heard = self._gate.take(inherited, now) if inherited else []
        self._send(heard if self._is_manager else [])

    def _send(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            severity = self._engine.book.rule_for(alert["series"]).severity
            self.poster.put(described(alert, severity, self._dashboard()))
