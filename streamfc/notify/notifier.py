"""What one receiver is told: the alerts that are routed to it, less those that are silenced or in a flood."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable

from streamfc.config import Receiver
from streamfc.engine import Alert, Engine, resolved
from streamfc.notify.base_notifier import BaseNotifier
from streamfc.notify.formats import described
from streamfc.notify.silences import Silences
from streamfc.notify.throttle import EVERYTHING, AlertThrottle, Key, key_of
from streamfc.notify.told import Told

# Every firing alert is looked at this often, and so many series in one tick. Alertmanager is sent it again.
ROUND, SERIES_A_TICK = 60.0, 2000
# Alerts wait for the next tick, so that a flood is seen as one; but no more than this many.
MOST_WAITING = 10_000


class Notifier(BaseNotifier):
    def __init__(
        self,
        receiver: Receiver,
        engine: Engine,
        silences: Silences,
        dashboard: Callable[[], str | None],
        room: int,
        told: Told,
        identity: str,
    ) -> None:
        super().__init__(receiver, silences, dashboard, room, told, identity)
        self._engine = engine
        # One for each severity, so that a summary has that of the alerts which it stands for.
        self._gates = defaultdict[str, AlertThrottle](lambda: AlertThrottle(receiver.flood))
        self._waiting = list[Alert]()
        self._muted = set[Key]()  # firing, and not told of because of a silence
        self._inherited: dict[Key, Alert] = {}  # fired elsewhere, and not yet known to a throttle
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

    def inherit(self, names: list[str], is_everything: bool = False) -> None:
        """Bring the receiver up to date on these series, whose alerts fired before a restart or elsewhere.

        This must come before their next observations, or the end of a flood would be sent alert by alert.
        `is_everything` says that no other process has series, so that a flood with none of these is over.
        """
        now, start = time.time(), self._told.start(self._id)
        firing = {key_of(alert): alert for alert in self._firing(names)}
        for told in (told for name in names if name != EVERYTHING for told in self._told.of(self._id, name)):
            if (alert := firing.get(key := key_of(told))) is None or alert["since"] != told["since"]:
                self._send([resolved(told)], told["severity"])
            elif not self._gates[self._severity(alert)].knows(key):
                self._gates[self._severity(alert)].sent.add(key)
                self._waiting += [alert] * (not told["delivered"])
        present = {(kind, self._severity(alert)) for (_, kind), alert in firing.items()}
        for summary in self._told.of(self._id, EVERYTHING):
            if "count" in summary and (is_everything or (summary["kind"], summary["severity"]) in present):
                own = {key: value for key, value in summary.items() if key != "delivered"}
                self._gates[summary["severity"]].restore(own, summary["delivered"], now)
        for key, alert in firing.items():
            self._unseen.discard(key)
            gate, is_unrecorded = self._gates[self._severity(alert)], (alert["since"] or 0.0) < start
            if key in self._muted or gate.knows(key):
                continue
            if is_unrecorded and not (self._is_manager and self._silences.covers(alert, now)):
                self._guess(alert)
            elif self._silences.covers(alert, now):
                self._muted.add(key)
            elif not gate.hold(key):
                self._waiting.append(alert)

    def _guess(self, alert: Alert) -> None:
        """An earlier release kept no record, so take it that the receiver was told, unless it was silenced.

        A worker's series come a few at a time, so such alerts are put by until one ends or a round starts,
        and then judged together. Alertmanager hears of them in that round.
        """
        if self._was_never_told(alert):
            self._muted.add(key_of(alert))
        else:
            self._inherited[key_of(alert)] = alert

    def tick(self) -> None:
        self._flush()
        active = [silence.id for silence in self._silences.active(time.time())]
        if not self._round and (time.monotonic() >= self._next_round or active != self._silences_seen):
            self._start_round()
            self._silences_seen = active
        if self._round and self.poster.has_room:
            names, self._round = self._round[:SERIES_A_TICK], self._round[SERIES_A_TICK:]
            self._review(self._firing(names))
        while not self._round and self._unseen:  # Their series have moved to another worker.
            self._muted.discard(key := self._unseen.pop())
            for gate in self._gates.values():
                gate.forget(key)

    def stop(self) -> None:
        self._flush()
        super().stop()

    def _firing(self, names: list[str]) -> list[Alert]:
        known = (self._engine.series(name) for name in names if name in self._engine.names)
        return [alert for series in known for alert in series.alerts() if self._is_routed(alert)]

    def _severity(self, alert: Alert) -> str:
        return self._engine.book.rule_for(alert["series"]).severity

    def _by_severity(self, alerts: Iterable[Alert]) -> defaultdict[str, list[Alert]]:
        grouped = defaultdict[str, list[Alert]](list)
        for alert in alerts:
            grouped[self._severity(alert)].append(alert)
        return grouped

    def _flush(self) -> None:
        self.note_finished()
        alerts, self._waiting = self._waiting, []
        if any(key_of(alert) in self._inherited for alert in alerts):
            self._adopt_inherited()
        grouped = self._by_severity(alerts)
        for severity in grouped.keys() | self._gates.keys():
            self._send(self._gates[severity].take(grouped[severity], time.time()), severity)

    def _adopt_inherited(self) -> None:
        inherited, self._inherited = self._inherited, {}
        for severity, alerts in self._by_severity(inherited.values()).items():
            self._gates[severity].adopt(alerts, time.time())

    def _start_round(self) -> None:
        self._adopt_inherited()
        self._round, self._next_round = self._engine.status_snapshot().alerting(), time.monotonic() + ROUND
        self._unseen = self._muted.union(*(gate.known for gate in self._gates.values()))
        for severity, gate in self._gates.items():
            self._send(gate.summaries if self._is_manager else [], severity)

    def _review(self, firing: list[Alert]) -> None:
        """Follow the silences, remind Alertmanager, and move the alerts whose severity has changed."""
        now = time.time()
        for alert in firing:
            key, severity, is_silenced = (
                key_of(alert),
                self._severity(alert),
                self._silences.covers(alert, now),
            )
            self._unseen.discard(key)
            gate = self._gates[severity]
            if not gate.knows(key) and self._was_never_told(alert):
                self._muted.add(key)
            if is_silenced and (self._is_manager or key in self._muted):
                self._send([resolved(alert, "silenced")] * (key in gate.sent), severity)
                gate.forget(key)
                self._muted.add(key)
            elif key in self._muted:
                self._muted.discard(key)
                self._waiting.append(alert)
            elif key in gate.sent:
                self._send([alert] * self._is_manager, severity)
            elif gate.is_held(key):
                if not is_silenced and gate.release(key):
                    self._send([alert], severity)
            elif self._is_manager:
                self._waiting.append(alert)
            else:
                self._inherited[key] = alert
        self._flush()

    def _was_never_told(self, alert: Alert) -> bool:
        """Whether it was silenced for as long as its feed is known to have been served."""
        since, arrival = alert["since"] or 0.0, self._engine.series(alert["series"]).last_arrival
        return self._silences.covers(alert, since) and self._silences.covers(alert, max(since, arrival))

    def _send(self, alerts: list[Alert], severity: str) -> None:
        kept = self._engine.labels.kept(alert["series"] for alert in alerts) if alerts else {}
        for alert in alerts:
            whole = described(alert, severity, self._dashboard(), kept.get(alert["series"]))
            for told in self._told.of(self._id, alert["series"]) if alert["state"] != "firing" else ():
                whole["labels"] = told.get("labels", whole["labels"])  # Its series may have been deleted.
            self._post(whole, whole["labels"] if alert["series"] in kept else None)
